//! Entries that pods share.

use ringcache_harness::{Answer, KIB, Redis, eventually, payload};
use serde_json::json;

use crate::pods::*;

async fn entry_keys(redis: &Redis) -> Vec<String> {
    serde_json::from_value(redis.command(&["KEYS", "*:entry:*"]).await).unwrap()
}

#[tokio::test]
async fn a_new_pod_starts_warm_with_the_entrys_age_and_fields() {
    let (redis, origin, [first]) = start(SHARED).await;
    origin.app.serve("/page", Answer::cacheable("page").header("age", 100).header("link", "<a>").header("link", "<b>"));
    share(&first, first.get("/page")).await;
    eventually("the entry to age", async || {
        let age = first.get("/page").await.header("age").unwrap();
        if age == "100" { Err(age) } else { Ok(()) }
    })
    .await;
    let age =
        async |pod: &ringcache_harness::Sidecar| pod.get("/page").await.header("age").unwrap().parse::<u64>().unwrap();

    let new = origin.pod(&config(&redis.url(), SHARED)).await;
    let (before, reply, after) = (age(&first).await, new.get("/page").await, age(&first).await);
    assert_eq!((source(&reply), reply.text(), reply.header("link").unwrap().as_str()), ("fleet", "page", "<a>, <b>"));
    // One second either way is rounding, and the time that the entry took to arrive.
    assert!((before - 1..=after + 1).contains(&reply.header("age").unwrap().parse().unwrap()), "{reply:?}");
    assert_eq!(read(&new, "/page").await, "hit page");
    eventually(
        "the copy to be no younger",
        async || if age(&new).await >= after { Ok(()) } else { Err(String::new()) },
    )
    .await;
    assert_eq!(origin.app.count("/page"), 1);
}

#[tokio::test]
async fn variants_and_hosts_are_kept_apart() {
    let (_redis, origin, [one, other]) = start(SHARED).await;
    origin.app.route("/page", |request| {
        Answer::cacheable(request.header("x-language").unwrap_or("none".into())).header("vary", "x-language")
    });
    for language in ["en", "fr"] {
        share(&one, one.get("/page").header("x-language", language)).await;
    }
    for (language, expected) in [("fr", "fleet fr"), ("de", "app de"), ("en", "fleet en")] {
        assert_eq!(ask(&other, other.get("/page").header("x-language", language)).await, expected);
    }
    assert_eq!(read(&other, "/page").await, "app none");
    assert_eq!(ask(&other, other.get("/page").host("other.test").header("x-language", "en")).await, "app en");
    one.purge(json!({"urls": ["/page"]})).await;
    assert_eq!(ask(&one, one.get("/page").header("x-language", "fr")).await, "app fr");
}

#[tokio::test]
async fn a_fetch_that_began_before_an_invalidation_is_not_shared() {
    let (redis, origin, [fetcher, other]) = start(SHARED).await;
    let orders =
        [json!({"urls": ["/0"]}), json!({"tags": ["tag-1"]}), json!({"prefixes": ["/2"]}), json!({"all": true})];
    let messages = ["v 1 url http://localhost/4", "v 1 tag tag-5", "v 1 prefix /6", "v 1 all 1", "v 9"];
    for case in 0..orders.len() + messages.len() {
        let target = format!("/{case}");
        let (client, fetch) = (fetcher.get(&target).send(), origin.app.next().await);
        match orders.get(case) {
            Some(order) => drop(purge(&other, order.clone()).await),
            None => drop(append(&redis, messages[case - orders.len()]).await),
        }
        fetch.answer(Answer::cacheable("old").header("surrogate-key", format!("tag-{case}"))).await;
        assert_eq!(client.reply().await.text(), "old");
        origin.app.serve(&target, Answer::cacheable("new"));
        assert_eq!(read(&other, &target).await, "app new", "{target}");
    }
    assert_eq!(count(&fetcher, "/sharedTier/stored").await, 0);
}

