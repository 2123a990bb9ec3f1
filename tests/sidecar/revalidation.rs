//! Stale entries: how they are validated, and when they are served as they are.

use ringcache_harness::{Answer, replies};

use crate::{follow, lead, prime, start, start_with};

const ETAG: &str = "\"v1\"";
const MODIFIED: &str = "Mon, 01 Jan 2001 00:00:00 GMT";

#[tokio::test]
async fn one_conditional_request_validates_for_a_herd() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", stale("public").header("last-modified", MODIFIED)).await;
    let leader = sidecar.get("/a").header("if-none-match", "\"v0\"").send();
    let fetch = app.next().await;
    let followers = follow(&sidecar, 50, "/a").await;
    assert_eq!(fetch.request.header("if-none-match").unwrap(), ETAG);
    // Given both validators, some apps go by the date, which cannot tell one user's page from another's.
    assert_eq!(fetch.request.header("if-modified-since"), None);

    fetch.answer(not_modified()).await;

    let leader = leader.reply().await;
    assert_eq!(leader.cache_status(), "ringcache; fwd=stale; fwd-status=304; stored");
    for reply in replies(followers).await.into_iter().chain([leader]) {
        assert_eq!((reply.status, reply.text()), (200, "old"));
    }
    assert_eq!(sidecar.get("/a").await.outcome(), "hit");
    assert_eq!(app.count("/a"), 2);
}

#[tokio::test]
async fn an_entry_without_an_etag_is_validated_by_its_date() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", Answer::cacheable("old").header("age", 3700).header("last-modified", MODIFIED)).await;
    app.serve("/a", Answer::ok("").status(304));

    assert_eq!(sidecar.get("/a").await.text(), "old");

    assert_eq!(app.requests()[1].header("if-modified-since").unwrap(), MODIFIED);
}

#[tokio::test]
async fn a_304_updates_the_fields_that_it_has_and_keeps_the_body_and_the_rest() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", stale("public").header("x-kept", 1).header("x-changed", 1).header("x-changed", 2))
        .await;
    app.serve("/a", not_modified().header("content-length", 0).header("x-changed", 3));

    for outcome in ["leader", "hit"] {
        let reply = sidecar.get("/a").await;

        assert_eq!((reply.outcome().as_str(), reply.text()), (outcome, "old"));
        let fields = ["content-length", "cache-control", "x-kept", "x-changed"].map(|name| reply.header(name).unwrap());
        assert_eq!(fields, ["3", "max-age=3600, public", "1", "3"]);
        sidecar.settle().await;
    }
}

#[tokio::test]
async fn the_cookie_on_a_304_reaches_its_owner_alone() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", stale("public")).await;
    let (owner, fetch) = lead(&app, &sidecar, "/a").await;
    let followers = follow(&sidecar, 5, "/a").await;
    app.serve("/a", not_modified());

    fetch.answer(not_modified().header("set-cookie", "session=ann")).await;

    let owner = owner.reply().await;
    assert_eq!((owner.text(), owner.header("set-cookie").as_deref()), ("old", Some("session=ann")));
    for reply in replies(followers).await.into_iter().chain([sidecar.get("/a").await]) {
        assert_eq!((reply.text(), reply.header("set-cookie")), ("old", None));
    }
}

#[tokio::test]
async fn a_head_renews_the_entry_that_it_confirms() {
    for confirmation in [not_modified(), fresh("public")] {
        let (app, sidecar) = start().await;
        prime(&app, &sidecar, "/a", stale("public")).await;
        app.serve("/a", confirmation.header("x-new", 1));

        let head = sidecar.call("HEAD", "/a").await;

        assert_eq!((head.status, head.header("content-length").as_deref()), (200, Some("3")));
        assert_eq!(app.requests()[1].method, "HEAD");
        sidecar.settle().await;
        let get = sidecar.get("/a").await;
        assert_eq!((get.outcome().as_str(), get.text()), ("hit", "old"));
        assert_eq!(get.header("x-new").unwrap(), "1");
    }
}

#[tokio::test]
async fn a_head_that_shows_another_version_does_not_renew_the_entry() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", stale("public")).await;
    app.serve("/a", Answer::cacheable("newer").header("etag", "\"v2\""));

    assert_eq!(sidecar.call("HEAD", "/a").await.header("content-length").unwrap(), "5");

    assert_eq!(sidecar.get("/a").await.text(), "newer");
}

#[tokio::test]
async fn a_stale_entry_is_served_at_once_while_one_fetch_refreshes_it() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", stale("stale-while-revalidate=600")).await;

    for reply in replies(sidecar.herd(20, "/a")).await {
        assert_eq!(reply.text(), "old");
        assert!(reply.cache_status().starts_with("ringcache; hit; ttl=-"), "{}", reply.cache_status());
    }

    app.next().await.answer(Answer::cacheable("new")).await;
    sidecar.settle().await;
    assert_eq!(sidecar.get("/a").await.text(), "new");
    assert_eq!(app.count("/a"), 2);
}

