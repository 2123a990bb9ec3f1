//! An app whose content the test changes, and sidecars in one fleet before it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use ringcache_harness::{Answer, App, Call, Launch, Redis, Reply, Sidecar, eventually};
use serde_json::Value;

use crate::ringcache;

pub const LOG: &str = "ringcache:{default}:log";
pub const SHARED: &str = "sharedTier: true";

/// Answers everything below `/doc` with its version, from 1, tagged with the last part of the path. A write raises the
/// version. Other requests are held.
pub struct Origin {
    pub app: App,
    version: Arc<AtomicU64>,
}

impl Origin {
    pub fn start() -> Self {
        let (app, version) = (App::start(), Arc::new(AtomicU64::new(1)));
        let current = version.clone();
        app.route("/doc", move |request| {
            let step = u64::from(request.method != "GET");
            let tag = request.target.split('?').next().unwrap().rsplit('/').next().unwrap();
            Answer::cacheable((current.fetch_add(step, SeqCst) + step).to_string()).header("surrogate-key", tag)
        });
        Self { app, version }
    }

    /// A change that no sidecar sees.
    pub fn change(&self) {
        self.version.fetch_add(1, SeqCst);
    }

    pub fn launch(&self, config: &str) -> Launch {
        ringcache().upstream(self.app.addr()).config(config)
    }

    pub async fn pod(&self, config: &str) -> Sidecar {
        join(self.launch(config)).await
    }

    pub async fn pods<const N: usize>(&self, config: &str) -> [Sidecar; N] {
        let mut pods = Vec::new();
        for _ in 0..N {
            pods.push(self.pod(config).await);
        }
        pods.try_into().ok().unwrap()
    }
}

/// With a timeout that a loaded machine keeps to. `more` is further keys of `fleet`.
pub fn config(url: &str, more: &str) -> String {
    format!("fleet: {{url: '{url}', timeout: 2s, {more}}}\n")
}

pub async fn start<const N: usize>(more: &str) -> (Redis, Origin, [Sidecar; N]) {
    let (redis, origin) = (Redis::start().await, Origin::start());
    let pods = origin.pods(&config(&redis.url(), more)).await;
    (redis, origin, pods)
}

pub async fn join(launch: Launch) -> Sidecar {
    let pod = launch.start().await;
    until_connected(&pod, true).await;
    pod
}

pub async fn until_connected(pod: &Sidecar, connected: bool) {
    pod.until_status(&format!("connected to be {connected}"), |status| status["fleet"]["connected"] == connected).await;
}

/// Waits until the number at a JSON pointer below `fleet` in `/status` is at least `count`.
pub async fn until_count(pod: &Sidecar, pointer: &str, count: u64) {
    let reached = |status: &Value| status["fleet"].pointer(pointer).and_then(Value::as_u64) >= Some(count);
    pod.until_status(&format!("{pointer} to reach {count}"), reached).await;
}

pub async fn count(pod: &Sidecar, pointer: &str) -> u64 {
    pod.status().await["fleet"].pointer(pointer).and_then(Value::as_u64).expect("a count")
}

/// `hit` for the pod's own cache, `fleet` for the shared tier, or `app`.
pub fn source(reply: &Reply) -> &'static str {
    match reply.outcome().as_str() {
        "hit" => "hit",
        _ if reply.cache_status().starts_with("fleet; hit, ") => "fleet",
        _ => "app",
    }
}

/// The source and the body, as in `hit 1`, once the answer is stored.
pub async fn ask(pod: &Sidecar, call: Call) -> String {
    let reply = call.await;
    assert_eq!(reply.status, 200);
    pod.settle().await;
    format!("{} {}", source(&reply), reply.text())
}

pub async fn read(pod: &Sidecar, target: &str) -> String {
    ask(pod, pod.get(target)).await
}

/// Sends a call that must go to the app, and waits until its answer is in the shared tier.
pub async fn share(pod: &Sidecar, call: Call) {
    let stored = count(pod, "/sharedTier/stored").await;
    assert_eq!(source(&call.await), "app");
    until_count(pod, "/sharedTier/stored", stored + 1).await;
}

pub async fn until_read(pod: &Sidecar, target: &str, expected: &str) {
    eventually(&format!("{target} to be {expected:?}"), async || {
        let found = read(pod, target).await;
        if found == expected { Ok(()) } else { Err(found) }
    })
    .await;
}

/// Gives the new version.
pub async fn write(pod: &Sidecar, target: &str) -> u64 {
    let reply = pod.call("PUT", target).await;
    assert_eq!(reply.status, 200);
    reply.text().parse().expect("a version")
}

pub async fn purge(pod: &Sidecar, order: Value) -> Value {
    serde_json::from_slice(&pod.call_admin("POST", "/purge").body(order.to_string()).await.body).expect("JSON")
}

/// Appends a message as an app would, with its fields and values separated by spaces.
pub async fn append(redis: &Redis, message: &str) -> Value {
    redis.command(&["XADD", LOG, "*"].into_iter().chain(message.split(' ')).collect::<Vec<_>>()).await
}

/// Waits until this many pods have carried out all that the log holds, so that what they keep was meant to stay.
pub async fn until_heard(redis: &Redis, pods: usize) {
    eventually("the pods to confirm the end of the log", async || {
        let end = redis.command(&["XREVRANGE", LOG, "+", "-", "COUNT", "1"]).await;
        if end[0][1][2] != "ack" {
            return Err(append(redis, "v 1 ack 1").await.to_string());
        }
        let positions = redis.command(&["HVALS", "ringcache:{default}:members"]).await;
        let is_at_end = |position: &&Value| position.as_str().unwrap().ends_with(end[0][0].as_str().unwrap());
        let confirmed = positions.as_array().unwrap().iter().filter(is_at_end).count();
        if confirmed >= pods { Ok(()) } else { Err(positions.to_string()) }
    })
    .await;
}

/// Shows that a write through one pod takes an entry from the other.
pub async fn assert_linked(writer: &Sidecar, reader: &Sidecar) {
    eventually("an entry to stay", async || {
        let found = read(reader, "/doc/linked").await;
        if found.starts_with("hit") { Ok(()) } else { Err(found) }
    })
    .await;
    let version = write(writer, "/doc/linked").await;
    until_read(reader, "/doc/linked", &format!("hit {version}")).await;
}
