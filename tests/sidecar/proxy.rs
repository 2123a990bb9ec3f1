//! What crosses the sidecar, in both directions.

use ringcache_harness::{Answer, KIB, MIB, Protocol, Raw, payload};

use crate::{start, start_with_tls};

#[tokio::test]
async fn a_large_request_and_its_answer_cross_intact_over_every_protocol() {
    let (app, sidecar) = start_with_tls().await;
    let body = payload(MIB);
    for protocol in Protocol::ALL {
        let client = sidecar.call("PUT", "/a?b=%20c").over(protocol).header("x-asked", "yes").body(body.clone()).send();

        let mut exchange = app.next().await;
        assert_eq!((exchange.request.method.as_str(), exchange.request.target.as_str()), ("PUT", "/a?b=%20c"));
        assert_eq!(exchange.request.header("host").unwrap(), "localhost");
        assert_eq!(exchange.request.header("x-asked").unwrap(), "yes");
        let answer = Answer::ok(exchange.body().await).status(201).header("x-answered", "yes");
        let ((), reply) = tokio::join!(exchange.answer(answer), client.reply());

        assert_eq!((reply.status, reply.header("x-answered").unwrap().as_str()), (201, "yes"));
        reply.assert_body(&body);
    }
}

#[tokio::test]
async fn bodies_stream_in_both_directions_at_once() {
    let (app, sidecar) = start_with_tls().await;
    for protocol in Protocol::ALL {
        let (upload, client) = sidecar.call("POST", "/chat").over(protocol).upload();
        upload.send("1").await;
        let mut exchange = app.next().await;
        assert_eq!(exchange.receive().await.unwrap(), b"1");
        exchange.start(Answer::ok("one ")).await;
        let mut client = client.reader().await;
        client.expect("one ").await;

        upload.send("2").await;
        drop(upload);
        assert_eq!(exchange.body().await, b"2");
        exchange.finish("two").await;

        assert_eq!(client.reply().await.text(), "one two");
    }
}

#[tokio::test]
async fn hop_by_hop_fields_stop_at_the_sidecar() {
    let (app, sidecar) = start().await;
    let hops = [("connection", "x-hop"), ("x-hop", "1"), ("keep-alive", "timeout=5"), ("proxy-connection", "close")];
    app.serve("/a", hops.iter().fold(Answer::cacheable("body"), |answer, (name, value)| answer.header(name, value)));

    for method in ["POST", "GET", "GET"] {
        let reply = hops.iter().fold(sidecar.call(method, "/a"), |call, (name, value)| call.header(name, value)).await;

        let seen = app.requests().pop().unwrap();
        for (name, _) in hops {
            assert_eq!((seen.header(name), reply.header(name)), (None, None), "{name} in a {method}");
        }
    }
}

#[tokio::test]
async fn the_app_learns_the_client_the_scheme_and_the_protocol() {
    let (app, sidecar) = start_with_tls().await;
    app.serve("/", Answer::cacheable("body"));
    for protocol in Protocol::ALL {
        sidecar.get(&format!("/{protocol:?}")).over(protocol).await;

        let seen = app.requests().pop().unwrap();
        assert_eq!(seen.header("x-forwarded-for").unwrap(), "127.0.0.1");
        assert_eq!(seen.header("x-forwarded-proto").unwrap(), protocol.scheme());
        assert_eq!(seen.header("via").unwrap(), if protocol.is_h2() { "2 ringcache" } else { "1.1 ringcache" });
    }
}

