//! What reaches the app of a request's framing, target and fields.

use std::net::{Ipv4Addr, Ipv6Addr};

use ringcache_harness::{Answer, App, Port, Protocol, Raw, Sidecar};

use crate::{ringcache, start, start_with};

const CHUNKED: &str = "POST /a HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n";

async fn send(sidecar: &Sidecar, request: impl AsRef<[u8]>) -> Raw {
    let mut client = Raw::connect(sidecar.http).await;
    client.send(request).await;
    client
}

async fn status_of(sidecar: &Sidecar, request: impl AsRef<[u8]>) -> u16 {
    send(sidecar, request).await.head().await[9..12].parse().unwrap()
}

fn get(target: &[u8]) -> Vec<u8> {
    [b"GET ", target, b" HTTP/1.1\r\nhost: localhost\r\n\r\n"].concat()
}

#[tokio::test]
async fn a_length_beside_chunking_is_dropped_and_nothing_after_the_request_is_read() {
    let (app, sidecar) = start().await;
    app.serve("/next", Answer::ok("next"));
    for framing in
        ["content-length: 3\r\ntransfer-encoding: chunked", "transfer-encoding: chunked\r\ncontent-length: 3"]
    {
        let first = format!("POST /a HTTP/1.1\r\nhost: localhost\r\n{framing}\r\n\r\n5\r\nhello\r\n0\r\n\r\n");
        let client = send(&sidecar, [first.into_bytes(), get(b"/next")].concat()).await;

        let mut exchange = app.next().await;
        assert_eq!(exchange.request.header("content-length"), None);
        assert_eq!(exchange.body().await, b"hello");
        exchange.answer(Answer::ok("done")).await;

        assert!(client.rest().await.ends_with("\r\n\r\ndone"), "{framing}");
    }
    assert_eq!(app.count("/next"), 0);
}

#[tokio::test]
async fn ambiguous_framing_never_reaches_the_app() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::ok("body"));
    for (fields, status) in [
        ("content-length: 5\r\ncontent-length: 6", 400),
        ("content-length: 5, 6", 400),
        ("content-length: +5", 400),
        ("content-length : 5", 400),
        ("x-folded: a\r\n content-length: 5", 400),
        ("transfer-encoding: chunked, gzip", 400),
        ("transfer-encoding: gzip", 400),
        ("transfer-encoding: gzip, chunked", 501),
        ("transfer-encoding: chunked\r\ntransfer-encoding: chunked", 501),
    ] {
        let request = format!("POST /a HTTP/1.1\r\nhost: localhost\r\n{fields}\r\n\r\n0\r\n\r\n");
        assert_eq!(status_of(&sidecar, request).await, status, "{fields}");
    }
    assert_eq!(status_of(&sidecar, "POST /a HTTP/1.0\r\ntransfer-encoding: chunked\r\n\r\n0\r\n\r\n").await, 400);
    assert_eq!(sidecar.get("/a").over(Protocol::H2).header("host", "other.test").await.status, 400);
    assert!(app.requests().is_empty());
    assert_eq!(sidecar.get("/a").over(Protocol::H2).header("host", "localhost").await.status, 200);
}

