//! What is stored, what never is, and the reason that `Cache-Status` gives.

use ringcache_harness::{Answer, App, Call, KIB, Sidecar, payload};

use crate::{lead, start, start_with};

#[tokio::test]
async fn answers_that_forbid_sharing_are_never_stored_whatever_the_default_ttl() {
    let (app, sidecar) = start_with("defaultTTL: 1h\nmaxEntrySize: 64Ki").await;
    let controlled = |directives| Answer::ok("body").header("cache-control", directives);
    let cases = [
        ("private", controlled("private, max-age=60")),
        ("private", controlled("max-age=60").header("cache-control", "PRIVATE")),
        ("no-store", controlled("max-age=60, no-store")),
        ("set-cookie", Answer::cacheable("body").header("set-cookie", "session=1")),
        ("vary-star", Answer::cacheable("body").header("vary", "*")),
        ("no-freshness", Answer::ok("body").status(403)),
        ("status", Answer::cacheable("body").status(206).header("content-range", "bytes 0-3/8")),
        ("app-error", Answer::ok("body").status(500)),
        ("event-stream", Answer::ok("data: 1\n\n").header("content-type", "text/event-stream; charset=utf-8")),
        ("too-large", Answer::cacheable(payload(65 * KIB))),
    ];
    for (number, (reason, answer)) in cases.into_iter().enumerate() {
        let target = format!("/{number}");
        app.serve(&target, answer);

        assert_eq!(sidecar.get(&target).await.cache_status(), format!("ringcache; fwd=uri-miss; detail={reason}"));
        assert_eq!(sidecar.get(&target).await.outcome(), reason);
        assert_eq!(app.count(&target), 2, "{reason}");
    }
    assert_eq!(sidecar.stat("entries").await, 0);
}

#[tokio::test]
async fn some_requests_never_fill_the_cache() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::cacheable("body"));
    let cases: [(&str, Call); 8] = [
        ("method", sidecar.call("POST", "/a")),
        ("method", sidecar.call("OPTIONS", "/a")),
        ("authorization", sidecar.get("/a").header("authorization", "Bearer secret")),
        ("request-body", sidecar.get("/a").body("query")),
        ("request-no-store", sidecar.get("/a").header("cache-control", "no-store")),
        ("precondition", sidecar.get("/a").header("if-match", "\"v1\"")),
        ("event-stream", sidecar.get("/a").header("accept", "text/event-stream")),
        ("key-too-long", sidecar.get(&format!("/{}", "a".repeat(30 * KIB)))),
    ];
    for (reason, call) in cases {
        let reply = call.await;

        assert_eq!((reply.outcome().as_str(), reply.text()), (reason, "body"));
        sidecar.settle().await;
        assert_eq!(sidecar.stat("entries").await, 0, "{reason}");
    }
}

#[tokio::test]
async fn an_authorised_request_gets_its_own_answer_and_leaves_the_public_one() {
    let (app, sidecar) = start().await;
    app.route("/a", |request| Answer::cacheable(request.header("authorization").unwrap_or("public".into())));
    store(&sidecar, "/a").await;

    assert_eq!(sidecar.get("/a").header("authorization", "Bearer ann").await.text(), "Bearer ann");
    assert_eq!(sidecar.get("/a").await.text(), "public");
    assert_eq!(app.count("/a"), 2);
}

#[tokio::test]
async fn an_answer_without_freshness_is_stored_only_under_a_default_ttl() {
    let (app, sidecar) = start_with("capacity: 1Mi").await;
    app.serve("/", Answer::ok("body").header("last-modified", "Mon, 01 Jan 2001 00:00:00 GMT"));
    assert_eq!(sidecar.get("/a").await.outcome(), "no-freshness");
    assert_eq!(sidecar.get("/a").await.outcome(), "no-freshness");

    sidecar.reconfigure("defaultTTL: 1h").await;

    store(&sidecar, "/a").await;
    assert_eq!(sidecar.get("/a").await.outcome(), "hit");
}