#[tokio::test]
async fn the_fields_of_earlier_proxies_are_kept_and_extended() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::cacheable("body").header("cache-status", "inner; hit"));

    let call = sidecar.get("/a").header("x-forwarded-for", "192.0.2.1").header("x-forwarded-for", "192.0.2.2");
    let reply = call.header("x-forwarded-proto", "https").header("via", "1.1 edge").await;

    let seen = &app.requests()[0];
    assert_eq!(seen.header("x-forwarded-for").unwrap(), "192.0.2.1, 192.0.2.2, 127.0.0.1");
    assert_eq!(seen.header("x-forwarded-proto").unwrap(), "https");
    assert_eq!(seen.header("via").unwrap(), "1.1 edge, 1.1 ringcache");
    assert_eq!(reply.cache_status(), "inner; hit, ringcache; fwd=uri-miss; stored");
}

#[tokio::test]
async fn http2_cookie_fields_reach_the_app_as_one_line() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::ok("body"));

    sidecar.get("/a").over(Protocol::H2).header("cookie", "a=1").header("cookie", "b=2").header("cookie", "c=3").await;

    assert_eq!(app.requests()[0].header("cookie").unwrap(), "a=1; b=2; c=3");
}

#[tokio::test]
async fn many_fields_and_a_large_cookie_are_served() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::ok("body"));
    let cookie = format!("id={}", "c".repeat(32 * KIB));
    for protocol in Protocol::PLAIN {
        let call = sidecar.get("/a").over(protocol).header("cookie", &cookie);

        let reply = (0..150).fold(call, |call, number| call.header(&format!("x-{number}"), number)).await;

        assert_eq!(reply.status, 200, "{protocol:?}");
        let seen = app.requests().pop().unwrap();
        assert_eq!((seen.header("x-149").unwrap().as_str(), &seen.header("cookie").unwrap()), ("149", &cookie));
    }
}

#[tokio::test]
async fn an_upgrade_becomes_a_tunnel_even_where_a_get_is_cached() {
    let (app, sidecar) = start().await;
    let page = sidecar.get("/ws").send();
    app.next().await.answer(Answer::cacheable("page")).await;
    assert_eq!(page.reply().await.outcome(), "leader");
    let mut client = Raw::connect(sidecar.http).await;

    client.send("GET /ws HTTP/1.1\r\nHost: localhost\r\nConnection: keep-alive, Upgrade\r\n").await;
    client.send("Upgrade: websocket\r\n\r\n").await;
    let mut exchange = app.next().await;
    assert_eq!(exchange.request.header("upgrade").unwrap(), "websocket");
    exchange
        .start(Answer::ok("hello").status(101).header("connection", "upgrade").header("upgrade", "websocket"))
        .await;

    let (head, mut server) = (client.head().await, exchange.into_raw());
    assert!(head.starts_with("http/1.1 101") && head.contains("upgrade: websocket"), "{head}");
    client.expect("hello").await;
    client.send("ping").await;
    server.expect("ping").await;
    drop(server);
    assert_eq!(client.rest().await, "");
}

#[tokio::test]
async fn pipelined_and_http10_requests_are_answered_in_order() {
    let (app, sidecar) = start().await;
    app.route("/", |request| Answer::cacheable(format!("<{}>", request.target)));
    let mut client = Raw::connect(sidecar.http).await;

    client.send("GET /1 HTTP/1.1\r\nHost: localhost\r\n\r\nGET /2 HTTP/1.0\r\nHost: localhost\r\n\r\n").await;

    client.head().await;
    client.expect("</1>").await;
    assert!(client.rest().await.ends_with("\r\n\r\n</2>"));
}

#[tokio::test]
async fn a_malformed_request_is_refused_and_never_reaches_the_app() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::cacheable("body"));
    for request in [
        "not http at all\r\n\r\n",
        "POST /a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n",
        "GET /a HTTP/1.1\r\nHost: one.test\r\nHost: two.test\r\n\r\n",
    ] {
        let mut client = Raw::connect(sidecar.http).await;
        client.send(request).await;

        let head = client.head().await;
        assert!(head.starts_with("http/1.1 400"), "{request:?} got {head}");
    }
    assert!(app.requests().is_empty());
    assert_eq!(sidecar.get("/a").await.text(), "body");
}
