//! The `ringcache` binary as its users meet it: real sockets, real files, and an app that each test scripts.

mod admin;
mod cacheability;
mod cli;
mod client_timeouts;
mod coalescing;
mod cold_key;
mod consistency;
mod directives;
mod drain;
mod faults;
mod fetch_limits;
mod framing;
mod h2c;
mod interim;
mod keys;
mod keys_by_rule;
mod limits;
mod long_uploads;
mod manual;
mod memory;
mod proxy;
mod purge;
mod reload;
mod revalidation;
mod rules;
mod store;
mod tls;
mod truncation;
mod uploads;
mod upstream;
mod write_rules;
mod writes;

use std::ops::Range;

use ringcache_harness::tls::Identity;
use ringcache_harness::{Answer, App, Exchange, Launch, Pending, Protocol, Request, Sidecar};

fn ringcache() -> Launch {
    Launch::new(env!("CARGO_BIN_EXE_ringcache"))
}

/// An app behind a sidecar with no settings.
async fn start() -> (App, Sidecar) {
    start_as(|launch| launch).await
}

async fn start_with(config: &str) -> (App, Sidecar) {
    start_as(|launch| launch.config(config)).await
}

async fn start_with_tls() -> (App, Sidecar) {
    start_as(|launch| launch.tls(&Identity::default())).await
}

async fn start_as(customise: impl FnOnce(Launch) -> Launch) -> (App, Sidecar) {
    let app = App::start();
    let sidecar = customise(ringcache().upstream(app.addr())).start().await;
    (app, sidecar)
}

/// A leader whose fetch the app holds.
async fn lead(app: &App, sidecar: &Sidecar, target: &str) -> (Pending, Exchange) {
    (sidecar.get(target).send(), app.next().await)
}

/// `count` clients that have joined the one fetch under way.
async fn follow(sidecar: &Sidecar, count: usize, target: &str) -> Vec<Pending> {
    let followers = sidecar.herd(count, target);
    sidecar.until("followers", count).await;
    followers
}

/// Asks for `prefix` with each of the numbers, in order, and counts the hits.
async fn visit(sidecar: &Sidecar, prefix: &str, numbers: Range<usize>) -> usize {
    let mut connection = sidecar.connect(Protocol::H1).await;
    let mut hits = 0;
    for number in numbers {
        let reply = connection.call(sidecar.get(&format!("{prefix}{number}"))).await;
        assert_eq!(reply.status, 200);
        hits += usize::from(reply.outcome() == "hit");
    }
    sidecar.settle().await;
    hits
}

/// A cacheable answer that repeats one field of the request.
fn reflect(request: &Request, field: &str) -> Answer {
    Answer::cacheable(request.header(field).unwrap_or_default())
}

/// Stores `answer` without leaving a route, so that the app holds the next request for `target`.
async fn prime(app: &App, sidecar: &Sidecar, target: &str, answer: Answer) {
    let (client, fetch) = lead(app, sidecar, target).await;
    fetch.answer(answer).await;
    assert_eq!(client.reply().await.outcome(), "leader", "{target}");
    sidecar.settle().await;
}
