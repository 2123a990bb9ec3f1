//! Which requests a rule is for, and what it does to lifetimes.

use ringcache_harness::{Answer, Call, Reply, Sidecar};

use crate::{lead, start_with};

/// Makes the call, and waits until its answer is stored if it is going to be.
pub async fn outcome(sidecar: &Sidecar, call: Call) -> String {
    let reply = call.await;
    sidecar.settle().await;
    reply.outcome()
}

/// Requires that `target` is fetched, and is then a hit with about this many seconds left.
async fn assert_lifetime(sidecar: &Sidecar, target: &str, seconds: i64) -> Reply {
    assert_eq!(outcome(sidecar, sidecar.get(target)).await, "leader", "{target}");
    let hit = sidecar.get(target).await;
    let status = hit.cache_status();
    let ttl = status.strip_prefix("ringcache; hit; ttl=").and_then(|ttl| ttl.parse::<i64>().ok());
    assert!(ttl.is_some_and(|ttl| (seconds - 30..=seconds).contains(&ttl)), "{target} for {seconds} s: {status}");
    hit
}

fn stating(cache_control: &str) -> Answer {
    Answer::ok("body").header("cache-control", cache_control)
}

/// An answer whose lifetime ended ten minutes before it arrived.
fn expired(directives: &str) -> Answer {
    Answer::ok("old")
        .header("cache-control", format!("max-age=60{directives}"))
        .header("age", 660)
        .header("etag", "\"1\"")
}

