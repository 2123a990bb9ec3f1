//! Limits on heads, connections, streams and descriptors.

use std::time::Duration;

use ringcache_harness::{Answer, App, ErrorCode, Frame, Frames, KIB, Launch, Protocol, Raw, Sidecar, payload};
use serde_json::json;

use crate::{lead, prime, start, start_as, start_with};

const REQUEST: &str = "GET /a HTTP/1.1\r\nhost: localhost\r\n\r\n";

fn fields(count: usize) -> String {
    (0..count).map(|number| format!("x-{number}: v\r\n")).collect()
}

fn one_field(bytes: usize) -> String {
    format!("x-large: {}\r\n", "v".repeat(bytes))
}

/// Starts the binary from a shell, after `prelude`.
async fn start_after(prelude: &str) -> (App, Sidecar) {
    let (app, script) = (App::start(), format!("{prelude}\nexec \"$0\" \"$@\""));
    let launch = Launch::new("sh").args(["-ec", &script, env!("CARGO_BIN_EXE_ringcache")]);
    let sidecar = launch.upstream(app.addr()).start().await;
    (app, sidecar)
}

#[tokio::test]
async fn a_request_head_is_served_up_to_the_limits_and_gets_431_beyond() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::ok("body"));
    for (fields, status) in [
        (fields(255), 200),
        (one_field(63 * KIB), 200),
        (fields(256), 431),
        (one_field(129 * KIB), 431),
        (one_field(1024 * KIB), 431),
    ] {
        let mut client = Raw::connect(sidecar.http).await;
        client.send(format!("GET /a HTTP/1.1\r\nhost: localhost\r\n{fields}\r\n")).await;
        let head = client.head().await;
        assert!(head.starts_with(&format!("http/1.1 {status}")), "{} bytes got {head}", fields.len());
    }
    assert_eq!(sidecar.get("/a").over(Protocol::H2).header("x-large", "v".repeat(65 * KIB)).await.status, 431);
    assert_eq!(app.count("/a"), 2);
}

#[tokio::test]
async fn an_answer_with_many_fields_and_a_large_tag_field_is_stored_and_can_be_purged() {
    let (app, sidecar) = start().await;
    let tags: Vec<_> = (0..2 * KIB).map(|number| format!("product-{number:07}")).collect();
    let answer = Answer::cacheable("body").header("cache-tag", tags.join(","));
    prime(&app, &sidecar, "/a", (0..150).fold(answer, |answer, number| answer.header(&format!("x-{number}"), "v")))
        .await;

    let mut client = Raw::connect(sidecar.http).await;
    client.send(REQUEST).await;

    let head = client.head().await;
    assert!(head.contains("ringcache; hit") && head.contains("x-149: v"), "{head}");
    assert_eq!(sidecar.purge(json!({"tags": [tags.last()]})).await, 1);
}

#[tokio::test]
async fn a_response_head_is_served_up_to_the_limits_and_gets_502_beyond() {
    let (app, sidecar) = start().await;
    for (fields, status) in
        [(fields(255), 200), (one_field(63 * KIB), 200), (fields(256), 502), (one_field(100 * KIB), 502)]
    {
        let mut client = Raw::connect(sidecar.http).await;
        client.send(REQUEST).await;
        let mut server = app.next().await.into_raw();
        server.try_send(format!("HTTP/1.1 200 OK\r\nconnection: close\r\n{fields}\r\n")).await.ok();
        let head = client.head().await;
        assert!(head.starts_with(&format!("http/1.1 {status}")), "{} bytes got {head:.200}", fields.len());
    }
}

#[tokio::test]
async fn a_connection_beyond_the_limit_gets_503_until_another_closes() {
    let (app, sidecar) = start_as(|launch| launch.config("maxConnections: 2").tls(&Default::default())).await;
    app.serve("/a", Answer::ok("body"));
    let (mut first, second) = (sidecar.connect(Protocol::H1).await, sidecar.connect(Protocol::TlsH2).await);
    sidecar.until("connections", 2).await;

    let mut refused = Raw::connect(sidecar.http).await;
    refused.send(REQUEST).await;

    let answer = refused.try_rest().await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 503") && answer.contains("detail=overloaded"), "{answer}");
    assert_eq!(Raw::connect(sidecar.https()).await.rest().await, "");
    assert_eq!(first.call(sidecar.get("/a")).await.status, 200);
    drop(second);
    sidecar.until("connections", 1).await;
    assert_eq!(sidecar.get("/a").await.status, 200);
}

