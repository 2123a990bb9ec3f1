//! Rules that change what tells one entry from another.

use ringcache_harness::{Answer, Protocol};
use serde_json::json;

use crate::rules::outcome;
use crate::{reflect, start_with};

const TIDY: &str = "rules: [{key: {dropQuery: [utm_*]}}, {key: {dropQuery: [gclid], sortQuery: true}}]";

#[tokio::test]
async fn queries_that_tidy_alike_share_an_entry_and_the_app_sees_the_tidied_one() {
    let (app, sidecar) = start_with(TIDY).await;
    app.route("/", |request| Answer::cacheable(request.target.clone()));

    for (sent, seen, outcome) in [
        ("/a?y=2&utm_source=mail&x=1", "/a?x=1&y=2", "leader"),
        ("/a?gclid&x=1&y=2", "/a?x=1&y=2", "hit"),
        ("/a?utm%5Fid=1", "/a", "leader"),
        ("/a", "/a", "hit"),
        ("/a?x=utm_id&gclid2=1", "/a?gclid2=1&x=utm_id", "leader"),
        ("/a?x=2&b=0&x=1", "/a?b=0&x=2&x=1", "leader"),
        ("/a?x=1&b=0&x=2", "/a?b=0&x=1&x=2", "leader"),
    ] {
        let reply = sidecar.get(sent).await;
        assert_eq!((reply.text(), reply.outcome().as_str()), (seen, outcome), "{sent}");
        sidecar.settle().await;
    }
}

#[tokio::test]
async fn a_header_in_the_key_gives_each_value_an_entry() {
    let (app, sidecar) = start_with("rules: [{key: {headers: [X-Tenant]}}]").await;
    app.route("/", |request| reflect(request, "x-tenant"));

    for outcome in ["leader", "hit"] {
        for tenant in ["one", "two", ""] {
            let call = sidecar.get("/a");
            let reply = if tenant.is_empty() { call } else { call.header("x-tenant", tenant) }.await;
            assert_eq!((reply.text(), reply.outcome().as_str()), (tenant, outcome));
            sidecar.settle().await;
        }
    }
}

#[tokio::test]
async fn only_the_named_cookies_reach_the_key_and_the_app() {
    let (app, sidecar) =
        start_with("rules: [{key: {cookies: []}}, {match: {path: /a}, key: {cookies: [lang, ab_*]}}]").await;
    app.route("/", |request| reflect(request, "cookie"));

    for (target, sent, seen, outcome) in [
        ("/a", "session=1; lang=de; ab_x=1", "ab_x=1; lang=de", "leader"),
        ("/a", "ab_x=1; lang=de; session=2", "ab_x=1; lang=de", "hit"),
        ("/a", "ab_x=1; lang=fr", "ab_x=1; lang=fr", "leader"),
        ("/a", "language=de", "", "leader"),
        ("/b", "lang=de", "", "leader"),
        ("/b", "lang=fr", "", "hit"),
    ] {
        let reply = sidecar.get(target).header("cookie", sent).await;
        assert_eq!((reply.text(), reply.outcome().as_str()), (seen, outcome), "{sent}");
        sidecar.settle().await;
    }
}

#[tokio::test]
async fn cookies_that_http_2_splits_into_lines_all_reach_the_rules() {
    let (app, sidecar) =
        start_with("rules: [{key: {cookies: [lang]}}, {match: {cookie: session}, bypass: true}]").await;
    app.route("/", |request| reflect(request, "cookie"));
    let split = |last| sidecar.get("/a").over(Protocol::H2).header("cookie", "other=1").header("cookie", last);

    assert_eq!(outcome(&sidecar, split("lang=de")).await, "leader");
    let whole = sidecar.get("/a").header("cookie", "lang=de; other=2").await;
    assert_eq!((whole.text(), whole.outcome().as_str()), ("lang=de", "hit"));

    let bypassed = split("session=1").await;
    assert_eq!((bypassed.text(), bypassed.outcome().as_str()), ("other=1; session=1", "rule"));
}

#[tokio::test]
async fn writes_and_purges_find_an_entry_by_any_spelling_of_its_query() {
    let (app, sidecar) = start_with(TIDY).await;
    app.serve("/a", Answer::cacheable("body"));
    let spelling = "/a?y=2&gclid=3&x=1";
    app.serve("/form", Answer::ok("").status(303).header("location", spelling));
    let read = async || outcome(&sidecar, sidecar.get("/a?utm_id=1&x=1&y=2")).await;
    let purge = sidecar.call_admin("POST", "/purge").body(json!({"urls": [spelling]}).to_string());
    read().await;

    for (name, change) in
        [("write", sidecar.call("PUT", spelling)), ("Location", sidecar.call("POST", "/form")), ("purge", purge)]
    {
        assert_eq!(read().await, "hit");
        assert!(change.await.status < 400);
        assert_eq!(read().await, "leader", "after the {name}");
    }
}

#[tokio::test]
async fn a_write_keeps_its_cookies_and_removes_the_entries_of_every_header_and_cookie() {
    let (app, sidecar) = start_with("rules: [{key: {headers: [X-Tenant], cookies: [lang]}}]").await;
    app.route("/", |request| reflect(request, "cookie"));
    let readers =
        || [("x-tenant", "one"), ("cookie", "lang=de")].map(|(name, value)| sidecar.get("/a").header(name, value));
    for reader in readers() {
        outcome(&sidecar, reader).await;
    }
    assert_eq!(sidecar.stat("entries").await, 2);

    assert_eq!(sidecar.call("POST", "/a").header("cookie", "session=1").await.text(), "session=1");

    for reader in readers() {
        assert_eq!(outcome(&sidecar, reader).await, "leader");
    }
}