#[tokio::test]
async fn a_head_that_cannot_be_read_is_counted_like_any_malformed_request() {
    let (_app, sidecar) = start().await;
    assert_eq!(status_of(&sidecar, "GET / HTTP/1.1\r\n\r\n").await, 400);
    assert_eq!(status_of(&sidecar, get(b"/a b")).await, 400);
    assert_eq!(status_of(&sidecar, get(&[b'/'; 70_000])).await, 431);

    let malformed = r#"ringcache_requests_total{outcome="bypass",reason="malformed"}"#;
    sidecar.until_metrics(&[(malformed, 3), (r#"ringcache_responses_total{class="4xx"}"#, 3)]).await;
}

#[tokio::test]
async fn two_equal_lengths_reach_the_app_as_one() {
    let (app, sidecar) = start().await;
    let _client =
        send(&sidecar, "PUT /a HTTP/1.1\r\nhost: a\r\ncontent-length: 2\r\ncontent-length: 2\r\n\r\nhi").await;
    assert_eq!(app.next().await.body().await, b"hi");
}

#[tokio::test]
async fn an_aborted_upload_never_looks_whole_to_the_app() {
    let (app, sidecar) = start().await;
    for protocol in Protocol::PLAIN {
        let (upload, client) = sidecar.call("POST", "/a").over(protocol).upload();
        upload.send("part").await;
        let mut exchange = app.next().await;
        exchange.receive().await;

        drop(client);

        assert!(!exchange.body_is_whole().await, "{protocol:?}");
    }
    sidecar.until("appRequests", 0).await;
}

#[tokio::test]
async fn a_malformed_chunk_gets_400_and_is_an_error_for_the_app() {
    let (app, sidecar) = start().await;
    let mut client = send(&sidecar, format!("{CHUNKED}4\r\npart\r\n")).await;
    let mut exchange = app.next().await;

    client.send("no size\r\n").await;

    assert!(!exchange.body_is_whole().await);
    let head = client.head().await;
    assert!(head.starts_with("http/1.1 400") && head.contains("detail=upload-failed"), "{head}");
}

#[tokio::test]
async fn http10_is_served_with_or_without_a_host_and_never_in_chunks() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::ok("body").chunked());
    for (field, host) in [("host: shop\r\n", "shop".to_owned()), ("", app.addr().to_string())] {
        let answer = send(&sidecar, format!("GET /a HTTP/1.0\r\n{field}\r\n")).await.try_rest().await.unwrap();

        assert!(answer.ends_with("\r\n\r\nbody") && !answer.contains("chunked"), "{answer}");
        assert_eq!(app.requests().pop().unwrap().header("host"), Some(host));
    }
}

#[tokio::test]
async fn a_body_that_is_cut_off_is_a_reset_for_an_http10_client() {
    let (app, sidecar) = start().await;
    for answer in [Answer::cacheable("part"), Answer::ok("part")] {
        let mut client = send(&sidecar, "GET /a HTTP/1.0\r\n\r\n").await;
        let mut exchange = app.next().await;
        exchange.start(answer).await;
        client.head().await;
        client.expect("part").await;

        drop(exchange);

        assert_eq!(client.try_rest().await.unwrap_err().kind(), std::io::ErrorKind::ConnectionReset);
    }
}

#[tokio::test]
async fn ipv6_works_on_both_sides() {
    let app = App::start_on(&Port::on(Ipv6Addr::LOCALHOST.into()));
    app.serve("/a", Answer::cacheable("body"));
    let addresses = ["--upstream", &app.addr().to_string(), "--listen", "[::1]:0", "--admin-listen", "127.0.0.1:0"];
    let sidecar = ringcache().args(addresses).start().await;

    assert_eq!(status_of(&sidecar, "GET /a HTTP/1.1\r\nhost: [::1]:8080\r\n\r\n").await, 200);

    let seen = &app.requests()[0];
    assert_eq!(seen.header("host").unwrap(), "[::1]:8080");
    assert_eq!(seen.header("x-forwarded-for").unwrap(), "::1");
}

#[tokio::test]
async fn targets_reach_the_app_as_sent() {
    let (app, sidecar) = start().await;
    app.serve("", Answer::ok(""));
    for target in ["//a/../b/./", "/%2f%2F%zz%", "/a?", "/a?b=1&b=2&&", "/a;b|c^[]\\", "/{\"a\"}?{b}|[]^`", "/é?é"] {
        assert_eq!(status_of(&sidecar, get(target.as_bytes())).await, 200, "{target}");
        assert_eq!(app.requests().pop().unwrap().target, target);
    }
    assert_eq!(status_of(&sidecar, "OPTIONS * HTTP/1.1\r\nhost: localhost\r\n\r\n").await, 200);
    assert_eq!(app.count("*"), 1);
}

#[tokio::test]
async fn a_fragment_is_dropped_and_an_absolute_target_becomes_a_host_and_a_path() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::ok(""));

    assert_eq!(status_of(&sidecar, get(b"http://LocalHost/a?b#c")).await, 200);

    let seen = &app.requests()[0];
    assert_eq!((seen.target.as_str(), seen.header("host").unwrap().as_str()), ("/a?b", "localhost"));
}

#[tokio::test]
async fn a_host_with_capitals_reaches_the_app_once_in_lower_case() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::ok(""));
    for protocol in Protocol::PLAIN {
        sidecar.get("/a").over(protocol).host("Shop.Test").await;
        assert_eq!(app.requests().pop().unwrap().header("host").unwrap(), "shop.test");
    }
}

