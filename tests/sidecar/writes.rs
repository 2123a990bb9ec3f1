//! What an unsafe method removes when no rule speaks of it.

use ringcache_harness::{Answer, App, Sidecar};

use crate::{lead, prime, start, start_with};

#[tokio::test]
async fn a_write_removes_the_urls_that_its_answer_names_on_its_own_host() {
    let (app, sidecar) = start().await;
    app.serve("/items/7", Answer::cacheable("body"));
    let (own, other) = (|| sidecar.get("/items/7"), || sidecar.get("/items/7").host("other.test"));
    sidecar.fill(own()).await;
    sidecar.fill(other()).await;
    let cases = [
        ("/items/7", "leader"),
        ("7", "leader"),
        ("../items/./7#top", "leader"),
        ("http://LOCALHOST/items/7", "leader"),
        ("//localhost/items/7", "leader"),
        ("/items/70", "hit"),
        ("http://other.test/items/7", "hit"),
        ("//other.test/items/7", "hit"),
        ("http://[", "hit"),
    ];
    for (field, status) in [("location", 303), ("content-location", 200)] {
        for (reference, outcome) in cases {
            write(&app, &sidecar, "POST", "/items/new", Answer::ok("").status(status).header(field, reference)).await;

            assert_eq!(own().await.outcome(), outcome, "{field}: {reference}");
            assert_eq!(other().await.outcome(), "hit", "{field}: {reference}");
            sidecar.settle().await;
        }
    }
}

#[tokio::test]
async fn a_failed_write_and_a_safe_method_remove_nothing() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", Answer::cacheable("a")).await;
    prime(&app, &sidecar, "/b", Answer::cacheable("b")).await;

    for (method, status) in [("PUT", 400), ("DELETE", 404), ("POST", 500), ("PATCH", 503), ("OPTIONS", 200)] {
        write(&app, &sidecar, method, "/a", Answer::ok("").status(status).header("location", "/b")).await;

        assert_eq!(sidecar.stat("entries").await, 2, "{method} answered by {status}");
    }
}

#[tokio::test]
async fn an_unknown_method_removes_its_url_before_its_answer_has_ended() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", Answer::cacheable("old")).await;
    let writer = sidecar.call("FROBNICATE", "/a").send();
    let mut exchange = app.next().await;

    exchange.start(Answer::ok("working")).await;

    let _unfinished = writer.reader().await;
    assert_eq!(sidecar.stat("entries").await, 0);
}

#[tokio::test]
async fn a_write_whose_connection_is_reset_removes_its_url() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", Answer::cacheable("old")).await;
    let writer = sidecar.call("PUT", "/a").body("new").send();

    app.next().await.reset();

    assert_eq!(writer.reply().await.status, 502);
    assert_eq!(sidecar.stat("entries").await, 0);
}

#[tokio::test]
async fn a_write_that_times_out_removes_its_url() {
    let (app, sidecar) = start_with("appTimeout: 1m").await;
    prime(&app, &sidecar, "/a", Answer::cacheable("old")).await;
    sidecar.reconfigure("appTimeout: 1s").await;
    assert_eq!(sidecar.stat("entries").await, 1);

    assert_eq!(sidecar.call("PUT", "/a").body("new").await.status, 504);

    assert_eq!(sidecar.stat("entries").await, 0);
}

#[tokio::test]
async fn a_write_whose_client_hangs_up_removes_its_url_at_once_and_again_later() {
    let (app, sidecar) = start().await;
    prime(&app, &sidecar, "/a", Answer::cacheable("old")).await;
    let writer = sidecar.call("PUT", "/a").body("new").send();
    let _still_at_work = app.next().await;

    drop(writer);

    sidecar.until("entries", 0).await;
    prime(&app, &sidecar, "/a", Answer::cacheable("still old")).await;
    sidecar.until("entries", 0).await;
}

#[tokio::test]
async fn a_client_reads_its_write_while_an_older_body_is_still_arriving() {
    for (target, answer) in [("/a", Answer::ok("")), ("/form", Answer::ok("").status(303).header("location", "/a"))] {
        let (app, sidecar) = start().await;
        let (early, mut fetch) = lead(&app, &sidecar, "/a").await;
        fetch.start(Answer::cacheable("ol")).await;
        let early = early.reader().await;

        write(&app, &sidecar, "POST", target, answer).await;

        app.serve("/a", Answer::cacheable("new"));
        assert_eq!(sidecar.get("/a").await.text(), "new");
        fetch.finish("d").await;
        assert_eq!(early.reply().await.text(), "old");
        sidecar.settle().await;
        assert_eq!(sidecar.get("/a").await.text(), "new");
    }
}

#[tokio::test]
async fn a_client_reads_its_write_while_an_older_refresh_is_under_way() {
    let (app, sidecar) = start().await;
    let stale = Answer::cacheable("old").header("cache-control", "stale-while-revalidate=600").header("age", 3601);
    prime(&app, &sidecar, "/a", stale.header("etag", "\"old\"")).await;
    assert_eq!(sidecar.get("/a").await.text(), "old");
    let refresh = app.next().await;

    write(&app, &sidecar, "PUT", "/a", Answer::ok("")).await;

    app.serve("/a", Answer::cacheable("new"));
    assert_eq!(sidecar.get("/a").await.text(), "new");
    refresh.answer(Answer::cacheable("").status(304)).await;
    sidecar.settle().await;
    assert_eq!(sidecar.get("/a").await.text(), "new");
}

#[tokio::test]
async fn what_is_stored_during_a_write_goes_when_the_write_ends() {
    let (app, sidecar) = start().await;
    let writer = sidecar.call("PUT", "/a").body("new").send();
    let slow_write = app.next().await;
    prime(&app, &sidecar, "/a", Answer::cacheable("old")).await;

    slow_write.answer(Answer::ok("")).await;

    writer.reply().await;
    assert_eq!(sidecar.stat("entries").await, 0);
}

async fn write(app: &App, sidecar: &Sidecar, method: &str, target: &str, answer: Answer) {
    let writer = sidecar.call(method, target).send();
    app.next().await.answer(answer).await;
    assert_eq!(writer.reply().await.outcome(), "method");
}
