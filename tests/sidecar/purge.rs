//! `POST /purge` and `ringcache purge`: what goes, what stays, and who may ask.

use ringcache_harness::{Answer, MIB, Mount, Protocol, Save, Sidecar};
use serde_json::{Value, json};

use crate::{follow, lead, prime, reflect, ringcache, start, start_as, start_with_tls};

const ALL: &str = r#"{"all": true}"#;

#[tokio::test]
async fn a_url_goes_in_all_variants_and_schemes_and_is_counted() {
    let (app, sidecar) = start_with_tls().await;
    app.route("/", |request| reflect(request, "x-colour").header("vary", "x-colour"));
    let variants = || {
        [("red", Protocol::H1), ("blue", Protocol::H2), ("red", Protocol::TlsH1)]
            .map(|(colour, protocol)| sidecar.get("/a").over(protocol).header("x-colour", colour))
    };
    let others = || [sidecar.get("/ab"), sidecar.get("/a?b"), sidecar.get("/a").host("other.test")];
    for call in variants().into_iter().chain(others()) {
        sidecar.fill(call).await;
    }

    assert_eq!(sidecar.purge(json!({"urls": ["http://LOCALHOST/a"]})).await, 3);

    assert_eq!(sidecar.purge(json!({"urls": ["http://localhost/a"]})).await, 0);
    for call in variants() {
        sidecar.fill(call).await;
    }
    for call in others() {
        assert_eq!(call.await.outcome(), "hit");
    }
}

#[tokio::test]
async fn each_kind_of_order_removes_what_it_names_and_nothing_else() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::cacheable("body").header("surrogate-key", "x p1"));
    app.serve("/ab", Answer::cacheable("body").header("surrogate-key", "p10 x"));
    app.serve("/c", Answer::cacheable("body").header("cache-tag", "y,p1"));
    app.serve("/d", Answer::cacheable("body").header("cache-tag", "p10, y"));
    let entries = ["one.test/a", "two.test/a", "one.test/ab", "one.test/c", "one.test/d"];
    let get = |entry: &str| {
        let (host, target) = entry.split_at(entry.find('/').unwrap());
        sidecar.get(target).host(host)
    };
    for entry in entries {
        sidecar.fill(get(entry)).await;
    }
    let cases: [(Value, &[&str]); 8] = [
        (json!({"urls": ["/a"]}), &["one.test/a", "two.test/a"]),
        (json!({"prefixes": ["/a"]}), &["one.test/a", "two.test/a", "one.test/ab"]),
        (json!({"prefixes": ["https://one.test/a"]}), &["one.test/a", "one.test/ab"]),
        (json!({"tags": ["p1"]}), &["one.test/a", "two.test/a", "one.test/c"]),
        (json!({"tags": ["p10"]}), &["one.test/ab", "one.test/d"]),
        (json!({"tags": ["p"]}), &[]),
        (json!({"urls": ["/c"], "tags": ["y"]}), &["one.test/c", "one.test/d"]),
        (json!({"all": true}), &entries),
    ];
    for (order, gone) in cases {
        assert_eq!(sidecar.purge(order.clone()).await, gone.len() as u64, "{order}");

        for entry in entries {
            let expected = if gone.contains(&entry) { "leader" } else { "hit" };
            assert_eq!(get(entry).await.outcome(), expected, "{entry} after {order}");
        }
        sidecar.settle().await;
    }
}

#[tokio::test]
async fn a_soft_purge_has_the_entry_validated() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", tagged("body")).await;
    for order in orders(true) {
        assert_eq!(sidecar.purge(order.clone()).await, 1, "{order}");

        let (client, fetch) = lead(&app, &sidecar, "/a").await;
        assert_eq!(fetch.request.header("if-none-match").unwrap(), "\"body\"");
        fetch.answer(Answer::cacheable("").status(304)).await;

        assert_eq!(client.reply().await.text(), "body");
        sidecar.settle().await;
        assert_eq!(sidecar.get("/a").await.outcome(), "hit", "{order}");
    }
}

#[tokio::test]
async fn a_soft_purge_leaves_the_stale_windows_and_a_hard_one_does_not() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/refresh", tagged("old").header("cache-control", "stale-while-revalidate=600")).await;
    prime(&app, &sidecar, "/error", tagged("old").header("cache-control", "stale-if-error=600")).await;
    app.serve("/refresh", Answer::cacheable("new"));
    app.serve("/error", Answer::ok("down").status(503));

    assert_eq!(sidecar.purge(json!({"all": true, "soft": true})).await, 2);

    assert_eq!(sidecar.get("/refresh").await.text(), "old");
    assert_eq!(sidecar.get("/error").await.text(), "old");
    sidecar.settle().await;
    assert_eq!(sidecar.get("/refresh").await.text(), "new");
    sidecar.purge(json!({"all": true})).await;
    assert_eq!(sidecar.get("/error").await.status, 503);
}