#[tokio::test]
async fn beyond_max_app_requests_only_the_cache_answers_until_one_ends() {
    let (app, sidecar) = start_with("maxAppRequests: 1").await;
    prime(&app, &sidecar, "/fresh", Answer::cacheable("fresh")).await;
    let stale = Answer::ok("old").header("cache-control", "max-age=1, stale-if-error=600").header("age", 5);
    prime(&app, &sidecar, "/stale", stale).await;
    sidecar.until("appRequests", 0).await;
    app.serve("/a", Answer::ok("body"));
    let (client, fetch) = lead(&app, &sidecar, "/slow").await;

    for method in ["GET", "POST"] {
        let reply = sidecar.call(method, "/a").await;
        assert_eq!((reply.status, reply.outcome().as_str()), (503, "overloaded"), "{method}");
    }
    assert_eq!(sidecar.get("/fresh").await.outcome(), "hit");
    assert_eq!(sidecar.get("/stale").await.text(), "old");

    fetch.answer(Answer::ok("late")).await;
    assert_eq!(client.reply().await.text(), "late");
    sidecar.until("appRequests", 0).await;
    assert_eq!(sidecar.get("/a").await.text(), "body");
}

#[tokio::test]
async fn an_http2_stream_beyond_the_announced_limit_is_refused() {
    const MAX_CONCURRENT_STREAMS: u16 = 3;
    let (app, sidecar) = start().await;
    let mut client = Frames::connect(sidecar.http).await;
    assert!(client.settings.contains(&(MAX_CONCURRENT_STREAMS, 256)), "{:?}", client.settings);

    client.send((0..257).flat_map(|number| Frame::get(2 * number + 1, &format!("/{number}"))).collect()).await;

    let refusal = client.until(Frame::RST_STREAM).await;
    assert_eq!((refusal.stream, refusal.error_code()), (513, ErrorCode::REFUSED_STREAM));
    let mut held = app.take(256).await;
    held.remove(0).answer(Answer::ok("body")).await;
    assert_eq!(client.until(Frame::DATA).await.payload, b"body");
}

#[tokio::test]
async fn a_page_of_cancelled_streams_is_tolerated_and_a_flood_gets_goaway() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", Answer::cacheable("body")).await;
    let cancelled = |number: u32| [Frame::get(2 * number + 1, "/a"), Frame::cancel(2 * number + 1)].concat();
    let mut client = Frames::connect(sidecar.http).await;

    client.send((0..200).flat_map(cancelled).chain(Frame::get(401, "/a")).collect()).await;
    while client.until(Frame::DATA).await.stream != 401 {}

    client.send((201..801).flat_map(cancelled).collect()).await;
    assert_eq!(client.until(Frame::GOAWAY).await.error_code(), ErrorCode::ENHANCE_YOUR_CALM);
    sidecar.until("connections", 0).await;
    assert_eq!(sidecar.get("/a").over(Protocol::H2).await.text(), "body");
}

#[tokio::test]
async fn without_descriptors_the_sidecar_neither_exits_nor_spins_and_then_recovers() {
    let (app, sidecar) = start_after("ulimit -n 64").await;
    app.serve("/", Answer::cacheable("body").header("connection", "close"));
    let mut early = sidecar.connect(Protocol::H1).await;
    early.call(sidecar.get("/a")).await;
    sidecar.settle().await;
    let mut crowd = Vec::new();
    for _ in 0..100 {
        crowd.push(Raw::connect(sidecar.http).await);
    }
    sidecar.until_logged("cannot accept connections").await;

    let before = sidecar.cpu_ticks();
    tokio::time::sleep(Duration::from_secs(1)).await;
    let spent = sidecar.cpu_ticks() - before;

    assert!(spent < 10, "{spent} ticks in a second");
    assert_eq!(early.call(sidecar.get("/a")).await.outcome(), "hit");
    let mut queued = crowd.pop().unwrap();
    queued.send(REQUEST).await;
    drop(crowd);
    assert!(queued.head().await.starts_with("http/1.1 200"));
    sidecar.until("connections", 2).await;
    assert_eq!(sidecar.get("/b").await.text(), "body");
}

#[tokio::test]
async fn a_hot_body_over_the_limit_on_file_sizes_is_served_without_a_file() {
    let (app, sidecar) = start_after("ulimit -f 100").await;
    app.serve("/", Answer::cacheable(payload(256 * KIB)));
    for _ in 0..100 {
        assert_eq!(sidecar.get("/a").await.status, 200);
    }
    assert!(sidecar.stat("usedBytes").await < 400 * KIB);
}

#[tokio::test]
async fn a_log_pipe_that_nobody_reads_blocks_neither_requests_nor_the_exit() {
    // Only the line with the addresses is taken from the pipe.
    let (app, sidecar) = start_after("mkfifo log; exec 3<>log; grep -m1 listening <log >&2 3>&- & exec 2>&3").await;
    app.serve("/a", Answer::ok("body"));

    // Each logs some 100 bytes, so together they fill the pipe's 64 KiB and then the queue.
    for _ in 0..2000 {
        sidecar.purge(json!({"tags": ["a"]})).await;
    }

    assert_eq!(sidecar.get("/a").await.text(), "body");
    sidecar.terminate();
    assert_eq!(sidecar.exit().await.code, Some(0));
}
