//! Elections on a paused clock, before an API server that holds one Lease.

use std::convert::Infallible;
use std::future::pending;

use http::{Method, Request, Response};
use kube::Client;
use kube::client::Body;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::*;

#[derive(Clone, Copy)]
enum Link {
    Up,
    Failing,
    Hanging,
}

#[derive(Default)]
struct World {
    lease: Mutex<Option<Value>>,
    at_work: watch::Sender<Vec<&'static str>>,
}

struct Replica {
    election: Arc<Election>,
    link: Arc<Mutex<Link>>,
    task: JoinHandle<()>,
}

struct Working(Arc<World>, &'static str);

impl Drop for Working {
    fn drop(&mut self) {
        self.0.at_work.send_modify(|names| names.retain(|name| *name != self.1));
    }
}

impl World {
    async fn answer(self: Arc<Self>, link: Link, request: Request<Body>) -> Result<Response<Body>, Infallible> {
        let method = request.method().clone();
        let sent = serde_json::from_slice::<Value>(&request.into_body().collect_bytes().await.unwrap()).ok();
        if matches!(link, Link::Hanging) {
            pending::<()>().await;
        }
        let version =
            |lease: &Option<Value>| lease.as_ref()?["metadata"]["resourceVersion"].as_str()?.parse::<u32>().ok();
        let failure = |code: u16, reason| (code, json!({"status": "Failure", "code": code, "reason": reason}));
        let mut lease = self.lease.lock();
        let (code, body) = match (link, method) {
            (Link::Failing, _) => failure(500, "InternalError"),
            (_, Method::GET) => lease.clone().map_or(failure(404, "NotFound"), |lease| (200, lease)),
            _ if version(&sent) != version(&lease) => failure(409, "Conflict"),
            _ => {
                let next = version(&lease).unwrap_or(0) + 1;
                let written = lease.insert(sent.unwrap());
                written["metadata"]["resourceVersion"] = next.to_string().into();
                (200, written.clone())
            }
        };
        Ok(Response::builder().status(code).body(body.to_string().into_bytes().into()).unwrap())
    }

    fn start(self: &Arc<Self>, name: &'static str) -> Replica {
        let link = Arc::new(Mutex::new(Link::Up));
        let (world, state) = (self.clone(), link.clone());
        let client =
            Client::new(tower::service_fn(move |request| world.clone().answer(*state.lock(), request)), "system");
        let election = Arc::new(Election::new(Api::default_namespaced(client), "lease", name, Arc::default()));
        let (world, candidate) = (self.clone(), election.clone());
        let work = move || {
            world.at_work.send_modify(|names| names.push(name));
            let working = Working(world.clone(), name);
            async move {
                let _working = working;
                pending::<()>().await;
            }
        };
        Replica { election, link, task: tokio::spawn(async move { candidate.while_leading(work).await }) }
    }

    /// Who is at work after the next change, if one comes within two minutes.
    async fn next(&self) -> Option<Vec<&'static str>> {
        timeout(Duration::from_secs(120), self.at_work.subscribe().changed()).await.ok()?.unwrap();
        Some(self.at_work.borrow().clone())
    }
}

async fn led_by_a() -> (Arc<World>, Replica, Replica) {
    let world = Arc::new(World::default());
    let a = world.start("a");
    assert_eq!(world.next().await.unwrap(), ["a"]);
    let b = world.start("b");
    assert_eq!(world.next().await, None, "a healthy leader keeps the Lease");
    (world, a, b)
}

#[tokio::test(start_paused = true)]
async fn a_leader_that_is_cut_off_stops_work_before_another_starts() {
    for fault in [Link::Failing, Link::Hanging] {
        let (world, a, _b) = led_by_a().await;
        *a.link.lock() = fault;
        assert_eq!(world.next().await, Some(Vec::new()));
        let stopped = Instant::now();
        assert_eq!(world.next().await.unwrap(), ["b"]);
        assert!(stopped.elapsed() >= Duration::from_secs(5));
        *a.link.lock() = Link::Up;
        assert_eq!(world.next().await, None);
    }
}

#[tokio::test(start_paused = true)]
async fn a_short_outage_does_not_interrupt_the_leader() {
    let (world, a, _b) = led_by_a().await;
    *a.link.lock() = Link::Failing;
    let recovery = async {
        sleep(Duration::from_secs(5)).await;
        *a.link.lock() = Link::Up;
    };
    assert_eq!(tokio::join!(world.next(), recovery).0, None);
}

#[tokio::test(start_paused = true)]
async fn a_released_lease_is_taken_without_waiting_for_it_to_expire() {
    let (world, a, _b) = led_by_a().await;
    a.task.abort();
    a.task.await.unwrap_err();
    a.election.resign().await;
    let released = Instant::now();
    assert_eq!(world.next().await.unwrap(), ["b"]);
    assert!(released.elapsed() <= RETRY);
}

#[tokio::test(start_paused = true)]
async fn a_replica_that_does_not_lead_releases_nothing() {
    let (world, _a, b) = led_by_a().await;
    b.election.resign().await;
    assert_eq!(world.lease.lock().as_ref().unwrap()["spec"]["holderIdentity"], "a");
}

#[tokio::test(start_paused = true)]
async fn deleting_the_lease_does_not_make_two_leaders() {
    let (world, a, _b) = led_by_a().await;
    *a.link.lock() = Link::Hanging;
    *world.lease.lock() = None;
    assert_eq!(world.next().await, Some(Vec::new()));
    assert_eq!(world.next().await.unwrap(), ["b"]);
}