#[tokio::test]
async fn the_server_refuses_an_old_fetch_from_a_pod_that_has_not_heard() {
    // A pod skips messages that bear its own name, so only the server can notice these.
    let (redis, origin, [pod]) = start(SHARED).await;
    pod.purge(json!({"tags": ["none"]})).await;
    let own = redis.command(&["XREVRANGE", LOG, "+", "-", "COUNT", "1"]).await[0][1][3].clone();
    let cases = [
        ("url /0", "conflict", 1),
        ("tag page", "conflict", 2),
        ("prefix /2", "conflict", 3),
        ("all 1", "conflict", 4),
    ];
    for (case, (fields, event, total)) in
        cases.into_iter().chain([("url /other tag other prefix /x", "stored", 1)]).enumerate()
    {
        let (client, fetch) = (pod.get(&format!("/{case}")).send(), origin.app.next().await);
        append(&redis, &format!("v 1 from {} {fields}", own.as_str().unwrap())).await;
        fetch.answer(Answer::cacheable("old").header("surrogate-key", "page")).await;
        client.reply().await;
        until_count(&pod, &format!("/sharedTier/{event}"), total).await;
    }
    assert_eq!(entry_keys(&redis).await.len(), 1);
}

#[tokio::test]
async fn a_url_is_invalidated_in_any_form_that_the_rules_rewrite() {
    let (redis, origin) = (Redis::start().await, Origin::start());
    let config = config(&redis.url(), SHARED) + "rules: [{key: {dropQuery: [utm_*], sortQuery: true}}]";
    let [one, other] = origin.pods(&config).await;
    share(&one, one.get("/doc?b=2&a=1&utm_source=x")).await;
    assert_eq!(read(&other, "/doc?a=1&b=2").await, "fleet 1");
    origin.change();
    append(&redis, "v 1 url http://localhost/doc?utm_medium=y&b=2&a=1").await;
    until_heard(&redis, 2).await;
    assert_eq!(read(&other, "/doc?a=1&b=2").await, "app 2");
}

#[tokio::test]
async fn a_pod_reads_its_own_writes() {
    let (_redis, _origin, pods) = start::<2>(SHARED).await;
    for target in ["/doc", "/doc/caf%C3%A9?q=a%20b", "/doc/%2e%2Fx?", "/doc/100%"] {
        for round in 0..20 {
            let pod = &pods[round % 2];
            let version = write(pod, target).await;
            assert_eq!(pod.get(target).await.text(), version.to_string(), "{target}");
        }
    }
}

#[tokio::test]
async fn large_bodies_are_compressed_and_larger_ones_stay_local() {
    let (redis, origin, [one, other]) = start("sharedTier: true, maxEntrySize: 200Ki").await;
    let (fits, too_large) = (payload(200 * KIB), payload(200 * KIB + 1));
    origin.app.serve("/fits", Answer::cacheable(fits.clone()).chunked());
    origin.app.serve("/stated", Answer::cacheable(too_large.clone()));
    origin.app.serve("/chunked", Answer::cacheable(too_large.clone()).chunked());
    origin.app.serve("/empty", Answer::cacheable(""));
    share(&one, one.get("/fits")).await;
    let stored = redis.command(&["HSTRLEN", &entry_keys(&redis).await[0], "data"]).await;
    assert!((1..50_000).contains(&stored.as_u64().unwrap()), "{stored}");
    for (target, body, expected) in [
        ("/fits", &fits[..], "fleet"),
        ("/stated", &too_large, "app"),
        ("/chunked", &too_large, "app"),
        ("/empty", &[], "fleet"),
    ] {
        one.get(target).await;
        let reply = other.get(target).await;
        reply.assert_body(body);
        assert_eq!(source(&reply), expected, "{target}");
    }
}

#[tokio::test]
async fn every_entry_and_lease_expires() {
    let (redis, origin, [pod]) = start(SHARED).await;
    origin.app.serve("/year", Answer::ok("").header("cache-control", "max-age=31536000"));
    origin.app.serve("/varied", Answer::cacheable("").header("vary", "x-language"));
    share(&pod, pod.get("/doc")).await;
    let left = redis.command(&["TTL", &entry_keys(&redis).await[0]]).await;
    assert!((3500..=3600).contains(&left.as_i64().unwrap()), "{left}");
    share(&pod, pod.get("/year")).await;
    share(&pod, pod.get("/varied").header("x-language", "en")).await;
    let _held = (pod.get("/held").send(), origin.app.next().await);
    let keys = entry_keys(&redis).await;
    assert_eq!(keys.len(), 5, "{keys:?}");
    for key in keys {
        assert!((1..=86_400).contains(&redis.command(&["TTL", &key]).await.as_i64().unwrap()), "{key}");
    }
}

