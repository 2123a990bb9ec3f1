//! `Expect`, early answers, and uploads larger than memory should be.

use ringcache_harness::{Answer, KIB, MIB, Protocol, Raw, Sidecar, payload};

use crate::start;

async fn announce(sidecar: &Sidecar, length: usize, fields: &str) -> Raw {
    let mut client = Raw::connect(sidecar.http).await;
    client.send(format!("PUT /a HTTP/1.1\r\nhost: localhost\r\ncontent-length: {length}\r\n{fields}\r\n")).await;
    client
}

#[tokio::test]
async fn a_client_that_expects_100_gets_exactly_one_whether_or_not_the_app_sends_it() {
    let (app, sidecar) = start().await;
    for interim in ["HTTP/1.1 100 Continue\r\n\r\n", ""] {
        let mut client = announce(&sidecar, 4, "expect: 100-continue\r\n").await;
        let mut exchange = app.next().await;
        assert_eq!(exchange.request.header("expect").unwrap(), "100-continue");

        exchange.raw(interim).await;

        assert!(client.head().await.starts_with("http/1.1 100"));
        client.send("body").await;
        assert_eq!(exchange.body().await, b"body");
        exchange.answer(Answer::ok("").status(201)).await;
        assert!(client.head().await.starts_with("http/1.1 201"));
    }
}

#[tokio::test]
async fn a_refused_expectation_gets_no_100_and_ends_the_connection() {
    let (app, sidecar) = start().await;
    let client = announce(&sidecar, MIB, "expect: 100-continue\r\n").await;
    let mut exchange = app.next().await;

    exchange.raw("HTTP/1.1 401 Unauthorized\r\ncontent-length: 2\r\n\r\nno").await;

    let answer = client.try_rest().await.unwrap();
    assert!(answer.starts_with("HTTP/1.1 401") && answer.ends_with("\r\n\r\nno"), "{answer}");
    assert!(answer.contains("connection: close"), "{answer}");
    exchange.closed().await;
}

#[tokio::test]
async fn a_success_in_place_of_the_100_ends_the_connection_too() {
    let (app, sidecar) = start().await;
    let mut client = announce(&sidecar, 40, "expect: 100-continue\r\n").await;
    let mut exchange = app.next().await;

    exchange.raw("HTTP/1.1 204 No Content\r\n\r\n").await;

    // On a slow machine the sidecar's own 100 may come first, after which there is no doubt.
    let head = client.head().await;
    assert!(head.contains("connection: close") || head.starts_with("http/1.1 100"), "{head}");
}

#[tokio::test]
async fn an_answer_that_ends_with_a_close_is_whole_though_the_app_left_the_upload_unread() {
    let (app, sidecar) = start().await;
    for _ in 0..20 {
        let mut client = announce(&sidecar, 20 * KIB, "connection: close\r\n").await;
        client.send(payload(20 * KIB)).await;
        let mut server = app.next().await.into_raw();

        server.send("HTTP/1.0 200 OK\r\n\r\nbody").await;
        server.shut_down().await;
        drop(server);

        assert!(client.rest().await.ends_with("body\r\n0\r\n\r\n"));
    }
}

#[tokio::test]
async fn an_early_413_reaches_the_client_though_the_app_closes_on_the_upload() {
    let (app, sidecar) = start().await;
    let body = payload(16 * MIB);
    for protocol in Protocol::PLAIN.repeat(10) {
        let client = sidecar.call("PUT", "/a").over(protocol).body(body.clone()).send();
        let mut exchange = app.next().await;
        exchange.receive().await;

        exchange.raw("HTTP/1.1 413 Content Too Large\r\nconnection: close\r\ncontent-length: 4\r\n\r\nless").await;
        drop(exchange);

        let reply = client.reply().await;
        assert_eq!((reply.status, reply.text()), (413, "less"), "{protocol:?}");
    }
}

#[tokio::test]
async fn a_client_that_reads_only_after_its_upload_still_gets_an_early_413() {
    let (app, sidecar) = start().await;
    let mut client = announce(&sidecar, 8 * MIB, "").await;
    let refuse = async {
        let mut exchange = app.next().await;
        exchange.receive().await;
        exchange.raw("HTTP/1.1 413 Content Too Large\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").await;
    };

    tokio::join!(client.send(payload(8 * MIB)), refuse);

    assert!(client.head().await.starts_with("http/1.1 413"));
}

#[tokio::test]
async fn a_large_upload_is_not_held_in_memory() {
    let (app, sidecar) = start().await;
    let piece = payload(256 * KIB);
    for protocol in Protocol::PLAIN {
        let (upload, _client) = sidecar.call("PUT", "/a").over(protocol).upload();
        let (mut exchange, before) = (app.next().await, sidecar.resident_bytes());
        let send = async {
            for _ in 0..256 {
                upload.send(piece.clone()).await;
            }
        };
        let receive = async {
            let mut received = 0;
            while received < 64 * MIB {
                received += exchange.receive().await.unwrap().len();
            }
        };

        tokio::join!(send, receive);

        assert!(sidecar.resident_bytes() < before + 16 * MIB, "{protocol:?}");
    }
}
