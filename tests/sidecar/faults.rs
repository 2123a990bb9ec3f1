//! An app that is away or broken, and a sidecar that is leaving.

use ringcache_harness::{Answer, App, ErrorCode, Frame, Frames, Port, Protocol, Raw, Sidecar, replies};

use crate::{follow, lead, prime, ringcache, start, start_with};

fn stale() -> Answer {
    Answer::ok("old").header("cache-control", "max-age=1, stale-if-error=600").header("age", 5)
}

/// The client's end and the app's end of an upgraded connection.
pub async fn tunnel(app: &App, sidecar: &Sidecar) -> (Raw, Raw) {
    let fields = "connection: upgrade\r\nupgrade: websocket\r\n\r\n";
    let mut near = Raw::connect(sidecar.http).await;
    near.send(format!("GET /ws HTTP/1.1\r\nhost: localhost\r\n{fields}")).await;
    let mut far = app.next().await.into_raw();
    far.send(format!("HTTP/1.1 101 Switching Protocols\r\n{fields}")).await;
    assert!(near.head().await.starts_with("http/1.1 101"));
    (near, far)
}

#[tokio::test]
async fn the_first_request_after_the_app_starts_or_restarts_is_served() {
    let port = Port::default();
    let sidecar = ringcache().upstream(port.addr()).start().await;
    for _ in 0..3 {
        for protocol in Protocol::PLAIN {
            let reply = sidecar.get("/a").over(protocol).await;
            assert_eq!((reply.status, reply.outcome().as_str()), (502, "app-unreachable"));
            assert_eq!(reply.header("cache-control").unwrap(), "no-store");
        }

        let app = App::start_on(&port);
        app.serve("/a", Answer::ok("body"));

        assert_eq!(sidecar.call("POST", "/a").body("order").await.text(), "body");
        assert_eq!(sidecar.get("/a").await.text(), "body");
        app.stop().await;
    }
    sidecar.until_logged("app-unreachable").await;
}

#[tokio::test]
async fn while_the_app_restarts_fresh_and_permitted_stale_entries_are_served() {
    let port = Port::default();
    let (app, sidecar) = (App::start_on(&port), ringcache().upstream(port.addr()).start().await);
    prime(&app, &sidecar, "/fresh", Answer::cacheable("fresh")).await;
    prime(&app, &sidecar, "/stale", stale()).await;

    app.stop().await;

    assert_eq!(sidecar.get("/fresh").await.outcome(), "hit");
    let reply = sidecar.get("/stale").await;
    assert_eq!((reply.text(), reply.outcome().as_str()), ("old", "app-unreachable"));
    let app = App::start_on(&port);
    app.serve("/stale", Answer::cacheable("new"));
    assert_eq!(sidecar.get("/stale").await.text(), "new");
}

#[tokio::test]
async fn an_app_that_hangs_gives_504_or_a_stale_entry_and_is_hung_up_on() {
    let (app, sidecar) = start_with("capacity: 64Mi").await;
    prime(&app, &sidecar, "/stale", stale()).await;
    sidecar.reconfigure("capacity: 64Mi\nappTimeout: 500ms").await;
    for (method, target, status) in [("GET", "/a", 504), ("POST", "/a", 504), ("GET", "/stale", 200)] {
        let (client, hung) = (sidecar.call(method, target).send(), app.next().await);

        let reply = client.reply().await;

        assert_eq!((reply.status, reply.outcome().as_str()), (status, "app-timeout"), "{method} {target}");
        hung.closed().await;
    }
    sidecar.until("appRequests", 0).await;
}

#[tokio::test]
async fn a_reset_or_garbage_fails_the_herd_with_502_and_the_next_request_is_served() {
    let (app, sidecar) = start().await;
    let ok = "HTTP/1.1 200 OK\r\ncache-control: max-age=3600\r\n";
    for garbage in [
        String::new(),
        "\0\0\0\x04\0\0\0\0\0".to_owned(),
        "HTTP/1.1 20 OK\r\n\r\n".to_owned(),
        "HTTP/1.1 101 Switching Protocols\r\nupgrade: unasked\r\n\r\n".to_owned(),
        ok.to_owned(),
        format!("{ok}no colon\r\n\r\n"),
        format!("{ok}content-length: -1\r\n\r\n"),
        format!("{ok}content-length: 1\r\ncontent-length: 2\r\n\r\nab"),
    ] {
        let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;
        let followers = follow(&sidecar, 3, "/a").await;

        fetch.raw(&garbage).await;
        fetch.reset();

        for reply in replies(followers.into_iter().chain([leader])).await {
            assert_eq!((reply.status, reply.outcome().as_str()), (502, "app-failed"), "{garbage:?}");
        }
        sidecar.settle().await;
    }
    prime(&app, &sidecar, "/a", Answer::cacheable("body")).await;
}

#[tokio::test]
async fn bytes_after_an_answer_never_become_the_answer_to_the_next_request() {
    let (app, sidecar) = start().await;
    let (client, mut fetch) = lead(&app, &sidecar, "/a").await;
    app.serve("/b", Answer::ok("right"));

    fetch.raw("HTTP/1.1 200 OK\r\ncontent-length: 1\r\n\r\naHTTP/1.1 200 OK\r\ncontent-length: 5\r\n\r\nwrong").await;

    assert_eq!(client.reply().await.text(), "a");
    assert_eq!(sidecar.get("/b").await.text(), "right");
}

#[tokio::test]
async fn a_drain_and_sigterm_send_goaway_and_let_streams_and_tunnels_finish() {
    for drain_first in [true, false] {
        let (app, sidecar) = start().await;
        let (mut near, mut far) = tunnel(&app, &sidecar).await;
        let mut client = Frames::connect(sidecar.http).await;
        client.send(Frame::get(1, "/a")).await;
        let exchange = app.next().await;

        if drain_first {
            assert!(sidecar.call_admin("POST", "/drain").await.status < 300);
        } else {
            sidecar.terminate();
        }

        assert_eq!(client.until(Frame::GOAWAY).await.error_code(), ErrorCode::NO_ERROR);
        exchange.answer(Answer::ok("late")).await;
        assert!(client.rest().await.iter().any(|frame| frame.kind == Frame::DATA && frame.payload == b"late"));
        if drain_first {
            sidecar.terminate();
        }
        sidecar.until_logged("finishing the requests").await;
        near.send("ping").await;
        far.expect("ping").await;
        far.send("pong").await;
        drop(far);
        assert_eq!(near.rest().await, "pong");
        let exit = sidecar.exit().await;
        assert_eq!((exit.code, exit.stderr.contains("cutting off")), (Some(0), false), "{}", exit.stderr);
    }
}
