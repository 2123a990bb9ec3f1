//! An app that speaks HTTP/2.

use ringcache_harness::{Call, ErrorCode, Frame, Frames, H2App, MIB, Port, Protocol, Sidecar, payload, replies};

use crate::{follow, ringcache};

const FRESH: (&str, &str) = ("cache-control", "max-age=3600");
const GRPC: (&str, &str) = ("content-type", "application/grpc");

async fn start_with(config: &str) -> (Port, H2App, Sidecar) {
    let port = Port::default();
    let (app, sidecar) = (H2App::start_on(&port), ringcache().upstream(port.addr()).config(config).start().await);
    (port, app, sidecar)
}

async fn start() -> (Port, H2App, Sidecar) {
    start_with("appProtocol: HTTP2").await
}

fn grpc(sidecar: &Sidecar) -> Call {
    sidecar.call("POST", "/shop.Cart/Add").over(Protocol::H2).header(GRPC.0, GRPC.1).header("te", "trailers")
}

#[tokio::test]
async fn a_herd_causes_one_fetch_which_outlives_its_leader_and_is_stored() {
    let (_port, app, sidecar) = start().await;
    let (leader, fetch) = (sidecar.get("/a?b").send(), app.next().await);
    assert_eq!(fetch.request.uri(), "http://localhost/a?b");
    let followers = follow(&sidecar, 10, "/a?b").await;
    drop(leader);
    sidecar.until("connections", 10).await;

    fetch.answer(&[FRESH], payload(MIB));

    replies(followers).await.iter().for_each(|reply| reply.assert_body(&payload(MIB)));
    sidecar.settle().await;
    for protocol in Protocol::PLAIN {
        let reply = sidecar.get("/a?b").over(protocol).await;
        assert_eq!(reply.outcome(), "hit");
        reply.assert_body(&payload(MIB));
    }
}

#[tokio::test]
async fn grpc_needs_no_setting_and_keeps_its_trailers_even_after_a_length() {
    let (_port, app, sidecar) = start_with("capacity: 64Mi").await;
    for message in ["reply", ""] {
        let (client, mut call) = (grpc(&sidecar).body("ask").send(), app.next().await);
        assert_eq!(call.request.headers()["te"], "trailers");
        assert_eq!(call.receive().await.unwrap().unwrap(), "ask");

        call.start(&[GRPC, ("content-length", &message.len().to_string())]);
        call.send(message);
        call.finish(&[("grpc-status", "0")]);

        let reply = client.reply().await;
        assert_eq!(reply.text(), message);
        assert_eq!(reply.trailers.get("grpc-status").map(|status| status.as_bytes()), Some(&b"0"[..]), "{message:?}");
    }
}

#[tokio::test]
async fn a_grpc_error_in_a_bare_head_reaches_a_client_that_is_still_sending() {
    let (_port, app, sidecar) = start().await;
    let (_upload, client) = grpc(&sidecar).upload();

    app.next().await.answer_with_head(&[GRPC, ("grpc-status", "12")]);

    let reply = client.reply().await;
    assert_eq!((reply.header("grpc-status").unwrap().as_str(), reply.text()), ("12", ""));
}

#[tokio::test]
async fn grpc_streams_both_ways_at_once() {
    let (_port, app, sidecar) = start().await;
    let (upload, client) = grpc(&sidecar).upload();
    let mut call = app.next().await;
    call.start(&[GRPC]);
    let mut client = client.reader().await;

    for message in ["one", "two"] {
        upload.send(message).await;
        let echo = call.receive().await.unwrap().unwrap();
        call.send(echo);
        client.expect(message).await;
    }
    drop(upload);

    while let Some(piece) = call.receive().await {
        assert_eq!(piece.unwrap(), "");
    }
    call.finish(&[("grpc-status", "0")]);
    assert_eq!(client.reply().await.trailers["grpc-status"], "0");
}

#[tokio::test]
async fn a_client_that_cancels_or_leaves_an_open_stream_is_an_error_for_the_app() {
    let (_port, app, sidecar) = start().await;
    for cancels in [true, false] {
        let mut client = Frames::connect(sidecar.http).await;
        client.send(Frame::post(1, "/a")).await;
        let mut call = app.next().await;
        call.start(&[GRPC]);
        client.until(Frame::HEADERS).await;

        if cancels {
            client.send(Frame::cancel(1)).await;
        } else {
            drop(client);
        }

        assert!(matches!(call.receive().await, Some(Err(_))), "cancels: {cancels}");
        sidecar.until("appRequests", 0).await;
    }
}