#[tokio::test]
async fn a_fetch_purged_before_its_head_serves_its_clients_and_is_not_stored() {
    for order in orders(false).into_iter().chain(orders(true)) {
        let (app, sidecar) = start().await;
        let (leader, fetch) = lead(&app, &sidecar, "/a").await;
        let follower = follow(&sidecar, 1, "/a").await.remove(0);
        app.serve("/a", tagged("new"));

        sidecar.purge(order.clone()).await;
        fetch.answer(tagged("old")).await;

        assert_eq!(leader.reply().await.text(), "old", "{order}");
        assert_eq!(follower.reply().await.text(), "old", "{order}");
        sidecar.settle().await;
        assert_eq!(sidecar.get("/a").await.text(), "new", "{order}");
    }
}

#[tokio::test]
async fn a_client_that_comes_after_a_purge_never_gets_the_answer_of_an_earlier_fetch() {
    for order in orders(false) {
        let (app, sidecar) = start().await;
        let (early, fetch) = lead(&app, &sidecar, "/a").await;
        app.serve("/a", tagged("new"));
        sidecar.purge(order.clone()).await;

        // Until the head shows its tags, the late client may wait for the earlier fetch.
        let late = sidecar.get("/a").send();
        sidecar.until_status("the late client", |status| status["followers"] == 1 || app.count("/a") == 2).await;
        fetch.answer(tagged("old")).await;

        assert_eq!(early.reply().await.text(), "old", "{order}");
        assert_eq!(late.reply().await.text(), "new", "{order}");
    }
}

#[tokio::test]
async fn a_fetch_purged_in_its_body_is_neither_joined_nor_stored() {
    for order in orders(false).into_iter().chain(orders(true)) {
        let (app, sidecar) = start().await;
        let (early, mut fetch) = lead(&app, &sidecar, "/a").await;
        fetch.start(tagged("ol")).await;
        let early = early.reader().await;
        app.serve("/a", tagged("new"));

        sidecar.purge(order.clone()).await;

        assert_eq!(sidecar.get("/a").await.text(), "new", "{order}");
        fetch.finish("d").await;
        assert_eq!(early.reply().await.text(), "old", "{order}");
        sidecar.settle().await;
        assert_eq!(sidecar.get("/a").await.text(), "new", "{order}");
    }
}

#[tokio::test]
async fn a_purge_of_another_tag_spares_a_fetch() {
    let (app, sidecar) = start().await;
    let (client, fetch) = lead(&app, &sidecar, "/a").await;

    sidecar.purge(json!({"tags": ["p10"]})).await;
    fetch.answer(tagged("body")).await;

    client.reply().await;
    sidecar.settle().await;
    assert_eq!(sidecar.stat("entries").await, 1);
}

#[tokio::test]
async fn a_304_that_a_purge_overtakes_does_not_renew_the_entry() {
    for order in orders(false).into_iter().chain(orders(true)) {
        let (app, sidecar) = start().await;
        prime(&app, &sidecar, "/a", tagged("old").header("age", 3600)).await;
        let (early, validation) = lead(&app, &sidecar, "/a").await;
        assert!(validation.request.header("if-none-match").is_some());
        app.serve("/a", tagged("new"));

        sidecar.purge(order.clone()).await;
        validation.answer(Answer::cacheable("").status(304)).await;

        assert_eq!(early.reply().await.text(), "old", "{order}");
        sidecar.settle().await;
        assert_eq!(sidecar.get("/a").await.text(), "new", "{order}");
    }
}

#[tokio::test]
async fn a_bad_order_is_explained_and_purges_nothing() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", tagged("body")).await;
    let cases = [
        (String::new(), 400, "send JSON"),
        (json!({"soft": true}).to_string(), 400, "nothing to purge"),
        (json!({"all": true, "url": "/a"}).to_string(), 400, "`url`"),
        (json!({"urls": "/a"}).to_string(), 400, "send JSON"),
        (json!({"urls": ["/a", "shop.test/a"]}).to_string(), 400, "is not a URL"),
        (json!({"prefixes": [""]}).to_string(), 400, "is not a URL"),
        (json!({"all": true, "tags": ["p1 p2"]}).to_string(), 400, "is not one tag"),
        (json!({"tags": vec!["p1"; 1001]}).to_string(), 400, "more than 1000"),
        (" ".repeat(MIB + 1 - ALL.len()) + ALL, 413, "1 MiB"),
    ];
    for (order, status, explanation) in cases {
        let reply = sidecar.call_admin("POST", "/purge").body(order).await;

        assert_eq!(reply.status, status, "{}", reply.text());
        assert!(reply.text().contains(explanation), "{}", reply.text());
    }
    assert_eq!(sidecar.call_admin("GET", "/purge").body(ALL).await.status, 405);
    assert_eq!(sidecar.get("/a").await.outcome(), "hit");
}

