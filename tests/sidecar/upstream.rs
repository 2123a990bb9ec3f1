//! Connections to the app, and what clients see when it misbehaves.

use ringcache_harness::{Answer, App, Exchange, Pending, Sidecar};
use tokio::net::TcpSocket;

use crate::{lead, ringcache, start, visit};

#[tokio::test]
async fn connections_to_the_app_are_reused() {
    let (app, sidecar) = start().await;
    app.serve("/cacheable", Answer::cacheable("body"));
    app.serve("/uncacheable", Answer::ok("body").chunked());

    visit(&sidecar, "/cacheable", 0..50).await;
    visit(&sidecar, "/uncacheable", 0..50).await;

    // A request can arrive just before the connection of the last one is back in the pool.
    let connections = app.requests().iter().filter(|request| !request.reused).count();
    assert!(connections <= 5, "{connections} connections for 100 requests");
}

#[tokio::test]
async fn a_get_is_retried_when_the_app_closes_a_connection_as_it_is_reused() {
    let (app, sidecar) = start().await;
    let (client, exchange) = on_a_reused_connection(&app, &sidecar, "GET").await;

    drop(exchange);
    app.next().await.answer(Answer::cacheable("second try")).await;

    assert_eq!(client.reply().await.text(), "second try");
}

#[tokio::test]
async fn a_get_is_retried_only_once() {
    let (app, sidecar) = start().await;
    let (client, exchange) = on_a_reused_connection(&app, &sidecar, "GET").await;
    let target = exchange.request.target.clone();

    drop(exchange);
    drop(app.next().await);

    assert_eq!(client.reply().await.status, 502);
    assert_eq!(app.count(&target), 2);
}

#[tokio::test]
async fn a_post_that_may_have_been_sent_is_never_retried() {
    let (app, sidecar) = start().await;
    let (client, exchange) = on_a_reused_connection(&app, &sidecar, "POST").await;
    let target = exchange.request.target.clone();

    drop(exchange);

    let reply = client.reply().await;
    assert_eq!((reply.status, reply.outcome().as_str()), (502, "app-failed"));
    assert_eq!(app.count(&target), 1);
}

#[tokio::test]
async fn an_app_that_is_down_gives_502() {
    // Bound but not listening: the port refuses connections and no other test can take it.
    let down = TcpSocket::new_v4().unwrap();
    down.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let sidecar = ringcache().upstream(down.local_addr().unwrap()).start().await;

    for method in ["GET", "POST"] {
        let reply = sidecar.call(method, "/a").await;
        assert_eq!((reply.status, reply.outcome().as_str()), (502, "app-unreachable"));
    }
}

#[tokio::test]
async fn an_answer_that_is_not_http_gives_502() {
    let (app, sidecar) = start().await;
    let (client, mut fetch) = lead(&app, &sidecar, "/a").await;

    fetch.raw("220 mail service ready\r\n\r\n").await;

    let reply = client.reply().await;
    assert_eq!((reply.status, reply.outcome().as_str()), (502, "app-failed"));
}

#[tokio::test]
async fn a_body_that_ends_with_its_connection_is_delivered() {
    let (app, sidecar) = start().await;
    let (client, mut fetch) = lead(&app, &sidecar, "/a").await;

    fetch.raw("HTTP/1.0 200 OK\r\nCache-Control: max-age=60\r\n\r\nbody").await;
    drop(fetch);

    assert_eq!(client.reply().await.text(), "body");
}

#[tokio::test]
async fn only_the_final_answer_is_stored_after_early_hints() {
    let (app, sidecar) = start().await;
    let (client, mut fetch) = lead(&app, &sidecar, "/a").await;

    fetch.raw("HTTP/1.1 103 Early Hints\r\nLink: </style.css>\r\n\r\n".repeat(2)).await;
    fetch.answer(Answer::cacheable("body")).await;

    assert_eq!(client.reply().await.text(), "body");
    sidecar.settle().await;
    let hit = sidecar.get("/a").await;
    assert_eq!((hit.status, hit.header("link")), (200, None));
}

#[tokio::test]
async fn a_client_that_leaves_an_uncached_stream_frees_the_app() {
    let (app, sidecar) = start().await;
    let (client, mut stream) = lead(&app, &sidecar, "/a").await;
    stream.start(Answer::ok("start")).await;

    drop(client.reader().await);

    stream.closed().await;
    assert_eq!(sidecar.stat("fetches").await, 0);
}

/// Sends requests until one reaches the app on a pooled connection, and holds that one.
async fn on_a_reused_connection(app: &App, sidecar: &Sidecar, method: &str) -> (Pending, Exchange) {
    for attempt in 0..20 {
        let client = sidecar.call(method, &format!("/{attempt}")).send();
        let exchange = app.next().await;
        if exchange.request.reused {
            return (client, exchange);
        }
        exchange.answer(Answer::ok("body")).await;
        client.reply().await;
    }
    panic!("no connection was reused");
}

#[tokio::test]
async fn a_body_compressed_by_transfer_coding_is_not_passed_off_as_plain() {
    let (app, sidecar) = start().await;
    let client = sidecar.get("/a").send();

    let answer = "HTTP/1.1 200 OK\r\ncache-control: max-age=60\r\ntransfer-encoding: gzip, chunked\r\n\r\n0\r\n\r\n";
    app.next().await.raw(answer).await;

    assert_eq!(client.reply().await.status, 502);
}
