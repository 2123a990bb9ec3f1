//! What one pod invalidates, the others drop.

use ringcache_harness::{Answer, Redis, Sidecar};
use serde_json::json;

use crate::pods::*;

const TARGETS: [&str; 4] = ["/doc/a", "/doc/a?page=2", "/doc/list/b", "/doc/list/c"];

/// Those of the targets that were not hits. All are stored afterwards.
async fn misses(pod: &Sidecar) -> Vec<&'static str> {
    let mut missed = Vec::new();
    for target in TARGETS {
        if !read(pod, target).await.starts_with("hit") {
            missed.push(target);
        }
    }
    missed
}

#[tokio::test]
async fn a_write_is_logged_before_its_answer_and_reaches_every_pod() {
    let (redis, _origin, pods) = start::<3>("").await;
    for pod in &pods {
        misses(pod).await;
    }
    write(&pods[0], "/doc/list/b").await;
    assert!(redis.command(&["XRANGE", LOG, "-", "+"]).await.to_string().contains("localhost/doc/list/b"));
    until_heard(&redis, 3).await;
    for pod in &pods {
        assert_eq!(misses(pod).await, ["/doc/list/b"]);
        assert_eq!(read(pod, "/doc/list/b").await, "hit 2");
    }
}

#[tokio::test]
async fn the_no_store_header_reaches_other_pods_from_a_write_or_from_a_pod_that_had_the_url() {
    let (redis, origin) = (Redis::start().await, Origin::start());
    let [told, other] = origin.pods(&(config(&redis.url(), "") + "rules: [{noStoreHeader: X-Forget}]")).await;
    let cases = [
        // The write fails, so it invalidates nothing by itself.
        ("/write", "PUT", None, false, "app new"),
        ("/bypass", "GET", Some("no-store"), true, "app new"),
        ("/revalidation", "GET", Some("no-cache"), true, "app new"),
        // Otherwise every request for a page that always has the header would be a message.
        ("/unknown-bypass", "GET", Some("no-store"), false, "hit old"),
        ("/unknown-miss", "GET", None, false, "hit old"),
    ];
    for (target, method, directive, had_it, expected) in cases {
        origin.app.serve(target, Answer::cacheable("old"));
        read(&other, target).await;
        if had_it {
            read(&told, target).await;
        }

        origin.app.serve(target, Answer::ok("gone").status(410).header("x-forget", 1));
        let call = directive.iter().fold(told.call(method, target), |call, text| call.header("cache-control", text));
        assert_eq!(call.await.status, 410, "{target}");

        origin.app.serve(target, Answer::cacheable("new"));
        told.until_status("its queue to empty", |status| status["fleet"]["queued"] == 0).await;
        until_heard(&redis, 2).await;
        assert_eq!(read(&other, target).await, expected, "{target}");
    }
}

#[tokio::test]
async fn the_no_store_header_reaches_other_pods_from_a_miss_of_another_variant() {
    let (redis, origin) = (Redis::start().await, Origin::start());
    let [told, other] = origin.pods(&(config(&redis.url(), "") + "rules: [{noStoreHeader: X-Forget}]")).await;
    origin.app.serve("/a", Answer::cacheable("old").header("vary", "x-kind"));
    read(&told, "/a").await;
    read(&other, "/a").await;

    origin.app.serve("/a", Answer::ok("gone").header("x-forget", 1));
    assert_eq!(told.get("/a").header("x-kind", "other").await.text(), "gone");

    origin.app.serve("/a", Answer::cacheable("new"));
    told.until_status("its queue to empty", |status| status["fleet"]["queued"] == 0).await;
    until_heard(&redis, 2).await;
    assert_eq!(read(&other, "/a").await, "app new");
}