#[tokio::test]
async fn every_form_of_explicit_freshness_is_stored() {
    let (app, sidecar) = start().await;
    app.serve("/max-age", Answer::ok("body").header("cache-control", "public, max-age=600"));
    app.serve("/s-maxage", Answer::ok("body").header("cache-control", "max-age=0, s-maxage=600"));
    app.serve("/expires", Answer::ok("body").header("expires", "Fri, 01 Jan 2100 00:00:00 GMT"));
    app.serve("/missing", Answer::cacheable("body").status(404));
    app.serve("/empty", Answer::cacheable(""));

    for target in ["/max-age", "/s-maxage", "/expires", "/missing", "/empty"] {
        store(&sidecar, target).await;
        assert_eq!(sidecar.get(target).await.outcome(), "hit", "{target}");
    }
}

#[tokio::test]
async fn an_answer_that_is_stale_on_arrival_is_not_served_again() {
    let (app, sidecar) = start_with("defaultTTL: 1h").await;
    app.serve("/zero", Answer::ok("body").header("cache-control", "max-age=0"));
    app.serve("/no-cache", Answer::ok("body").header("cache-control", "no-cache, max-age=600"));
    app.serve("/aged", Answer::cacheable("body").header("age", 7200));
    app.serve("/expired", Answer::ok("body").header("expires", "0"));

    for target in ["/zero", "/no-cache", "/aged", "/expired"] {
        sidecar.get(target).await;
        sidecar.settle().await;
        sidecar.get(target).await;
        assert_eq!(app.count(target), 2, "{target}");
    }
}

#[tokio::test]
async fn a_hit_repeats_the_fields_of_the_app_and_states_its_age() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::cacheable("body").header("link", "</1>").header("link", "</2>").header("age", 100));
    store(&sidecar, "/a").await;

    let hit = sidecar.get("/a").await;

    assert_eq!(hit.header("link").unwrap(), "</1>, </2>");
    assert_eq!(hit.header("content-length").unwrap(), "4");
    assert!((100..200).contains(&hit.header("age").unwrap().parse::<u32>().unwrap()));
}

#[tokio::test]
async fn a_disabled_cache_is_a_plain_proxy() {
    let (app, sidecar) = start_with("enabled: false").await;
    app.serve("/a", Answer::cacheable("body"));

    for _ in 0..2 {
        assert_eq!(sidecar.get("/a").await.cache_status(), "ringcache; fwd=bypass; detail=disabled");
    }
    assert_eq!(app.count("/a"), 2);
}

#[tokio::test]
async fn a_successful_write_invalidates_its_url_and_a_refused_one_does_not() {
    let (app, sidecar) = start().await;
    for method in ["POST", "PUT", "PATCH", "DELETE"] {
        let target = format!("/{method}");
        for (status, outcome) in [(403, "hit"), (204, "leader")] {
            answer_writes_with(&app, status);
            sidecar.get(&target).await;
            sidecar.settle().await;

            assert_eq!(sidecar.call(method, &target).await.cache_status(), "ringcache; fwd=method; detail=method");

            assert_eq!(sidecar.get(&target).await.outcome(), outcome, "{method} answered by {status}");
        }
    }
}

#[tokio::test]
async fn a_fetch_that_a_write_overtakes_is_neither_joined_nor_stored() {
    let (app, sidecar) = start().await;
    let (early, old_fetch) = lead(&app, &sidecar, "/a").await;
    let write = sidecar.call("PUT", "/a").body("new").send();
    app.next().await.answer(Answer::ok("").status(204)).await;
    assert_eq!(write.reply().await.status, 204);

    let (late, new_fetch) = lead(&app, &sidecar, "/a").await;
    new_fetch.answer(Answer::cacheable("new")).await;
    assert_eq!(late.reply().await.text(), "new");
    old_fetch.answer(Answer::cacheable("old")).await;
    assert_eq!(early.reply().await.text(), "old");

    sidecar.settle().await;
    assert_eq!(sidecar.get("/a").await.text(), "new");
}

async fn store(sidecar: &Sidecar, target: &str) {
    assert_eq!(sidecar.get(target).await.outcome(), "leader", "{target}");
    sidecar.settle().await;
}

fn answer_writes_with(app: &App, status: u16) {
    app.route("/", move |request| match request.method.as_str() {
        "GET" => Answer::cacheable("body"),
        _ => Answer::ok("").status(status),
    });
}
