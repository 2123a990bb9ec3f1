//! Uploads that outlast their answer, or that the app stops reading.

use ringcache_harness::{MIB, Raw, payload};

use crate::{start, start_with};

#[tokio::test]
async fn an_upload_that_goes_on_after_its_answer_is_not_taken_for_a_slow_head() {
    let (app, sidecar) = start_with("clientHeadTimeout: 1s").await;
    let mut client = Raw::connect(sidecar.http).await;
    client.send("POST /a HTTP/1.1\r\nhost: shop\r\ncontent-length: 3\r\n\r\n1").await;
    let mut exchange = app.next().await;
    exchange.raw("HTTP/1.1 202 Accepted\r\ncontent-length: 0\r\n\r\n").await;
    assert!(client.head().await.contains(" 202 "));
    client.send("2").await;

    // Two slow heads in turn serve as the clock.
    for _ in 0..2 {
        let mut slow = Raw::connect(sidecar.http).await;
        slow.send("GET").await;
        assert!(slow.head().await.contains(" 408 "));
    }

    client.send("3").await;
    assert_eq!(exchange.body().await, b"123");
}

#[tokio::test]
async fn an_app_that_stops_reading_an_upload_times_out() {
    let (app, sidecar) = start_with("appTimeout: 500ms").await;
    let client = sidecar.call("POST", "/a").body(payload(32 * MIB)).over(ringcache_harness::Protocol::H2).send();
    let _hung = app.next().await;
    assert_eq!(client.reader().await.status, 504);
}

#[tokio::test]
async fn an_upload_goes_on_after_an_answer_that_ends_the_app_s_connection() {
    let (app, sidecar) = start().await;
    let mut client = Raw::connect(sidecar.http).await;
    client.send("POST /a HTTP/1.1\r\nhost: shop\r\ncontent-length: 2\r\n\r\n1").await;
    let mut exchange = app.next().await;
    exchange.raw("HTTP/1.1 202 Accepted\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").await;
    client.head().await;

    client.send("2").await;

    assert_eq!(exchange.body().await, b"12");
}

#[tokio::test]
async fn a_client_that_leaves_in_mid_upload_frees_an_answer_that_has_begun() {
    let (app, sidecar) = start().await;
    let mut client = Raw::connect(sidecar.http).await;
    client.send("POST /a HTTP/1.1\r\nhost: shop\r\ncontent-length: 2\r\n\r\n1").await;
    let mut silent = app.next().await;
    silent.raw("HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n").await;
    client.head().await;

    drop(client);

    sidecar.until("appRequests", 0).await;
    sidecar.until("connections", 0).await;
}