#[tokio::test]
async fn a_rule_is_for_the_requests_that_meet_all_its_conditions() {
    let (app, sidecar) = start_with(
        "rules:
          - {match: {host: '*.Admin.test'}, bypass: true}
          - {match: {path: /exact}, bypass: true}
          - {match: {path: /below/*}, bypass: true}
          - {match: {cookie: sess*}, bypass: true}
          - {match: {header: X-Preview}, bypass: true}
          - {match: {host: both.test, path: /both}, bypass: true}",
    )
    .await;
    app.serve("/", Answer::cacheable("body"));
    let get = |target| sidecar.get(target);

    let cases = [
        (get("/1").host("eu.ADMIN.test:8080"), "rule"),
        (get("/1").host("admin.test"), "leader"),
        (get("/exact?a=1"), "rule"),
        (get("/ex%61ct"), "rule"),
        (get("/exact/more"), "leader"),
        (get("/below/a/b"), "rule"),
        (get("/below"), "leader"),
        (get("/2").header("cookie", "a=session"), "leader"),
        (get("/2").header("cookie", "a=1; session=2"), "rule"),
        (get("/2").header("x-preview", ""), "rule"),
        (get("/2").header("x-preview-not", 1), "hit"),
        (get("/both").host("both.test"), "rule"),
        (get("/both"), "leader"),
        (get("/3").host("both.test"), "leader"),
    ];
    for (case, (call, expected)) in cases.into_iter().enumerate() {
        assert_eq!(outcome(&sidecar, call).await, expected, "case {case}");
    }
}

#[tokio::test]
async fn every_matching_rule_applies_and_the_last_to_set_a_field_wins() {
    let (app, sidecar) = start_with(
        "rules:
          - {defaultTTL: 10m, bypass: true}
          - {match: {path: /open/*}, bypass: false}
          - {match: {path: /open/long}, defaultTTL: 20m}",
    )
    .await;
    app.serve("/", Answer::ok("body"));

    assert_eq!(sidecar.get("/closed").await.outcome(), "rule");
    assert_lifetime(&sidecar, "/open/short", 600).await;
    assert_lifetime(&sidecar, "/open/long", 1200).await;
}

#[tokio::test]
async fn each_lifetime_applies_where_it_should_and_leaves_cache_control_alone() {
    let cases = [
        ("defaultTTL: 10m", 200, None, 600),
        ("defaultTTL: 10m", 200, Some("max-age=3600"), 3600),
        ("forceTTL: 10m", 200, None, 600),
        ("forceTTL: 10m", 200, Some("max-age=3600"), 600),
        ("forceTTL: 10m", 301, Some("no-cache, max-age=0"), 600),
        ("maxTTL: 10m", 200, Some("max-age=3600"), 600),
        ("maxTTL: 10m", 200, Some("max-age=300"), 300),
        ("maxTTL: 10m, forceTTL: 1h", 200, None, 600),
        ("notFoundTTL: 10m", 404, None, 600),
        ("notFoundTTL: 10m", 410, Some("max-age=3600"), 600),
        ("notFoundTTL: 10m", 404, Some("max-age=300"), 300),
        ("notFoundTTL: 10m", 200, Some("max-age=3600"), 3600),
        ("notFoundTTL: 10m, forceTTL: 1h", 404, None, 600),
    ];
    let rules = cases.iter().enumerate().map(|(case, (rule, ..))| format!("- {{match: {{path: /{case}}}, {rule}}}\n"));
    let (app, sidecar) = start_with(&format!("rules:\n{}", rules.collect::<String>())).await;

    for (case, (_, status, stated, seconds)) in cases.into_iter().enumerate() {
        app.serve("/", stated.map_or(Answer::ok("body"), stating).status(status));
        let hit = assert_lifetime(&sidecar, &format!("/{case}"), seconds).await;
        assert_eq!(hit.header("cache-control").as_deref(), stated);
    }
}

#[tokio::test]
async fn a_forced_lifetime_shares_nothing_personal_and_no_failure() {
    let (app, sidecar) = start_with("rules: [{forceTTL: 1h}]").await;
    app.serve("/private", stating("private"));
    app.serve("/no-store", stating("no-store"));
    app.serve("/set-cookie", Answer::ok("body").header("set-cookie", "session=1"));
    app.serve("/authorization", Answer::ok("body"));
    app.serve("/failure", Answer::ok("body").status(500));

    for _ in 0..2 {
        for reason in ["private", "no-store", "set-cookie"] {
            assert_eq!(outcome(&sidecar, sidecar.get(&format!("/{reason}"))).await, reason);
        }
        let authorized = sidecar.get("/authorization").header("authorization", "Bearer one");
        assert_eq!(outcome(&sidecar, authorized).await, "authorization");
        outcome(&sidecar, sidecar.get("/failure")).await;
    }
    assert_eq!(app.requests().len(), 10);
}

#[tokio::test]
async fn a_stale_entry_is_served_while_it_is_refreshed_within_the_longer_window() {
    for (window, directives) in [("1h", ", stale-while-revalidate=1"), ("1s", ", stale-while-revalidate=3600")] {
        let (app, sidecar) = start_with(&format!("rules: [{{staleWhileRevalidate: {window}}}]")).await;
        let (client, fetch) = lead(&app, &sidecar, "/a").await;
        fetch.answer(expired(directives)).await;
        client.reply().await;
        sidecar.settle().await;

        assert_eq!(sidecar.get("/a").await.text(), "old");
        app.next().await.answer(Answer::cacheable("new")).await;
        sidecar.settle().await;

        let reply = sidecar.get("/a").await;
        assert_eq!((reply.text(), reply.outcome().as_str()), ("new", "hit"));
    }
}

#[tokio::test]
async fn a_stale_entry_hides_a_failure_only_within_a_window_that_the_app_does_not_forbid() {
    for (rule, directives, status) in [
        ("staleIfError: 1h", "", 200),
        ("staleIfError: 1s", ", stale-if-error=3600", 200),
        ("staleIfError: 1m", "", 503),
        ("staleIfError: 1h", ", must-revalidate", 503),
        ("staleIfError: 1h, match: {path: /other}", "", 503),
        ("staleWhileRevalidate: 1m", "", 503),
        ("staleWhileRevalidate: 1h", ", must-revalidate", 503),
    ] {
        let (app, sidecar) = start_with(&format!("rules: [{{{rule}}}]")).await;
        app.serve("/a", expired(directives));
        assert_eq!(outcome(&sidecar, sidecar.get("/a")).await, "leader");

        app.serve("/a", Answer::ok("down").status(503));
        assert_eq!(sidecar.get("/a").await.status, status, "{rule}{directives}");
    }
}

#[tokio::test]
async fn clients_cannot_force_a_fetch_where_a_rule_ignores_them() {
    let (app, sidecar) = start_with("rules: [{match: {path: /firm}, ignoreClientNoCache: true}]").await;
    app.serve("/", Answer::cacheable("body"));

    for target in ["/firm", "/other"] {
        outcome(&sidecar, sidecar.get(target)).await;
        for directive in ["no-cache", "no-store", "max-age=0", "min-fresh=7200"] {
            let outcome = outcome(&sidecar, sidecar.get(target).header("cache-control", directive)).await;
            assert!(target != "/firm" || outcome == "hit", "{directive}: {outcome}");
        }
    }
    assert_eq!(app.count("/firm"), 1);
    assert!(app.count("/other") >= 3, "no-cache and min-fresh reach the app");
}

#[tokio::test]
async fn the_no_store_header_keeps_a_response_out_and_drops_every_variant() {
    let (app, sidecar) = start_with("rules: [{noStoreHeader: X-Do-Not-Cache}]").await;
    let themed = |theme| sidecar.get("/a").header("x-theme", theme);
    app.serve("/", Answer::cacheable("old").header("vary", "x-theme"));
    outcome(&sidecar, themed("dark")).await;
    outcome(&sidecar, sidecar.get("/b")).await;

    app.serve("/", Answer::cacheable("new").header("vary", "x-theme").header("x-do-not-cache", 1));
    assert_eq!(outcome(&sidecar, themed("light")).await, "no-store-header");

    let reply = themed("dark").await;
    assert_eq!((reply.text(), reply.outcome().as_str()), ("new", "no-store-header"));
    assert_eq!(sidecar.get("/b").await.outcome(), "hit");
}

#[tokio::test]
async fn a_path_that_matches_in_only_one_of_its_readings_bypasses_the_cache() {
    let (app, sidecar) = start_with("rules: [{match: {path: /static/*}, forceTTL: 1h}]").await;
    app.serve("/", Answer::cacheable("body"));

    for target in ["/static/../me", "/static/%2e%2e/me", "/static/..%2Fme", "/static/..;/me", "/me/../static/a"] {
        assert_eq!(outcome(&sidecar, sidecar.get(target)).await, "ambiguous-path", "{target}");
        assert_eq!(app.count(target), 1);
    }
    for target in ["/static/a/../b", "/static/.hidden", "/other/../me"] {
        assert_eq!(outcome(&sidecar, sidecar.get(target)).await, "leader", "{target}");
    }
}

#[tokio::test]
async fn only_a_changed_cache_version_empties_the_cache_and_it_covers_fetches_under_way() {
    let (app, sidecar) = start_with("cacheVersion: 1").await;
    app.serve("/stored", Answer::cacheable("body"));
    outcome(&sidecar, sidecar.get("/stored")).await;
    sidecar.reconfigure("cacheVersion: '1'\nslotCount: 100").await;
    assert_eq!(sidecar.get("/stored").await.outcome(), "hit");
    let (client, fetch) = lead(&app, &sidecar, "/slow").await;

    sidecar.reconfigure("cacheVersion: two").await;
    fetch.answer(Answer::cacheable("old")).await;
    assert_eq!(client.reply().await.text(), "old");
    sidecar.settle().await;

    app.serve("/", Answer::cacheable("new"));
    for target in ["/stored", "/slow"] {
        assert_eq!(sidecar.get(target).await.text(), "new");
    }
}

#[tokio::test]
async fn a_reload_retires_the_entries_of_a_changed_rule_and_keeps_the_others() {
    let config = |rule| format!("rules: [{{match: {{path: /kept}}, forceTTL: 1h}}, {{match: {{path: /a}}, {rule}}}]");
    for (before, after, answer) in [
        ("forceTTL: 1h", "", Answer::ok("old")),
        ("defaultTTL: 1h", "defaultTTL: 1ms", Answer::ok("old")),
        ("notFoundTTL: 1h", "", Answer::ok("old").status(404)),
        ("setCookie: Share", "", Answer::cacheable("old").header("set-cookie", "a=1")),
        ("staleWhileRevalidate: 1h", "", expired("")),
        ("", "maxTTL: 1ms", Answer::cacheable("old")),
        ("", "bypass: true", Answer::cacheable("old")),
        ("", "noStoreHeader: X-No", Answer::cacheable("old").header("x-no", 1)),
        ("", "key: {headers: [X-Tenant]}", Answer::cacheable("old")),
        ("", "key: {cookies: [lang]}", Answer::cacheable("old")),
    ] {
        let (app, sidecar) = start_with(&config(before)).await;
        app.serve("/", Answer::cacheable("old"));
        app.serve("/a", answer);
        for target in ["/a", "/kept", "/plain"] {
            assert_eq!(outcome(&sidecar, sidecar.get(target)).await, "leader", "{before}");
        }

        sidecar.reconfigure(config(after)).await;
        app.serve("/", Answer::cacheable("new"));

        for (target, body) in [("/a", "new"), ("/kept", "old"), ("/plain", "old")] {
            assert_eq!(sidecar.get(target).await.text(), body, "{target}, from {{{before}}} to {{{after}}}");
        }
    }
}

#[tokio::test]
async fn a_fetch_begun_under_an_old_rule_is_not_served_under_the_new_one() {
    for rule in ["forceTTL", "defaultTTL"] {
        let (app, sidecar) = start_with(&format!("rules: [{{{rule}: 1h}}]")).await;
        let (client, fetch) = lead(&app, &sidecar, "/a").await;

        sidecar.reconfigure("{}").await;
        fetch.answer(Answer::ok("old")).await;
        client.reply().await;
        sidecar.settle().await;

        app.serve("/a", Answer::ok("new"));
        assert_eq!(sidecar.get("/a").await.text(), "new", "{rule}");
    }
}
