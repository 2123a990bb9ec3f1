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
mod keep_alive;
mod keys;
mod keys_by_rule;
mod large_bodies;
mod limits;
mod logs;
mod long_uploads;
mod manual;
mod memory;
mod metrics;
mod proxy;
mod purge;
mod reload;
mod revalidation;
mod rules;
mod status;
mod store;
mod tls;
mod trace_export;
mod traces;
mod truncation;
mod uploads;
mod upstream;
mod write_rules;
mod writes;

use std::ops::Range;

use ringcache_harness::tls::Identity;
use ringcache_harness::{Answer, App, Collector, Exchange, Launch, Pending, Protocol, Request, Sidecar, Span};
use serde_json::Value;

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

async fn start_traced() -> (App, Sidecar, Collector) {
    let collector = Collector::start();
    let (app, sidecar) = start_as(|launch| traced(launch, &collector)).await;
    (app, sidecar, collector)
}

/// Traces every request, and exports without the usual delay.
fn traced(launch: Launch, collector: &Collector) -> Launch {
    launch.env("OTEL_EXPORTER_OTLP_ENDPOINT", collector.endpoint()).env("OTEL_BSP_SCHEDULE_DELAY", "20")
}

/// Stops the sidecar, so that no span is still to come.
async fn all_spans(sidecar: Sidecar, collector: &Collector) -> Vec<Span> {
    sidecar.terminate();
    assert_eq!(sidecar.exit().await.code, Some(0));
    collector.spans()
}

/// Compares the keys that `expected` has. A null stands for an absent key.
#[track_caller]
fn assert_has(actual: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&actual[key], value, "{key} in {actual:#}");
    }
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
