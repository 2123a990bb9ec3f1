//! A body that the app cuts off never looks whole.

use ringcache_harness::{Answer, Exchange, Protocol};

use crate::{lead, start, start_with_tls};

#[tokio::test]
async fn a_body_short_of_its_length_is_a_transport_error_for_every_reader() {
    every_reader_fails(Answer::cacheable("half").header("content-length", 8), drop).await;
}

#[tokio::test]
async fn a_body_without_its_last_chunk_is_a_transport_error_for_every_reader() {
    every_reader_fails(Answer::cacheable("half").chunked(), drop).await;
}

#[tokio::test]
async fn a_reset_in_the_body_is_a_transport_error_for_every_reader() {
    every_reader_fails(Answer::cacheable("half").chunked(), Exchange::reset).await;
}

#[tokio::test]
async fn a_cut_body_that_bypasses_the_cache_is_a_transport_error_too() {
    let (app, sidecar) = start().await;
    for protocol in Protocol::PLAIN {
        let client = sidecar.call("POST", "/a").over(protocol).send();
        let mut exchange = app.next().await;
        exchange.start(Answer::ok("half")).await;
        let mut client = client.reader().await;
        client.expect("half").await;

        drop(exchange);

        assert!(client.try_reply().await.is_err(), "{protocol:?}");
    }
}

#[tokio::test]
async fn a_malformed_chunk_is_a_transport_error() {
    let (app, sidecar) = start().await;
    let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;
    fetch.start(Answer::cacheable("half")).await;
    let leader = leader.reader().await;

    fetch.raw("not a size\r\n").await;

    assert!(leader.try_reply().await.is_err());
    sidecar.settle().await;
    assert_eq!(sidecar.stat("entries").await, 0);
}

/// Over each protocol, a leader and a follower read the first half of `answer`; then the app cuts it off.
async fn every_reader_fails(answer: Answer, cut: fn(Exchange)) {
    let (app, sidecar) = start_with_tls().await;
    for protocol in Protocol::ALL {
        let leader = sidecar.get("/a").over(protocol).send();
        let mut fetch = app.next().await;
        fetch.start(answer.clone()).await;
        let mut readers = [leader.reader().await, sidecar.get("/a").over(protocol).send().reader().await];
        for reader in &mut readers {
            reader.expect("half").await;
        }

        cut(fetch);

        for reader in readers {
            assert!(reader.try_reply().await.is_err(), "the body looked whole over {protocol:?}");
        }
        sidecar.settle().await;
        assert_eq!(sidecar.stat("entries").await, 0);
    }
}