#[tokio::test]
async fn the_command_purges_and_reports_the_count_or_the_mistake() {
    let (app, sidecar) = start().await;
    let admin = sidecar.admin.to_string();
    let purge = |args: &[&str]| ringcache().args(["purge", "--admin-listen", &admin]).args(args).run();
    for args in [&["http://localhost/a"][..], &["--prefix", "/a"], &["--tag", "p1"], &["--all"], &["--all", "--soft"]] {
        prime(&app, &sidecar, "/a", tagged("body")).await;

        let exit = purge(args).await;

        assert!(exit.code == Some(0) && exit.stdout.contains('1'), "{exit:?}");
        assert_eq!(sidecar.stat("entries").await, usize::from(args.contains(&"--soft")), "{args:?}");
    }
    for (args, explanation) in [(&["a"][..], "is not a URL"), (&[], "--all")] {
        let exit = purge(args).await;
        assert!(exit.code != Some(0) && exit.stderr.contains(explanation), "{exit:?}");
    }
}

#[tokio::test]
async fn neither_a_web_page_nor_the_traffic_port_can_purge() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::cacheable("the app's"));
    sidecar.fill(sidecar.get("/a")).await;

    for (name, value) in [("origin", "https://page.test"), ("origin", "null"), ("sec-fetch-site", "cross-site")] {
        assert_eq!(sidecar.call_admin("POST", "/purge").header(name, value).body(ALL).await.status, 403);
    }
    assert_eq!(sidecar.call("POST", "/purge").body(ALL).await.text(), "the app's");

    assert_eq!(sidecar.get("/a").await.outcome(), "hit");
}

#[tokio::test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs 127.0.0.2")]
async fn another_address_needs_the_token_that_is_in_the_file_now() {
    let secret = Mount::new(Save::Kubelet);
    secret.write(&[("token", b"first\n")]);
    let (app, sidecar) = start_as(|launch| launch.args(["--admin-token-file"]).args([secret.path("token")])).await;
    prime(&app, &sidecar, "/a", tagged("body")).await;

    for offer in [None, Some("Bearer wrong"), Some("Bearer firs"), Some("Basic first")] {
        assert_eq!(purge_from_afar(&sidecar, offer).await, 401, "{offer:?}");
    }
    assert_eq!(sidecar.stat("entries").await, 1);
    assert_eq!(purge_from_afar(&sidecar, Some("Bearer first")).await, 200);
    assert_eq!(sidecar.stat("entries").await, 0);

    secret.write(&[("token", b"second")]);
    assert_eq!(purge_from_afar(&sidecar, Some("Bearer first")).await, 401);
    assert_eq!(purge_from_afar(&sidecar, Some("Bearer second")).await, 200);
    secret.write(&[("token", b"")]);
    assert_eq!(purge_from_afar(&sidecar, Some("Bearer ")).await, 401);
}

#[tokio::test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs 127.0.0.2")]
async fn without_a_token_file_another_address_is_refused() {
    let (_app, sidecar) = start().await;

    for offer in [None, Some("Bearer anything")] {
        assert_eq!(purge_from_afar(&sidecar, offer).await, 403);
    }
}

#[tokio::test]
async fn purge_after_purge_leaves_the_used_bytes_flat() {
    let (app, sidecar) = start().await;
    app.route("/", |request| Answer::cacheable("body").header("cache-tag", &request.target));
    let mut used = Vec::new();
    for round in 1000..1150 {
        let target = format!("/{round}");
        sidecar.fill(sidecar.get(&target)).await;
        let unknown: Vec<_> = (0..20).map(|number| format!("/none/{round}/{number}")).collect();
        sidecar.purge(json!({"urls": unknown, "prefixes": unknown, "tags": unknown})).await;
        let kind = ["urls", "prefixes", "tags"][round % 3];
        assert_eq!(sidecar.purge(json!({kind: [target]})).await, 1);
        used.push(sidecar.stat("usedBytes").await);
    }

    let (early, late) = used.split_at(100);
    assert!(late.iter().max() <= early.iter().max(), "{used:?}");
}

/// Every way to name `/a`, whose answer is [`tagged`].
fn orders(soft: bool) -> [Value; 5] {
    [
        json!({"urls": ["http://localhost/a"], "soft": soft}),
        json!({"urls": ["/a"], "soft": soft}),
        json!({"prefixes": ["/"], "soft": soft}),
        json!({"tags": ["p1"], "soft": soft}),
        json!({"all": true, "soft": soft}),
    ]
}

fn tagged(body: &'static str) -> Answer {
    Answer::cacheable(body).header("surrogate-key", "p1").header("etag", format!("\"{body}\""))
}

async fn purge_from_afar(sidecar: &Sidecar, authorization: Option<&str>) -> u16 {
    let call = sidecar.call_admin("POST", "/purge").source([127, 0, 0, 2].into()).body(ALL);
    authorization.into_iter().fold(call, |call, value| call.header("authorization", value)).await.status
}