#[tokio::test]
async fn what_write_rules_add_reaches_other_pods() {
    let (redis, origin) = (Redis::start().await, Origin::start());
    let rules = "rules:
      - {match: {path: /doc/path}, writes: {invalidatePaths: [/doc/a]}}
      - {match: {path: /doc/prefix}, writes: {invalidatePaths: [/doc/list/*]}}
      - {match: {path: /doc/tag/*}, writes: {invalidateTags: [$1]}}";
    let [writer, reader] = origin.pods(&(config(&redis.url(), "") + rules)).await;
    misses(&reader).await;
    for (target, dropped) in
        [("/doc/path", &TARGETS[..2]), ("/doc/prefix", &TARGETS[2..]), ("/doc/tag/c", &TARGETS[3..])]
    {
        write(&writer, target).await;
        until_heard(&redis, 2).await;
        assert_eq!(misses(&reader).await, dropped, "{target}");
    }
}

#[tokio::test]
async fn each_kind_of_purge_reaches_other_pods() {
    let (redis, _origin, [purger, reader]) = start("").await;
    misses(&reader).await;
    for (order, dropped) in [
        (json!({"urls": ["https://localhost/doc/a"]}), &TARGETS[..1]),
        (json!({"urls": ["/doc/a?page=2"]}), &TARGETS[1..2]),
        (json!({"urls": ["http://other.test/doc/a"]}), &[]),
        (json!({"prefixes": ["/doc/list/"]}), &TARGETS[2..]),
        (json!({"prefixes": ["http://localhost/doc/a"]}), &TARGETS[..2]),
        (json!({"tags": ["c"]}), &TARGETS[3..]),
        (json!({"tags": (0..600).map(|n| n.to_string()).chain(["c".into()]).collect::<Vec<_>>()}), &TARGETS[3..]),
        (json!({"all": true}), &TARGETS),
    ] {
        assert_eq!(purge(&purger, order.clone()).await, json!({"purged": 0, "logged": true}));
        until_heard(&redis, 2).await;
        assert_eq!(misses(&reader).await, dropped, "{order}");
    }
}

#[tokio::test]
async fn a_soft_purge_leaves_other_pods_an_entry_to_validate() {
    let (redis, origin, [purger, reader]) = start("").await;
    origin.app.serve("/page", Answer::cacheable("page").header("etag", "\"1\""));
    read(&reader, "/page").await;
    purge(&purger, json!({"urls": ["/page"], "soft": true})).await;
    until_heard(&redis, 2).await;
    read(&reader, "/page").await;
    assert_eq!(origin.app.requests()[1].header("if-none-match").as_deref(), Some("\"1\""));
}

#[tokio::test]
async fn anything_may_append_and_what_is_not_understood_drops_everything() {
    for more in ["", SHARED] {
        let (redis, origin, [pod]) = start(more).await;
        misses(&pod).await;
        for (message, dropped) in [
            ("v 1 tag b url https://localhost/doc/list/c", &TARGETS[2..]),
            ("v 1 url /doc/a", &TARGETS[..1]),
            ("v 1 prefix /doc/list", &TARGETS[2..]),
            ("v 1 queries http://localhost/doc/a", &TARGETS[1..2]),
            ("v 1 from app tag none", &[]),
            ("v 1 all 1", &TARGETS),
            ("v 2 tag none", &TARGETS),
            ("tag none", &TARGETS),
            ("v 1 colour red", &TARGETS),
            ("v 1 url doc", &TARGETS),
            ("v 1 queries /doc/none", &TARGETS),
        ] {
            let before = origin.app.requests().len();
            append(&redis, message).await;
            until_heard(&redis, 1).await;
            assert_eq!(misses(&pod).await, dropped, "{message} {more}");
            assert_eq!(origin.app.requests().len() - before, dropped.len(), "{message} {more}");
        }
    }
}

#[tokio::test]
async fn a_pod_keeps_what_it_wrote_through() {
    let (redis, origin) = (Redis::start().await, Origin::start());
    let [writer, reader] =
        origin.pods(&(config(&redis.url(), SHARED) + "rules: [{writes: {writeThrough: true}}]")).await;
    share(&reader, reader.get("/doc")).await;
    write(&writer, "/doc").await;
    until_heard(&redis, 2).await;
    assert_eq!([read(&writer, "/doc").await, read(&reader, "/doc").await], ["hit 2", "app 2"]);
}

#[tokio::test]
async fn fleets_of_other_names_or_databases_hear_nothing() {
    let (redis, origin, [_pod]) = start("").await;
    for other in [config(&redis.url(), "name: other"), config(&format!("{}/2", redis.url()), "")] {
        let [writer, reader] = origin.pods(&other).await;
        assert_linked(&writer, &reader).await;
    }
    assert!(!redis.command(&["XRANGE", LOG, "-", "+"]).await.to_string().contains("/doc"));
}

#[tokio::test]
async fn a_pod_joins_moves_and_leaves_without_a_restart() {
    let (first, origin, [on_first]) = start("").await;
    let second = Redis::start().await;
    let on_second = origin.pod(&config(&second.url(), "")).await;
    let pod = origin.launch("{}").start().await;
    read(&pod, "/doc").await;

    for (redis, peer) in [(&first, &on_first), (&second, &on_second)] {
        pod.reconfigure(config(&redis.url(), "")).await;
        until_connected(&pod, true).await;
        assert!(read(&pod, "/doc").await.starts_with("app"), "it cannot know what it missed before");
        assert_linked(peer, &pod).await;
        assert_linked(&pod, peer).await;
    }

    pod.reconfigure(config(&second.url(), SHARED)).await;
    assert_eq!(read(&pod, "/doc").await, "hit 3");
    share(&pod, pod.get("/doc/new")).await;

    pod.reconfigure("{}").await;
    assert!(pod.status().await["fleet"].is_null());
    assert_eq!(purge(&pod, json!({"urls": ["/doc"]})).await, json!({"purged": 1}));
}