#[tokio::test]
async fn a_refresh_that_cannot_be_stored_removes_the_entry_unless_the_error_is_passing() {
    let cases = [
        (Answer::ok("new").status(404), "new"),
        (Answer::ok("new").header("cache-control", "private"), "new"),
        (Answer::ok("new").status(503), "old"),
        (Answer::ok("new").status(429), "old"),
    ];
    for (refresh, afterwards) in cases {
        let (app, sidecar) = start().await;
        prime(&app, &sidecar, "/a", stale("stale-while-revalidate=600")).await;
        app.serve("/a", refresh.clone());

        assert_eq!(sidecar.get("/a").await.text(), "old");

        sidecar.settle().await;
        assert_eq!(sidecar.get("/a").await.text(), afterwards, "{refresh:?}");
    }
}

#[tokio::test]
async fn stale_if_error_covers_a_failing_app_for_a_whole_herd() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", stale("stale-if-error=600")).await;
    for status in [Some(500), Some(502), Some(503), Some(504), None] {
        let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;
        let followers = follow(&sidecar, 5, "/a").await;

        match status {
            Some(status) => fetch.answer(Answer::ok("").status(status)).await,
            None => fetch.raw("not HTTP\r\n\r\n").await,
        }

        for reply in replies(followers.into_iter().chain([leader])).await {
            assert_eq!((reply.status, reply.text()), (200, "old"), "{status:?}");
        }
        sidecar.settle().await;
    }
    app.serve("/a", Answer::ok("").status(404));
    assert_eq!(sidecar.get("/a").await.status, 404);
}

#[tokio::test]
async fn stale_if_error_covers_a_follower_of_a_silent_app() {
    let (app, sidecar) = start_with("followerTimeout: 100ms").await;
    prime(&app, &sidecar, "/a", stale("stale-if-error=600")).await;
    let _unanswered = lead(&app, &sidecar, "/a").await;

    assert_eq!(sidecar.get("/a").await.text(), "old");
}

#[tokio::test]
async fn an_error_is_passed_on_outside_a_stale_window_or_where_stale_is_forbidden() {
    let cases = [
        ("staleIfError: 1h", "public", 200),
        ("staleIfError: 1h", "must-revalidate", 503),
        ("staleIfError: 1h", "proxy-revalidate", 503),
        ("staleIfError: 1h", "no-cache", 503),
        ("staleIfError: 1h", "s-maxage=3600", 503),
        ("enabled: true", "public", 503),
        ("enabled: true", "stale-if-error=10, stale-while-revalidate=10", 503),
        ("enabled: true", "must-revalidate, stale-if-error=600, stale-while-revalidate=600", 503),
    ];
    for (config, directives, status) in cases {
        let (app, sidecar) = start_with(config).await;
        prime(&app, &sidecar, "/a", stale(directives)).await;
        app.serve("/a", Answer::ok("").status(503));

        assert_eq!(sidecar.get("/a").await.status, status, "{directives} under {config}");
    }
}

#[tokio::test]
async fn the_directives_of_a_request_decide_whether_the_app_is_asked() {
    let (app, sidecar) = start().await;
    let aged = || fresh("public").header("age", 1000);
    let cases = [
        (aged(), "no-cache", "leader"),
        (aged(), "max-age=0", "leader"),
        (aged(), "max-age=500", "leader"),
        (aged(), "max-age=2000", "hit"),
        (aged(), "min-fresh=3000", "leader"),
        (aged(), "min-fresh=1000", "hit"),
        (aged(), "only-if-cached", "hit"),
        (stale("public"), "max-stale", "hit"),
        (stale("public"), "max-stale=600", "hit"),
        (stale("public"), "max-stale=10", "leader"),
        (stale("must-revalidate"), "max-stale", "leader"),
        (stale("public"), "only-if-cached", "only-if-cached"),
    ];
    for (number, (stored, directive, outcome)) in cases.into_iter().enumerate() {
        let target = format!("/{number}/");
        prime(&app, &sidecar, &target, stored).await;
        app.serve(&target, not_modified());

        let reply = sidecar.get(&target).header("cache-control", directive).await;

        assert_eq!(reply.outcome(), outcome, "{directive}");
        assert_eq!(reply.status, if outcome == "only-if-cached" { 504 } else { 200 }, "{directive}");
        assert_eq!(app.count(&target), 1 + usize::from(outcome == "leader"), "{directive}");
    }
}

fn fresh(directives: &str) -> Answer {
    Answer::ok("old").header("cache-control", format!("max-age=3600, {directives}")).header("etag", ETAG)
}

/// Stale by 100 seconds.
fn stale(directives: &str) -> Answer {
    fresh(directives).header("age", 3700)
}

fn not_modified() -> Answer {
    Answer::ok("").status(304).header("etag", ETAG)
}
