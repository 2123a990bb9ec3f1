//! The fetch asks for the whole object; HEAD, Range and conditions are answered per client.

use ringcache_harness::{Answer, KIB, MIB, Protocol, payload};

use crate::{follow, start, start_with};

#[tokio::test]
async fn a_get_after_a_head_has_the_body() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::cacheable("body"));
    for protocol in Protocol::PLAIN {
        let target = format!("/{protocol:?}");

        let head = sidecar.call("HEAD", &target).over(protocol).await;
        assert_eq!((head.status, head.text()), (200, ""));
        assert_eq!(head.header("content-length").unwrap(), "4");

        assert_eq!(sidecar.get(&target).over(protocol).await.text(), "body");
        sidecar.settle().await;
        let head = sidecar.call("HEAD", &target).over(protocol).await;
        assert_eq!((head.text(), head.outcome().as_str()), ("", "hit"));
        assert_eq!(app.count(&target), 1);
    }
}

#[tokio::test]
async fn a_range_and_a_plain_get_share_one_fetch() {
    let (app, sidecar) = start().await;
    let ranged = sidecar.get("/a").header("range", "bytes=0-1").send();
    let fetch = app.next().await;
    let plain = follow(&sidecar, 1, "/a").await.remove(0);
    assert_eq!(fetch.request.header("range"), None);

    fetch.answer(Answer::cacheable("0123456789")).await;

    let (ranged, plain) = (ranged.reply().await, plain.reply().await);
    assert_eq!((ranged.status, ranged.text()), (206, "01"));
    assert_eq!(ranged.header("content-range").unwrap(), "bytes 0-1/10");
    assert_eq!((plain.status, plain.text()), (200, "0123456789"));
}

#[tokio::test]
async fn ranges_are_cut_from_the_stored_body() {
    let (app, sidecar) = start().await;
    let body = payload(300 * KIB);
    app.serve("/a", Answer::cacheable(body.clone()));
    let end = body.len();

    for (range, bytes) in [("-3", end - 3..end), ("1000-200000", 1000..200_001), ("70000-", 70_000..end)] {
        let reply = sidecar.get("/a").header("range", format!("bytes={range}")).await;
        assert_eq!(reply.status, 206, "{range}");
        reply.assert_body(&body[bytes]);
    }
    assert_eq!(sidecar.get("/a").header("range", "bytes=999999-").await.status, 416);
    assert_eq!(app.count("/a"), 1);
}

#[tokio::test]
async fn an_oversized_object_is_not_downloaded_for_its_tail() {
    let (app, sidecar) = start_with("capacity: 1Mi").await;
    let size = 100 * MIB;
    let client = sidecar.get("/big").header("range", "bytes=-4").send();
    let mut fetch = app.next().await;
    fetch.start(Answer::cacheable("").header("content-length", size)).await;

    let ranged = app.next().await;
    assert_eq!(ranged.request.header("range").unwrap(), "bytes=-4");
    let range = format!("bytes {}-{}/{size}", size - 4, size - 1);
    ranged.answer(Answer::cacheable("tail").status(206).header("content-range", range)).await;

    let reply = client.reply().await;
    assert_eq!((reply.status, reply.text()), (206, "tail"));
    fetch.closed().await;
    assert_eq!(sidecar.stat("entries").await, 0);
}

#[tokio::test]
async fn a_request_that_bypasses_keeps_its_method_range_and_conditions() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::ok("body"));

    let call = sidecar.call("HEAD", "/a").header("authorization", "Bearer secret");
    call.header("range", "bytes=0-1").header("if-none-match", "\"v1\"").await;

    let seen = &app.requests()[0];
    assert_eq!(seen.method, "HEAD");
    assert_eq!(seen.header("range").unwrap(), "bytes=0-1");
    assert_eq!(seen.header("if-none-match").unwrap(), "\"v1\"");
}

#[tokio::test]
async fn conditions_are_judged_per_client_on_a_cold_key_and_on_a_hit() {
    let (app, sidecar) = start().await;
    let modified = "Mon, 01 Jan 2001 00:00:00 GMT";
    app.serve("/", Answer::cacheable("body").header("etag", "\"v1\"").header("last-modified", modified));
    let cases = [
        ("if-none-match", "\"v0\", W/\"v1\"", (304, "")),
        ("if-none-match", "\"v0\"", (200, "body")),
        ("if-modified-since", modified, (304, "")),
        ("if-modified-since", "Sat, 01 Jan 2000 00:00:00 GMT", (200, "body")),
    ];
    for (number, (field, value, expected)) in cases.into_iter().enumerate() {
        for outcome in ["leader", "hit"] {
            let reply = sidecar.get(&format!("/{number}")).header(field, value).await;
            assert_eq!((reply.status, reply.text()), expected, "{field}: {value}");
            assert_eq!(reply.outcome(), outcome);
            sidecar.settle().await;
        }
    }
}

#[tokio::test]
async fn a_range_of_another_version_gets_the_whole_body() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::cacheable("body").header("etag", "\"v2\""));
    let resume = |etag| sidecar.get("/a").header("range", "bytes=2-").header("if-range", etag);

    assert_eq!(resume("\"v1\"").await.text(), "body");
    assert_eq!(resume("\"v2\"").await.text(), "dy");
}
