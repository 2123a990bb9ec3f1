//! `CDN-Cache-Control`, `must-understand`, `Authorization` and content codings.

use ringcache_harness::{Answer, replies};

use crate::{reflect, start};

#[tokio::test]
async fn a_valid_cdn_cache_control_replaces_cache_control_and_expires() {
    second_outcomes(&[
        ("max-age=600", "no-store", "hit"),
        ("max-age=600", "private, max-age=0", "hit"),
        ("max-age=600;x=1, unknown=(a b)", "no-store", "hit"),
        ("no-store", "max-age=600", "no-store"),
        ("private", "max-age=600", "private"),
        ("no-cache", "max-age=600", "no-freshness"),
        ("max-age=0", "s-maxage=600", "no-freshness"),
        ("unknown", "max-age=600", "no-freshness"),
    ])
    .await;
}

#[tokio::test]
async fn an_empty_or_malformed_cdn_cache_control_is_ignored_whole() {
    second_outcomes(&[
        ("", "max-age=600", "hit"),
        ("no-store, &&&", "max-age=600", "hit"),
        ("max-age=600, &&&", "no-store", "no-store"),
        ("max-age =600", "no-store", "no-store"),
        ("max-age=600,", "private", "private"),
    ])
    .await;
}

#[tokio::test]
async fn a_cdn_lifetime_of_the_wrong_type_gives_no_freshness() {
    let (app, sidecar) = start().await;
    for (number, value) in
        ["max-age=\"600\"", "max-age=600.5", "max-age=-600", "max-age=ten", "max-age"].iter().enumerate()
    {
        let target = format!("/{number}");
        app.serve(&target, Answer::ok("body").header("cdn-cache-control", value));

        assert_eq!(sidecar.get(&target).await.outcome(), "no-freshness", "{value}");
    }
}

#[tokio::test]
async fn must_understand_lifts_no_store_only_for_a_known_status() {
    let (app, sidecar) = start().await;
    let cases = [
        (200, "no-store, must-understand", "hit"),
        (404, "no-store, must-understand", "hit"),
        (200, "private, must-understand", "private"),
        (299, "no-store, must-understand", "status"),
        (299, "must-understand", "status"),
        (299, "public", "hit"),
    ];
    for (number, (status, directives, outcome)) in cases.into_iter().enumerate() {
        let target = format!("/{number}");
        app.serve(&target, Answer::cacheable("body").status(status).header("cache-control", directives));
        sidecar.get(&target).await;
        sidecar.settle().await;

        assert_eq!(sidecar.get(&target).await.outcome(), outcome, "{status} with {directives}");
    }
}

#[tokio::test]
async fn the_answer_to_an_authorised_request_is_shared_only_if_it_says_so() {
    let (app, sidecar) = start().await;
    let cases = [("public", true), ("s-maxage=600", true), ("must-revalidate", true), ("proxy-revalidate", false)];
    for (directive, shared) in cases {
        let target = format!("/{directive}");
        app.route(&target, move |request| reflect(request, "authorization").header("cache-control", directive));

        let first = sidecar.get(&target).header("authorization", "ann").await;

        assert_eq!(first.outcome(), if shared { "leader" } else { "authorization" }, "{directive}");
        sidecar.settle().await;
        assert_eq!(
            sidecar.get(&target).header("authorization", "bob").await.text(),
            if shared { "ann" } else { "bob" }
        );
        assert_eq!(sidecar.get(&target).await.text(), if shared { "ann" } else { "" });
    }
}

#[tokio::test]
async fn an_authorised_request_and_an_anonymous_one_do_not_share_a_fetch_under_way() {
    for (first, second) in [("ann", ""), ("", "bob"), ("ann", "bob")] {
        let (app, sidecar) = start().await;
        let get = |user: &str| match user {
            "" => sidecar.get("/a").send(),
            user => sidecar.get("/a").header("authorization", user).send(),
        };
        let (early, fetch) = (get(first), app.next().await);
        app.route("/a", |request| reflect(request, "authorization"));
        let late = get(second);
        sidecar.until_status("the late client", |status| status["followers"] == 1 || app.count("/a") == 2).await;

        fetch.answer(Answer::cacheable(first)).await;

        let replies = replies([early, late]).await;
        assert_eq!((replies[0].text(), replies[1].text()), (first, second));
    }
}

#[tokio::test]
async fn browsers_share_a_compressed_entry_and_nobody_gets_a_coding_that_it_refused() {
    let (app, sidecar) = start().await;
    let varying = |body| Answer::cacheable(body).header("vary", "accept-encoding");
    let get = |lines: &[&str]| lines.iter().fold(sidecar.get("/a"), |call, line| call.header("accept-encoding", line));
    app.serve("/a", varying("packed").header("content-encoding", "gzip"));
    sidecar.fill(get(&["gzip, deflate, br, zstd"])).await;
    app.serve("/a", varying("plain"));

    for lines in [&["gzip, deflate, br"][..], &["br;q=1.0,GZIP;q=0.8"], &["br", "gzip"]] {
        assert_eq!(get(lines).await.text(), "packed", "{lines:?}");
    }
    for lines in [&["gzip;q=0"][..], &["*", "gzip;q=0"], &["br"], &["identity"], &[]] {
        assert_eq!(get(lines).await.text(), "plain", "{lines:?}");
    }
}

/// Takes `CDN-Cache-Control`, `Cache-Control` and the outcome of a second request, which must get both fields unchanged.
async fn second_outcomes(cases: &[(&str, &str, &str)]) {
    let (app, sidecar) = start().await;
    for (number, &(targeted, general, outcome)) in cases.iter().enumerate() {
        let target = format!("/{number}");
        let answer = Answer::ok("body").header("cdn-cache-control", targeted).header("cache-control", general);
        app.serve(&target, answer.header("expires", "Fri, 01 Jan 2100 00:00:00 GMT"));
        sidecar.get(&target).await;
        sidecar.settle().await;

        let reply = sidecar.get(&target).await;

        assert_eq!(reply.outcome(), outcome, "{targeted:?} with {general:?}");
        assert_eq!(reply.header("cdn-cache-control").unwrap(), targeted);
        assert_eq!(reply.header("cache-control").unwrap(), general);
    }
}