#[tokio::test]
async fn a_target_with_a_forbidden_byte_gets_400() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::ok(""));
    let mut refused = Vec::new();
    for prefix in ["/a", "/?a"] {
        let mut bytes = Vec::new();
        for byte in (0x1f..=0x7f).chain([0xff]) {
            if status_of(&sidecar, get(&[prefix.as_bytes(), &[byte, b'b']].concat())).await == 400 {
                bytes.push(byte);
            }
        }
        refused.push(bytes.escape_ascii().to_string());
    }
    assert_eq!(refused, [r"\x1f <>`\x7f\xff", r#"\x1f \"<>\x7f\xff"#]);
}

#[tokio::test]
async fn repeated_fields_keep_their_lines_and_order_and_names_are_lowered() {
    let (app, sidecar) = start().await;
    let client =
        send(&sidecar, "GET /a HTTP/1.1\r\nHost: a\r\nX-A: 2\r\nX-B:\r\nX-A: 1\r\nConnection: close\r\n\r\n").await;

    let mut exchange = app.next().await;
    exchange.raw("HTTP/1.1 200 Fine\r\nSet-Cookie: b=2\r\nSet-Cookie: a=1\r\nContent-Length: 0\r\n\r\n").await;

    assert_eq!(exchange.request.headers.get_all("x-a").iter().collect::<Vec<_>>(), ["2", "1"]);
    assert_eq!(exchange.request.header("x-b").unwrap(), "");
    let answer = client.rest().await;
    assert!(answer.starts_with("HTTP/1.1 200 OK\r\n"), "{answer}");
    assert!(answer.contains("set-cookie: b=2\r\nset-cookie: a=1\r\n"), "{answer}");
}

#[tokio::test]
async fn a_client_that_shuts_down_its_sending_side_has_left() {
    let (app, sidecar) = start().await;
    let mut client = send(&sidecar, "GET /a HTTP/1.1\r\nhost: a\r\nauthorization: a\r\n\r\n").await;
    let exchange = app.next().await;

    client.shut_down().await;

    exchange.closed().await;
    assert_eq!(client.rest().await, "");
}

#[tokio::test]
async fn an_upgrade_to_h2c_is_ignored() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::ok("body"));
    let fields = "connection: upgrade, http2-settings\r\nupgrade: h2c\r\nhttp2-settings: AAMAAABk";

    assert_eq!(status_of(&sidecar, format!("GET /a HTTP/1.1\r\nhost: a\r\n{fields}\r\n\r\n")).await, 200);

    let seen = &app.requests()[0];
    assert_eq!((seen.header("upgrade"), seen.header("http2-settings")), (None, None));
}

#[tokio::test]
async fn only_trusted_proxies_may_send_forwarding_fields() {
    let (app, sidecar) = start_with("trustedProxies: [127.0.0.2/31]").await;
    app.serve("/a", Answer::ok("body"));
    let claims = ["forwarded", "x-forwarded-host", "x_forwarded_host", "x-real-ip"];
    let ask = async |source: u8| {
        let call = sidecar.get("/a").source(Ipv4Addr::new(127, 0, 0, source));
        let call = call.header("x-forwarded-for", "192.0.2.1").header("x-forwarded-proto", "https");
        claims.iter().fold(call, |call, name| call.header(name, "claim")).await;
        let seen = app.requests().pop().unwrap();
        let kept = claims.iter().filter(|name| seen.header(name).is_some()).count();
        format!("{} {} {kept}", seen.header("x-forwarded-for").unwrap(), seen.header("x-forwarded-proto").unwrap())
    };

    assert_eq!(ask(3).await, "192.0.2.1, 127.0.0.3 https 4");
    assert_eq!(ask(4).await, "127.0.0.4 http 0");
    sidecar.reconfigure("trustedProxies: []").await;
    assert_eq!(ask(3).await, "127.0.0.3 http 0");
}

#[tokio::test]
async fn connect_goes_to_the_app_which_may_refuse_it_or_open_a_tunnel() {
    let (app, sidecar) = start().await;
    let named = Port::default();
    let request = format!("CONNECT {0} HTTP/1.1\r\nhost: {0}\r\n\r\n", named.addr());
    let mut client = send(&sidecar, &request).await;
    app.next().await.answer(Answer::ok("").status(405)).await;
    assert!(client.head().await.starts_with("http/1.1 405"));

    let mut client = send(&sidecar, &request).await;
    let exchange = app.next().await;
    assert_eq!(exchange.request.target, named.addr().to_string());
    let mut server = exchange.into_raw();
    server.send("HTTP/1.1 200 OK\r\n\r\nhello").await;

    assert!(client.head().await.starts_with("http/1.1 200"));
    client.expect("hello").await;
    client.send("ping").await;
    server.expect("ping").await;
}