#[tokio::test]
async fn a_stream_that_is_reset_in_its_body_is_an_error_for_every_client_and_is_not_stored() {
    let (_port, app, sidecar) = start().await;
    for code in [ErrorCode::INTERNAL_ERROR, ErrorCode::CANCEL, ErrorCode::NO_ERROR] {
        for fields in [&[FRESH][..], &[FRESH, ("content-length", "9")]] {
            let (leader, mut fetch) = (sidecar.get("/a").send(), app.next().await);
            fetch.start(fields);
            fetch.send("part");
            let mut readers = [leader.reader().await, sidecar.get("/a").over(Protocol::H2).send().reader().await];
            for reader in &mut readers {
                reader.expect("part").await;
            }

            fetch.reset(code);

            for reader in readers {
                assert!(reader.try_reply().await.is_err(), "{code:?} {fields:?}");
            }
            sidecar.settle().await;
            assert_eq!(sidecar.stat("entries").await, 0, "{code:?} {fields:?}");
        }
    }
}

#[tokio::test]
async fn a_stream_that_is_reset_before_its_head_gives_502() {
    let (_port, app, sidecar) = start().await;
    let client = grpc(&sidecar).body("ask").send();

    app.next().await.reset(ErrorCode::INTERNAL_ERROR);

    let reply = client.reply().await;
    assert_eq!((reply.status, reply.outcome().as_str()), (502, "app-failed"));
}

#[tokio::test]
async fn after_goaway_old_streams_finish_and_new_ones_take_a_new_connection() {
    let (_port, app, sidecar) = start().await;
    for method in ["GET", "POST"] {
        let mut connection = sidecar.connect(Protocol::H2).await;
        let old = connection.send(sidecar.get(&format!("/old/{method}")));
        let mut stream = app.next().await;
        app.go_away();
        // The head follows the GOAWAY, so the sidecar has seen both.
        stream.start(&[]);
        let old = old.reader().await;

        let new = connection.send(sidecar.call(method, "/new"));

        let exchange = app.next().await;
        assert_ne!(exchange.connection, stream.connection);
        exchange.answer(&[], "new");
        assert_eq!(new.reply().await.text(), "new");
        stream.send("old");
        stream.finish(&[]);
        assert_eq!(old.reply().await.text(), "old");
    }
}

#[tokio::test]
async fn a_client_connection_outlives_a_restart_of_the_app() {
    let (port, app, sidecar) = start().await;
    let mut connection = sidecar.connect(Protocol::H2).await;
    let (cut, _held) = (connection.send(grpc(&sidecar).body("ask")), app.next().await);

    app.stop().await;

    assert_eq!(cut.reply().await.outcome(), "app-failed");
    assert_eq!(connection.call(sidecar.get("/a")).await.outcome(), "app-unreachable");
    let app = H2App::start_on(&port);
    let client = connection.send(grpc(&sidecar).body("ask"));
    app.next().await.answer(&[GRPC], "back");
    assert_eq!(client.reply().await.text(), "back");
}

#[tokio::test]
async fn a_refused_stream_is_repeated_if_it_has_no_body_and_otherwise_refused_to_its_client() {
    let (_port, app, sidecar) = start().await;
    let client = sidecar.call("DELETE", "/a").send();
    app.next().await.reset(ErrorCode::REFUSED_STREAM);
    app.next().await.answer(&[], "gone");
    assert_eq!(client.reply().await.text(), "gone");

    let mut client = Frames::connect(sidecar.http).await;
    client.send(Frame::post(1, "/a")).await;
    app.next().await.reset(ErrorCode::REFUSED_STREAM);
    assert_eq!(client.until(Frame::RST_STREAM).await.error_code(), ErrorCode::REFUSED_STREAM);
}

#[tokio::test]
async fn a_get_that_the_app_resets_is_not_repeated() {
    let (_port, app, sidecar) = start().await;
    let mut connection = sidecar.connect(Protocol::H1).await;
    let answer_once = async { app.next().await.answer(&[], "first") };
    tokio::join!(connection.call(sidecar.get("/a")), answer_once);

    let reset = async { app.next().await.reset(ErrorCode::INTERNAL_ERROR) };
    assert_eq!(tokio::join!(connection.call(sidecar.get("/b")), reset).0.status, 502);
}

#[tokio::test]
async fn a_client_may_fill_its_window_with_tiny_messages_while_the_app_is_busy() {
    let (_port, app, sidecar) = start().await;
    let mut client = Frames::connect(sidecar.http).await;
    client.send(Frame::post(1, "/chat")).await;
    let _busy = app.next().await;

    client.send([Frame::data(1, b"8 bytes.").repeat(32_000), Frame::ping()].concat()).await;

    assert_eq!(client.until(Frame::PING).await.stream, 0);
}
