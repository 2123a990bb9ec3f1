//! What comes before a final response, and after its body.

use ringcache_harness::{Answer, MIB, Protocol, Raw};

use crate::{start, start_with_tls};

const HINTS: &str = "HTTP/1.1 103 Early Hints\r\nlink: </1>\r\n\r\nHTTP/1.1 103 Early Hints\r\nlink: </2>\r\n\r\n";

#[tokio::test]
async fn early_hints_reach_the_client_before_the_app_answers_and_are_not_stored() {
    let (app, sidecar) = start_with_tls().await;
    for mut client in [Raw::connect(sidecar.http).await, Raw::connect_tls(sidecar.https()).await] {
        for (method, outcome) in [("POST", "detail=method"), ("GET", "stored")] {
            client.send(request(method, "/a")).await;
            let mut exchange = app.next().await;

            exchange.raw(HINTS).await;

            client.expect(HINTS).await;
            exchange.answer(Answer::cacheable("body")).await;
            expect_final(&mut client, outcome, "body").await;
        }
        sidecar.settle().await;
        client.send(request("GET", "/a")).await;
        expect_final(&mut client, "; hit", "body").await;
    }
}

#[tokio::test]
async fn early_hints_in_one_write_with_the_answer_follow_a_large_pipelined_response() {
    let (app, sidecar) = start_with_tls().await;
    let large = "x".repeat(8 * MIB);
    app.serve("/large", Answer::cacheable(large.clone()));
    for mut client in [Raw::connect(sidecar.http).await, Raw::connect_tls(sidecar.https()).await] {
        client.send(request("GET", "/large") + &request("GET", "/a")).await;

        let read = async {
            expect_final(&mut client, "stored", &large).await;
            client.expect(HINTS).await;
            expect_final(&mut client, "no-freshness", "body").await;
        };
        let answer = async {
            let last = "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 4\r\n\r\nbody";
            app.next().await.raw([HINTS, last].concat()).await;
        };
        tokio::join!(read, answer);
    }
}

#[tokio::test]
async fn http10_and_http2_clients_get_only_the_final_answer() {
    let (app, sidecar) = start_with_tls().await;
    let hint_and_answer = async || {
        let mut exchange = app.next().await;
        exchange.raw(HINTS).await;
        exchange.answer(Answer::cacheable("body")).await;
    };
    let mut old = Raw::connect(sidecar.http).await;
    old.send("GET /old HTTP/1.0\r\nhost: localhost\r\n\r\n").await;
    hint_and_answer().await;
    expect_final(&mut old, "stored", "body").await;

    for protocol in [Protocol::H2, Protocol::TlsH2] {
        let client = sidecar.get("/a").over(protocol).send();
        hint_and_answer().await;
        let reply = client.reply().await;
        assert_eq!((reply.status, reply.text(), reply.header("link")), (200, "body", None));
    }
}

#[tokio::test]
async fn a_client_that_expects_100_gets_the_401_without_sending_its_body() {
    let (app, sidecar) = start().await;
    let mut client = Raw::connect(sidecar.http).await;
    client.send("PUT /a HTTP/1.1\r\nhost: localhost\r\nexpect: 100-continue\r\ncontent-length: 1000\r\n\r\n").await;
    let mut exchange = app.next().await;

    exchange.raw("HTTP/1.1 401 Unauthorized\r\ncontent-length: 2\r\n\r\nno").await;

    let mut head = client.head().await;
    if head.starts_with("http/1.1 100") {
        head = client.head().await;
    }
    assert!(head.starts_with("http/1.1 401"), "{head}");
    client.expect("no").await;
}

#[tokio::test]
async fn trailers_are_stored_and_replayed() {
    let (app, sidecar) = start().await;
    let get = |protocol| sidecar.get("/a").over(protocol).header("te", "trailers");
    let leader = get(Protocol::H1).send();
    let mut fetch = app.next().await;
    fetch.start(Answer::cacheable("body").header("trailer", "x-sum")).await;

    fetch.raw("0\r\nx-sum: 7\r\n\r\n").await;

    assert_eq!(leader.reply().await.trailers["x-sum"], "7");
    sidecar.settle().await;
    for protocol in Protocol::PLAIN {
        let hit = get(protocol).await;
        assert_eq!((hit.outcome().as_str(), hit.text(), hit.header("x-sum")), ("hit", "body", None));
        assert_eq!(hit.trailers["x-sum"], "7", "{protocol:?}");
    }
    assert_eq!(sidecar.get("/a").await.text(), "body");
}

#[tokio::test]
async fn a_grpc_status_reaches_the_client_in_trailers_or_in_a_bare_head() {
    let (app, sidecar) = start().await;
    let call = || sidecar.call("POST", "/shop.Cart/Add").over(Protocol::H2).header("te", "trailers").send();
    let grpc = |body| Answer::ok(body).header("content-type", "application/grpc");

    let client = call();
    app.next().await.answer(grpc("").header("grpc-status", 5)).await;
    assert_eq!(client.reply().await.header("grpc-status").unwrap(), "5");

    let client = call();
    let mut exchange = app.next().await;
    exchange.start(grpc("message")).await;
    exchange.raw("0\r\ngrpc-status: 9\r\n\r\n").await;
    assert_eq!(client.reply().await.trailers["grpc-status"], "9");
}

fn request(method: &str, target: &str) -> String {
    format!("{method} {target} HTTP/1.1\r\nhost: localhost\r\n\r\n")
}

async fn expect_final(client: &mut Raw, outcome: &str, body: &str) {
    let head = client.head().await;
    assert!(head.contains(" 200 ok\r\n") && head.contains(outcome) && !head.contains("link:"), "{head}");
    client.expect(body).await;
}
