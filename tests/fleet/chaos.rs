//! Readers and writers at random, while the server fails at random. `CHAOS_SEED` picks another run.

use std::cell::Cell;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use ringcache_harness::{Answer, Protocol, Redis, eventually};

use crate::pods::*;

const KEYS: usize = 24;
const REQUESTS_PER_PHASE: u32 = 250;
const MAX_REQUESTS_PER_CLIENT: u32 = 100_000;

#[tokio::test]
async fn no_client_fails_and_no_old_value_outlasts_the_faults() {
    let seed = std::env::var("CHAOS_SEED").map_or(1, |seed| seed.parse().expect("a number"));
    let (mut redis, origin) = (Redis::start().await, Origin::start());
    let versions = Arc::new(Mutex::new([0; KEYS]));
    let stored = versions.clone();
    origin.app.route("/key/", move |request| {
        let version = &mut stored.lock().unwrap()[request.target["/key/".len()..].parse::<usize>().unwrap()];
        *version += u64::from(request.method == "PUT");
        Answer::cacheable(version.to_string())
    });
    let pods = origin.pods::<3>(&config(&redis.url(), SHARED).replace("2s", "100ms")).await;
    let mut rng = Rng::with_seed(seed);
    let mut faults = ["kill", "pause", "flush", "restart", "disconnect", "pause"];
    rng.shuffle(&mut faults);

    for fault in faults {
        let (requests, done) = (Cell::new(0), Cell::new(false));
        let client = async |pod: usize, mut rng: Rng| {
            let (pod, mut written) = (&pods[pod], [0; KEYS]);
            let mut connection = pod.connect(Protocol::H1).await;
            for _ in (0..MAX_REQUESTS_PER_CLIENT).take_while(|_| !done.get()) {
                let (key, method) = (rng.usize(..KEYS), if rng.u8(..8) == 0 { "PUT" } else { "GET" });
                let reply = connection.call(pod.call(method, &format!("/key/{key}"))).await;
                assert_eq!(reply.status, 200, "{fault}, seed {seed}");
                let version: u64 = reply.text().parse().unwrap();
                assert!(version >= written[key], "a pod went back on its write: {fault}, seed {seed}, {reply:?}");
                if method == "PUT" {
                    written[key] = version;
                }
                requests.set(requests.get() + 1);
            }
        };
        let traffic = async |count: u32| {
            let goal = requests.get() + count;
            eventually("more requests", async || if requests.get() >= goal { Ok(()) } else { Err(fault.into()) }).await;
        };
        let after = rng.u32(..REQUESTS_PER_PHASE / 10);
        let trouble = async {
            traffic(REQUESTS_PER_PHASE).await;
            match fault {
                "kill" => redis.kill(),
                "pause" => redis.pause(),
                "flush" => drop(redis.command(&["FLUSHALL"]).await),
                "restart" => redis.restart().await,
                _ => drop(redis.command(&["CLIENT", "KILL", "TYPE", "normal"]).await),
            }
            traffic(REQUESTS_PER_PHASE).await;
            match fault {
                "kill" => redis.restart().await,
                _ => redis.resume(),
            }
            // Few, or later writes would make up for lost invalidations.
            traffic(after).await;
            done.set(true);
        };
        let mut start = |pod| client(pod, rng.fork());
        tokio::join!(trouble, start(0), start(0), start(1), start(1), start(2), start(2));

        let newest = *versions.lock().unwrap();
        for pod in &pods {
            for (key, version) in newest.iter().enumerate() {
                until_read(pod, &format!("/key/{key}"), &format!("hit {version}")).await;
            }
        }
        for pod in &pods {
            until_connected(pod, true).await;
        }
    }
}
