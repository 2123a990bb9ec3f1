//! Clients that are slow with a head, idle, or have stopped reading, and those that only look so.

use std::time::Duration;

use ringcache_harness::{Answer, Frame, Frames, KIB, MIB, Protocol, Raw, Sidecar, payload, within};
use serde_json::json;
use tokio::time::timeout;

use crate::faults::tunnel;
use crate::{lead, start_with};

const REQUEST: &str = "GET /a HTTP/1.1\r\nhost: localhost\r\n\r\n";

#[tokio::test]
async fn a_head_that_drips_gets_408_on_a_new_or_a_used_connection() {
    let (app, sidecar) = start_with("clientHeadTimeout: 500ms").await;
    app.serve("/a", Answer::ok("body"));
    for used in [false, true] {
        let mut client = Raw::connect(sidecar.http).await;
        if used {
            client.send(REQUEST).await;
            client.head().await;
            client.expect("body").await;
        }

        client.send("GET /drip HTTP/1.1\r\nx-drip: ").await;
        within("an answer to the dripping head", async {
            while timeout(Duration::from_millis(20), client.readable()).await.is_err() {
                client.try_send("v").await.ok();
            }
        })
        .await;

        assert!(client.rest().await.starts_with("HTTP/1.1 408"), "used: {used}");
    }
}

#[tokio::test]
async fn an_idle_connection_is_closed_without_an_error() {
    let (app, sidecar) = start_with("clientIdleTimeout: 1s").await;
    app.serve("/a", Answer::ok("body"));
    let (silent, mut used) = (Raw::connect(sidecar.http).await, Raw::connect(sidecar.http).await);
    used.send(REQUEST).await;
    let (multiplexed, _deaf) = (Frames::connect(sidecar.http).await, Frames::connect(sidecar.http).await);

    assert_eq!(silent.try_rest().await.unwrap(), "");
    assert!(used.try_rest().await.unwrap().ends_with("\r\n\r\nbody"));
    assert!(multiplexed.rest().await.iter().any(|frame| frame.kind == Frame::GOAWAY));
    sidecar.until("connections", 0).await;
}

async fn until_all_is_freed(sidecar: &Sidecar) {
    sidecar.purge(json!({"all": true})).await;
    sidecar.until("connections", 0).await;
    sidecar.until_status("the budget to be freed", |status| status["usedBytes"].as_u64() < Some(KIB as u64)).await;
}

#[tokio::test]
async fn a_client_that_stops_reading_is_cut_off_and_frees_the_budget() {
    let (app, sidecar) = start_with("clientStallTimeout: 300ms").await;
    app.serve("/a", Answer::cacheable(payload(4 * MIB)));
    for (protocol, role) in Protocol::PLAIN.into_iter().flat_map(|protocol| [(protocol, "leader"), (protocol, "hit")]) {
        if role == "hit" {
            drop(sidecar.get("/a").send().reader().await);
            sidecar.until("entries", 1).await;
        }
        let stalled = sidecar.get("/a").over(protocol).send().reader().await;
        assert_eq!(stalled.outcome(), role);

        until_all_is_freed(&sidecar).await;

        assert!(stalled.try_reply().await.is_err(), "{protocol:?} {role}");
    }
}

#[tokio::test]
async fn a_closed_http2_window_cannot_keep_a_small_entry_charged() {
    let (app, sidecar) = start_with("clientStallTimeout: 300ms\nclientIdleTimeout: 1s").await;
    app.serve("/a", Answer::cacheable(payload(40 * KIB)));
    sidecar.fill(sidecar.get("/a")).await;
    let mut client = Frames::connect(sidecar.http).await;

    client.send([1, 3, 5, 7].into_iter().flat_map(|stream| Frame::get(stream, "/a")).collect()).await;
    // All four, or one could come after the purge and store the entry again.
    for _ in 0..4 {
        client.until(Frame::HEADERS).await;
    }

    until_all_is_freed(&sidecar).await;
}

#[tokio::test]
async fn an_unread_bypass_is_cut_off_unless_only_flow_control_holds_it_up() {
    let (app, sidecar) = start_with("clientStallTimeout: 1s").await;
    app.serve("/a", Answer::ok(payload(16 * MIB)));
    let paused = sidecar.call("POST", "/a").over(Protocol::H2).send().reader().await;
    for _ in 0..2 {
        let stalled = sidecar.call("POST", "/a").send().reader().await;

        sidecar.until("appRequests", 1).await;

        assert!(stalled.try_reply().await.is_err());
    }
    paused.reply().await.assert_body(&payload(16 * MIB));
}

#[tokio::test]
async fn no_client_timeout_cuts_a_long_poll_an_event_stream_an_upload_or_a_tunnel() {
    let (app, sidecar) = start_with("clientHeadTimeout: 1s\nclientIdleTimeout: 1s\nclientStallTimeout: 1s").await;
    let (mut near, mut far) = tunnel(&app, &sidecar).await;
    let mut waiting = Vec::new();
    for protocol in Protocol::PLAIN {
        let poll = (sidecar.get(&format!("/poll/{protocol:?}")).over(protocol).send(), app.next().await);
        let (events, mut source) = (sidecar.get("/events").over(protocol).send(), app.next().await);
        source.start(Answer::ok("one ").header("content-type", "text/event-stream")).await;
        let events = (events.reader().await, source);
        let (upload, uploader) = sidecar.call("POST", "/upload").over(protocol).upload();
        upload.send("one ").await;
        waiting.push((poll, events, (upload, uploader, app.next().await)));
    }
    let (shared, mut fetch) = lead(&app, &sidecar, "/shared").await;
    fetch.start(Answer::cacheable("one ")).await;
    let follower = sidecar.get("/shared").over(Protocol::H2).send().reader().await;

    // Idle connections serve as the clock: each lasts for one timeout.
    for _ in 0..3 {
        Raw::connect(sidecar.http).await.rest().await;
    }

    for ((poller, poll), (events, source), (upload, uploader, mut sink)) in waiting {
        poll.answer(Answer::ok("news")).await;
        assert_eq!(poller.reply().await.text(), "news");
        source.finish("two").await;
        assert_eq!(events.reply().await.text(), "one two");
        upload.send("two").await;
        drop(upload);
        assert_eq!(sink.body().await, b"one two");
        sink.answer(Answer::ok("taken")).await;
        assert_eq!(uploader.reply().await.text(), "taken");
    }
    fetch.finish("two").await;
    assert_eq!((shared.reply().await.text(), follower.reply().await.text()), ("one two", "one two"));
    near.send("ping").await;
    far.expect("ping").await;
}