#[tokio::test]
async fn a_damaged_entry_is_a_miss_and_is_replaced() {
    let rewrite =
        |data| format!("local d = redis.call('HGET', KEYS[1], 'data'); redis.call('HSET', KEYS[1], 'data', {data})");
    let (redis, origin, [one, other, third]) = start(SHARED).await;
    for (case, damage) in [
        rewrite("d:sub(1, -2) .. 'x'"),
        rewrite("d:sub(1, 20)"),
        rewrite("'RC\\2' .. d:sub(4)"),
        "redis.call('HDEL', KEYS[1], 'data')".into(),
        "redis.call('HSET', KEYS[1], 'serial', 'x')".into(),
        "redis.call('HSET', KEYS[1], 'vary', '')".into(),
        "redis.call('SET', KEYS[1], 'another type')".into(),
    ]
    .iter()
    .enumerate()
    {
        let (target, before) = (format!("/doc/{case}"), entry_keys(&redis).await);
        share(&one, one.get(&target)).await;
        let key = entry_keys(&redis).await.into_iter().find(|key| !before.contains(key)).unwrap();
        redis.command(&["EVAL", damage, "1", &key]).await;
        share(&other, other.get(&target)).await;
        assert_eq!(read(&third, &target).await, "fleet 1", "{damage}");
        assert_eq!(origin.app.count(&target), 2);
    }
}

#[tokio::test]
async fn entries_are_apart_by_revision_namespace_policy_and_version_while_invalidations_cross() {
    let (redis, origin, [plain]) = start(SHARED).await;
    let config = config(&redis.url(), "sharedTier: true, name: default");
    let others = [
        join(origin.launch(&config).args(["--revision", "next"])).await,
        join(origin.launch(&config).env("POD_NAMESPACE", "other")).await,
        origin.pod(&(config.clone() + "policy: {name: web, uid: u, generation: 1}")).await,
        origin.pod(&(config.clone() + "cacheVersion: 2")).await,
    ];
    for version in 1..=2 {
        share(&plain, plain.get("/doc")).await;
        for pod in &others {
            assert_eq!(read(pod, "/doc").await, format!("app {version}"));
        }
        write(&plain, "/doc").await;
        until_heard(&redis, 5).await;
    }
    share(&plain, plain.get("/doc")).await;
    plain.reconfigure(config + "cacheVersion: 3").await;
    assert_eq!(read(&plain, "/doc").await, "app 3");
}

#[tokio::test]
async fn a_clients_no_cache_passes_the_tier_and_renews_it() {
    let (_redis, origin, [one, other, third]) = start(SHARED).await;
    share(&one, one.get("/doc")).await;
    origin.change();
    share(&other, other.get("/doc").header("cache-control", "no-cache")).await;
    assert_eq!(read(&third, "/doc").await, "fleet 2");
    origin.change();
    assert_eq!(ask(&one, one.get("/doc").header("cache-control", "no-cache")).await, "app 3");
}

#[tokio::test]
async fn a_soft_purge_removes_the_shared_entry() {
    let (_redis, origin, [one, other]) = start(SHARED).await;
    share(&one, one.get("/doc")).await;
    origin.change();
    other.purge(json!({"tags": ["doc"], "soft": true})).await;
    assert_eq!(read(&other, "/doc").await, "app 2");
}

#[tokio::test]
async fn private_answers_never_cross_pods() {
    let (redis, origin, [one, other]) = start(SHARED).await;
    origin.app.serve("/private", Answer::ok("mine").header("cache-control", "private, max-age=60"));
    origin.app.serve("/cookie", Answer::cacheable("mine").header("set-cookie", "session=1"));
    origin.app.serve("/public", Answer::ok("mine").header("cache-control", "public, max-age=60"));
    for pod in [&one, &other] {
        for call in [pod.get("/private"), pod.get("/cookie"), pod.get("/public").header("authorization", "Bearer a")] {
            assert_eq!(ask(pod, call).await, "app mine");
        }
    }
    assert!(entry_keys(&redis).await.iter().all(|key| key.ends_with(":lease")));
}

#[tokio::test]
async fn a_stripped_cookie_is_not_shared() {
    let (redis, origin) = (Redis::start().await, Origin::start());
    let [one, other] = origin.pods(&(config(&redis.url(), SHARED) + "setCookie: Strip")).await;
    origin.app.serve("/page", Answer::cacheable("page").header("set-cookie", "session=1"));
    share(&one, one.get("/page")).await;
    let reply = other.get("/page").await;
    assert_eq!((source(&reply), reply.header("set-cookie")), ("fleet", None));
}
