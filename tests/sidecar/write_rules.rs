//! What rules add to a write.

use ringcache_harness::{Answer, App, Exchange, Pending, Sidecar};

use crate::rules::outcome;
use crate::{lead, start_with};

const THROUGH: &str = "rules: [{writes: {writeThrough: true}}]";

/// Those of `targets` that were not hits. All are stored afterwards.
async fn misses<'a>(sidecar: &Sidecar, targets: &[&'a str]) -> Vec<&'a str> {
    let mut missed = Vec::new();
    for target in targets {
        if outcome(sidecar, sidecar.get(target)).await != "hit" {
            missed.push(*target);
        }
    }
    missed
}

/// A PUT to `/doc` that the app holds.
async fn begin_write(app: &App, sidecar: &Sidecar) -> (Pending, Exchange) {
    (sidecar.call("PUT", "/doc").body("text").send(), app.next().await)
}

async fn finish((client, exchange): (Pending, Exchange), answer: Answer) -> String {
    exchange.answer(answer).await;
    client.reply().await.text().to_owned()
}

async fn assert_nothing_is_stored(app: &App, sidecar: &Sidecar, case: &str) {
    sidecar.settle().await;
    app.serve("/doc", Answer::cacheable("fetched"));
    assert_eq!(sidecar.get("/doc").await.text(), "fetched", "{case}");
}

#[tokio::test]
async fn a_failed_write_invalidates_only_where_a_rule_says_so() {
    let (app, sidecar) = start_with(
        "rules:
          - {match: {path: /strict}, writes: {invalidateOnFailure: true, invalidatePaths: [/strict-list]}}
          - {match: {path: /lax}, writes: {invalidatePaths: [/lax-list]}}",
    )
    .await;
    let targets = ["/strict", "/strict-list", "/lax", "/lax-list"];
    for status in [409, 500] {
        app.route("/", move |request| {
            Answer::cacheable("body").status(if request.method == "GET" { 200 } else { status })
        });
        misses(&sidecar, &targets).await;

        for target in ["/strict", "/lax"] {
            assert_eq!(sidecar.call("POST", target).await.status, status);
        }

        assert_eq!(misses(&sidecar, &targets).await, ["/strict", "/strict-list"]);
    }
}

#[tokio::test]
async fn a_write_removes_related_paths_with_any_query_and_prefixes_on_its_own_host() {
    let rule = "{match: {path: /products/*}, writes: {invalidatePaths: [/products, /search/*]}}";
    let (app, sidecar) = start_with(&format!("rules: [{rule}]")).await;
    app.serve("/", Answer::cacheable("body"));
    let targets =
        ["/products/7", "/products", "/products?page=2", "/search/a?q=1", "/products/8", "/products2", "/search"];
    misses(&sidecar, &targets).await;

    sidecar.call("DELETE", "/other").await;
    sidecar.call("DELETE", "/products/7").host("other.test").await;
    assert_eq!(misses(&sidecar, &targets).await, [""; 0]);

    sidecar.call("DELETE", "/products/7").await;
    assert_eq!(misses(&sidecar, &targets).await, targets[..4]);
}

#[tokio::test]
async fn what_the_stars_matched_fills_in_the_paths_and_tags_of_every_matching_rule() {
    let (app, sidecar) = start_with(
        "rules:
          - writes: {invalidateTags: [any]}
          - match: {path: /shops/*/items/*}
            writes: {invalidatePaths: [/shops/$1], invalidateTags: [item-$2]}",
    )
    .await;
    app.route("/", |request| Answer::cacheable("body").header("surrogate-key", request.target.trim_start_matches('/')));
    let targets = ["/any", "/shops/a", "/item-7", "/shops/b", "/item-70"];
    misses(&sidecar, &targets).await;

    sidecar.call("PATCH", "/shops/a/items/7?notify=1").await;

    assert_eq!(misses(&sidecar, &targets).await, targets[..3]);
}

#[tokio::test]
async fn the_answer_to_a_lone_write_becomes_the_entry() {
    let (app, sidecar) = start_with(THROUGH).await;
    for (method, answer) in [
        ("PUT", Answer::cacheable("PUT")),
        ("POST", Answer::cacheable("POST").header("content-location", "/doc").chunked()),
    ] {
        app.serve("/doc", answer);
        assert_eq!(sidecar.call(method, "/doc").body("text").await.text(), method);
        sidecar.settle().await;

        let reply = sidecar.get("/doc").await;
        assert_eq!((reply.text(), reply.outcome().as_str()), (method, "hit"));
    }
    assert_eq!(app.count("/doc"), 2);
}

#[tokio::test]
async fn an_older_fetch_does_not_replace_what_was_written_through() {
    let (app, sidecar) = start_with(THROUGH).await;
    let read = lead(&app, &sidecar, "/doc").await;
    finish(begin_write(&app, &sidecar).await, Answer::cacheable("written")).await;
    finish(read, Answer::cacheable("old")).await;
    sidecar.settle().await;

    assert_eq!(sidecar.get("/doc").await.text(), "written");
}

#[tokio::test]
async fn writes_that_overlap_store_nothing_whichever_ends_first() {
    for order in ["in order", "reversed"] {
        let (app, sidecar) = start_with(THROUGH).await;
        let mut writes = [(begin_write(&app, &sidecar).await, "first"), (begin_write(&app, &sidecar).await, "second")];
        if order == "reversed" {
            writes.reverse();
        }
        for (write, body) in writes {
            assert_eq!(finish(write, Answer::cacheable(body)).await, body);
        }
        assert_nothing_is_stored(&app, &sidecar, order).await;
    }
}

#[tokio::test]
async fn a_write_that_a_purge_overlaps_stores_nothing() {
    for purge in [r#"{"urls": ["/doc"]}"#, r#"{"prefixes": ["/d"]}"#, r#"{"tags": ["docs"]}"#, r#"{"all": true}"#] {
        let (app, sidecar) = start_with(THROUGH).await;
        let write = begin_write(&app, &sidecar).await;

        assert_eq!(sidecar.call_admin("POST", "/purge").body(purge).await.status, 200);

        assert_eq!(finish(write, Answer::cacheable("written").header("cache-tag", "docs")).await, "written");
        assert_nothing_is_stored(&app, &sidecar, purge).await;
    }
}

#[tokio::test]
async fn an_answer_that_is_not_the_shareable_document_only_removes_the_entry() {
    for (case, answer) in [
        ("receipt", Answer::cacheable("receipt").header("content-location", "/receipts/1")),
        ("accepted", Answer::cacheable("accepted").status(202)),
        ("private", Answer::ok("private").header("cache-control", "private, max-age=3600")),
        ("cookie", Answer::cacheable("cookie").header("set-cookie", "session=1")),
        ("", Answer::cacheable("")),
    ] {
        let (app, sidecar) = start_with(THROUGH).await;
        finish(lead(&app, &sidecar, "/doc").await, Answer::cacheable("old")).await;
        sidecar.settle().await;

        assert_eq!(finish(begin_write(&app, &sidecar).await, answer).await, case);

        assert_nothing_is_stored(&app, &sidecar, case).await;
    }
}
