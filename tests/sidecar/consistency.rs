//! No read is older than a write that had completed before the read began.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use ringcache_harness::{Answer, App, Exchange, Protocol, Sidecar};
use serde_json::json;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::start_as;

const KEYS: u64 = 3;
const CLIENTS: u64 = 12;
const STEPS: usize = 250;

#[derive(Default)]
struct Versions {
    at_the_app: AtomicU64,
    /// The newest whose write or purge has been answered.
    completed: AtomicU64,
}

struct World {
    app: App,
    sidecar: Sidecar,
    keys: [Versions; KEYS as usize],
}

/// Knuth's MMIX generator.
struct Dice(u64);

impl Dice {
    fn roll(&mut self, sides: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) % sides
    }

    async fn dawdle(&mut self) {
        if let millis @ 1.. = self.roll(4) {
            sleep(Duration::from_millis(millis)).await;
        }
    }
}

#[tokio::test]
async fn no_read_is_older_than_a_completed_write_or_purge() {
    run("enabled: true", 1000).await;
}

#[tokio::test]
async fn no_read_is_older_than_a_completed_write_through_or_purge() {
    run("rules:\n  - writes: {writeThrough: true}", 2000).await;
}

async fn run(config: &str, seed: u64) {
    let (app, sidecar) = start_as(|launch| launch.config(config).args(["--threads", "2"])).await;
    let world = Arc::new(World { app, sidecar, keys: Default::default() });
    let clients: JoinSet<_> = (0..CLIENTS).map(|number| client(world.clone(), Dice(seed + number))).collect();

    let outcomes = tokio::select! {
        outcomes = clients.join_all() => outcomes.concat(),
        () = serve(&world, Dice(seed)) => unreachable!("the app outlives its clients"),
    };

    for outcome in ["hit", "follower", "leader"] {
        assert!(outcomes.iter().any(|seen| seen == outcome), "no read was a {outcome}");
    }
}

/// Returns the outcomes of its reads.
async fn client(world: Arc<World>, mut dice: Dice) -> Vec<String> {
    let sidecar = &world.sidecar;
    let mut connection = sidecar.connect(Protocol::PLAIN[dice.roll(2) as usize]).await;
    let mut outcomes = Vec::new();
    for _ in 0..STEPS {
        let key = dice.roll(KEYS);
        let (target, versions) = (format!("/{key}"), &world.keys[key as usize]);
        match dice.roll(40) {
            0..4 => {
                let reply = connection.call(sidecar.call("PUT", &target).body("next")).await;
                versions.completed.fetch_max(reply.text().parse().unwrap(), SeqCst);
            }
            kind @ 4..8 => {
                let version = versions.at_the_app.fetch_add(1, SeqCst) + 1;
                let (field, item) = match kind {
                    4 => ("urls", format!("http://localhost{target}")),
                    5 => ("prefixes", target),
                    _ => ("tags", format!("key-{key}")),
                };
                sidecar.purge(json!({field: [item], "soft": dice.roll(3) == 0})).await;
                versions.completed.fetch_max(version, SeqCst);
            }
            _ => {
                let completed = versions.completed.load(SeqCst);
                let reply = connection.call(sidecar.get(&target)).await;
                let read: u64 = reply.text().parse().unwrap();
                assert!(read >= completed, "{target} gave {read} after {completed}: {}", reply.cache_status());
                outcomes.push(reply.outcome());
            }
        }
    }
    outcomes
}

async fn serve(world: &Arc<World>, mut dice: Dice) {
    let mut exchanges = JoinSet::new();
    loop {
        let exchange = world.app.next().await;
        exchanges.spawn(answer(world.clone(), exchange, Dice(dice.roll(u64::MAX))));
    }
}

/// Pauses before it reads or writes, before the head and within the body, so that answers overtake each other.
async fn answer(world: Arc<World>, mut exchange: Exchange, mut dice: Dice) {
    let key: usize = exchange.request.target[1..].parse().unwrap();
    let is_write = exchange.request.method == "PUT";
    exchange.body().await;
    dice.dawdle().await;
    let step = u64::from(is_write);
    let version = world.keys[key].at_the_app.fetch_add(step, SeqCst) + step;
    dice.dawdle().await;
    let etag = format!("\"{version}\"");
    let answer = Answer::cacheable(version.to_string()).header("etag", &etag).header("cache-tag", format!("key-{key}"));
    if exchange.request.header("if-none-match") == Some(etag) {
        exchange.answer(Answer::cacheable("").status(304)).await;
    } else if dice.roll(2) == 0 {
        exchange.answer(answer).await;
    } else {
        exchange.start(answer).await;
        dice.dawdle().await;
        exchange.finish("").await;
    }
}
