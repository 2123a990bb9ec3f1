//! Several HTTP/1 requests on one connection, from a client or to the app.

use ringcache_harness::{Answer, Raw, Sidecar};

use crate::start;

async fn send(sidecar: &Sidecar, requests: impl AsRef<[u8]>) -> Raw {
    let mut client = Raw::connect(sidecar.http).await;
    client.send(requests).await;
    client
}

fn request(line: &str, fields: &str) -> String {
    format!("{line} HTTP/1.1\r\nhost: a\r\n{fields}\r\n")
}

#[tokio::test]
async fn pipelined_requests_are_answered_in_order_whatever_their_roles() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::cacheable("first").header("etag", "\"1\""));
    app.serve("/b", Answer::ok("second").chunked());
    let requests = [
        request("GET /a", ""),
        request("HEAD /a", ""),
        request("GET /a", "if-none-match: \"1\"\r\n"),
        request("POST /b", "content-length: 2\r\n") + "hi\r\n",
        request("GET /a", "connection: close\r\n"),
    ];

    let mut client = send(&sidecar, requests.concat()).await;

    assert!(client.head().await.contains("; stored"));
    client.expect("first").await;
    assert!(client.head().await.contains("content-length: 5\r\n"));
    assert!(client.head().await.starts_with("http/1.1 304"));
    assert!(client.head().await.contains("transfer-encoding: chunked\r\n"));
    client.expect("6\r\nsecond\r\n0\r\n\r\n").await;
    assert!(client.head().await.contains("connection: close\r\n"));
    assert_eq!(client.try_rest().await.unwrap(), "first");
}

#[tokio::test]
async fn an_http10_connection_is_kept_only_if_that_is_asked_for_and_the_length_is_known() {
    let (app, sidecar) = start().await;
    app.serve("/known", Answer::ok("one"));
    app.serve("/unknown", Answer::ok("two").chunked());
    let requests = ["/known", "/unknown"].map(|path| format!("GET {path} HTTP/1.0\r\nconnection: keep-alive\r\n\r\n"));

    let mut client = send(&sidecar, requests.concat()).await;

    assert!(client.head().await.contains("connection: keep-alive\r\n"));
    client.expect("one").await;
    assert!(!client.head().await.contains("keep-alive"));
    assert_eq!(client.try_rest().await.unwrap(), "two");
}

#[tokio::test]
async fn the_body_of_a_refused_request_is_never_taken_for_a_request() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::ok("body"));
    let inner = request("GET /inner", "");
    let refused = format!("POST /a HTTP/1.1\r\ncontent-length: {}\r\n\r\n", inner.len());

    let with_its_body = send(&sidecar, refused.clone() + &inner + &request("GET /next", "connection: close\r\n")).await;
    assert!(with_its_body.rest().await.ends_with("\r\n\r\nbody"));
    let mut before_its_body = send(&sidecar, refused).await;
    assert!(before_its_body.head().await.contains("connection: close\r\n"));
    before_its_body.send(&inner).await;
    before_its_body.rest().await;

    assert_eq!((app.count("/inner"), app.count("/next")), (0, 1));
}

#[tokio::test]
async fn bytes_that_are_no_request_get_a_400_that_names_the_fault() {
    let (_app, sidecar) = start().await;
    let answer = send(&sidecar, request("POST /a", "content-length: five\r\n")).await.try_rest().await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 400") && answer.contains("Content-Length is not one number"), "{answer}");
}

#[tokio::test]
async fn a_few_blank_lines_may_come_before_each_request_and_no_more() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::ok(""));
    let mut client = Raw::connect(sidecar.http).await;
    for (lines, status) in [(16, 200), (16, 200), (17, 400)] {
        client.send("\r\n".repeat(lines) + &request("GET /a", "")).await;
        assert!(client.head().await.starts_with(&format!("http/1.1 {status}")), "{lines}");
    }
}

#[tokio::test]
async fn requests_left_unread_behind_the_last_answer_do_not_reset_it() {
    let (app, sidecar) = start().await;
    let mut client = send(&sidecar, request("GET /a", "connection: close\r\n") + &request("GET /b", "")).await;
    let exchange = app.next().await;
    client.send(request("GET /c", "")).await;

    exchange.answer(Answer::ok("body")).await;

    sidecar.until("connections", 0).await;
    client.send(request("GET /d", "")).await;
    assert!(client.try_rest().await.unwrap().ends_with("body"));
}

#[tokio::test]
async fn an_http2_preface_may_come_in_pieces() {
    let (_app, sidecar) = start().await;
    let mut client = send(&sidecar, "PRI * HTTP/2.0\r\n\r\n").await;
    sidecar.until("connections", 1).await;

    client.send("SM\r\n\r\n").await;

    // The length of the SETTINGS frame starts so, and no HTTP/1 answer does.
    client.expect("\0\0").await;
}

#[tokio::test]
async fn what_the_app_sends_after_an_answer_is_never_another_client_s_answer() {
    let (app, sidecar) = start().await;
    let answer = |body: &str| format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{body}", body.len());
    for (at_once, later) in [(answer("stray"), String::new()), (String::new(), answer("stray"))] {
        let client = sidecar.get("/a").send();
        let mut exchange = app.next().await;
        exchange.raw(answer("own") + &at_once).await;
        assert_eq!(client.reply().await.text(), "own");

        exchange.raw(later).await;

        exchange.closed().await;
    }
}

#[tokio::test]
async fn an_idle_connection_that_the_app_ends_is_closed_at_once() {
    let (app, sidecar) = start().await;
    let client = sidecar.get("/a").send();
    let mut server = app.next().await.into_raw();
    server.send("HTTP/1.1 204 No Content\r\n\r\n").await;
    client.reply().await;

    server.shut_down().await;

    assert_eq!(server.try_rest().await.unwrap(), "");
}

#[tokio::test]
async fn trailers_pass_in_both_directions() {
    let (app, sidecar) = start().await;
    let (fields, body) = ("transfer-encoding: chunked\r\ntrailer: x-sum\r\n", "2\r\nhi\r\n0\r\nx-sum: 1\r\n\r\n");
    let mut client = send(&sidecar, request("POST /a", &format!("{fields}te: trailers\r\n")) + body).await;
    let mut server = app.next().await.into_raw();

    server.expect(body).await;
    server.send(format!("HTTP/1.1 200 OK\r\n{fields}\r\n{body}")).await;

    client.head().await;
    client.expect(body).await;
}
