//! `capacity` bounds everything that the cache holds, as `/status` accounts it.

use ringcache_harness::{Answer, Call, KIB, MIB, Protocol, Sidecar, payload};

use crate::{follow, lead, reflect, start, start_with, visit};

/// Enough distinct keys to fill the smallest cache many times over.
const FLOOD: usize = 3000;

#[tokio::test]
async fn a_body_ten_times_capacity_with_a_length_reaches_the_fast_client() {
    an_oversized_body_streams_past_a_stalled_client(|answer| answer).await;
}

#[tokio::test]
async fn a_body_ten_times_capacity_without_a_length_reaches_the_fast_client() {
    an_oversized_body_streams_past_a_stalled_client(Answer::chunked).await;
}

async fn an_oversized_body_streams_past_a_stalled_client(frame: fn(Answer) -> Answer) {
    let (app, sidecar) = start_with("capacity: 2Mi").await;
    app.serve("/hot", Answer::cacheable(payload(10 * KIB)));
    visit(&sidecar, "/hot", 0..20).await;
    assert_eq!(visit(&sidecar, "/hot", 0..20).await, 20);
    let body = payload(20 * MIB);
    let (stalled, fetch) = lead(&app, &sidecar, "/big").await;
    let fast = follow(&sidecar, 1, "/big").await.remove(0);
    let answer = frame(Answer::cacheable(body.clone()));
    app.serve("/big", answer.clone());

    let sending = tokio::spawn(fetch.answer(answer));
    let fast = tokio::spawn(fast.reply());
    while !fast.is_finished() {
        assert!(sidecar.stat("usedBytes").await <= 2 * MIB);
    }

    fast.await.unwrap().assert_body(&body);
    if let Ok(reply) = stalled.try_reply().await {
        reply.assert_body(&body);
    }
    sending.await.unwrap();
    assert_eq!(visit(&sidecar, "/hot", 0..20).await, 20);
    assert_eq!(sidecar.stat("entries").await, 20);
}

#[tokio::test]
async fn a_reader_left_behind_is_resumed_from_the_app_if_the_body_has_a_strong_etag() {
    let (app, sidecar) = start_with("capacity: 2Mi").await;
    let body = payload(20 * MIB);
    let (fast, fetch) = lead(&app, &sidecar, "/big").await;
    let stalled = follow(&sidecar, 1, "/big").await.remove(0);
    let whole = Answer::cacheable(body.clone()).header("etag", "\"v1\"").chunked();
    tokio::join!(fetch.answer(whole), fast.reply()).1.assert_body(&body);

    let stalled = tokio::spawn(stalled.reply());
    let resumed = app.next().await;
    assert_eq!(resumed.request.header("if-range").unwrap(), "\"v1\"");
    let range = resumed.request.header("range").unwrap();
    let from: usize = range.strip_prefix("bytes=").unwrap().split('-').next().unwrap().parse().unwrap();
    let rest = Answer::cacheable(body.slice(from..)).status(206).header("etag", "\"v1\"");
    resumed.answer(rest.header("content-range", format!("bytes {from}-{}/{}", body.len() - 1, body.len()))).await;

    stalled.await.unwrap().assert_body(&body);
}

#[tokio::test]
async fn a_reader_left_behind_is_aborted_if_the_body_has_changed_since() {
    let (app, sidecar) = start_with("capacity: 2Mi").await;
    let body = payload(20 * MIB);
    let (fast, fetch) = lead(&app, &sidecar, "/big").await;
    let stalled = follow(&sidecar, 1, "/big").await.remove(0);
    let whole = Answer::cacheable(body.clone()).header("etag", "\"v1\"").chunked();
    tokio::join!(fetch.answer(whole), fast.reply()).1.assert_body(&body);

    app.serve("/big", Answer::cacheable("another version").header("etag", "\"v2\""));

    assert!(stalled.try_reply().await.is_err());
}

#[tokio::test]
async fn stalled_clients_on_many_large_bodies_stay_within_capacity_and_others_are_served() {
    let (app, sidecar) = start_with("capacity: 8Mi").await;
    let body = payload(2 * MIB - 64 * KIB);
    app.serve("/big", Answer::cacheable(body.clone()));
    app.serve("/small", Answer::cacheable("small"));

    let mut stalled = Vec::new();
    for number in 0..16 {
        stalled.push(sidecar.get(&format!("/big{number}")).over(Protocol::H2).send().reader().await);
        assert!(sidecar.stat("usedBytes").await <= 8 * MIB);
    }

    assert_eq!(sidecar.get("/small").await.outcome(), "leader");
    assert_eq!(sidecar.get("/small").await.text(), "small");
    assert_eq!(app.count("/small"), 1);
    for client in stalled {
        client.reply().await.assert_body(&body);
    }
}

#[tokio::test]
async fn a_flood_of_variants_is_capped_and_spares_other_entries() {
    let (app, sidecar) = start_with("capacity: 256Ki\nmaxVariants: 8").await;
    app.serve("/hot", Answer::cacheable("hot"));
    app.route("/a", |request| reflect(request, "cookie").header("vary", "Cookie"));
    visit(&sidecar, "/hot", 0..5).await;

    flood(&sidecar, |number| sidecar.get("/a").header("cookie", format!("id={number}"))).await;

    assert!(sidecar.stat("entries").await <= 5 + 8);
    assert_eq!(visit(&sidecar, "/hot", 0..5).await, 5);
    assert_eq!(sidecar.get("/a").header("cookie", "id=7").await.text(), "id=7");
}

#[tokio::test]
async fn markers_for_a_flood_of_uncacheable_urls_are_capped_and_charged() {
    let (app, sidecar) = start_with("capacity: 64Ki").await;
    app.serve("/hot", Answer::cacheable("hot"));
    app.serve("/private", Answer::ok("mine").header("cache-control", "private"));
    visit(&sidecar, "/hot", 0..5).await;
    assert_eq!(visit(&sidecar, "/hot", 0..5).await, 5);

    flood(&sidecar, |number| sidecar.get(&format!("/private{number}"))).await;

    let markers = sidecar.stat("markers").await;
    assert!((1..FLOOD).contains(&markers), "{markers} markers");
    assert!(sidecar.stat("usedBytes").await >= markers * size_of::<u64>());
    assert_eq!(visit(&sidecar, "/hot", 0..5).await, 5);
}

#[tokio::test]
async fn a_flood_of_invalidations_stays_within_capacity_and_spares_an_unrelated_fetch() {
    let (app, sidecar) = start_with("capacity: 64Ki").await;
    app.serve("/write", Answer::ok("").status(204));
    let (leader, fetch) = lead(&app, &sidecar, "/a").await;

    flood(&sidecar, |number| sidecar.call("POST", &format!("/write{number}"))).await;

    fetch.answer(Answer::cacheable("body")).await;
    assert_eq!(leader.reply().await.outcome(), "leader");
    sidecar.until("entries", 1).await;
}

#[tokio::test]
async fn tiny_answers_between_large_ones_are_charged_for_their_own_size() {
    let (app, sidecar) = start().await;
    app.serve("/tiny", Answer::cacheable(payload(50)));
    app.serve("/large", Answer::ok(payload(256 * KIB)).header("cache-control", "no-store"));
    let mut connection = sidecar.connect(Protocol::H1).await;
    let before = sidecar.stat("usedBytes").await;

    for number in 0..200 {
        connection.call(sidecar.get("/large")).await;
        connection.call(sidecar.get(&format!("/tiny{number}"))).await;
    }

    sidecar.until("entries", 200).await;
    let each = (sidecar.stat("usedBytes").await - before) / 200;
    assert!((50..2 * KIB).contains(&each), "{each} bytes an entry");
}

#[tokio::test]
async fn space_is_reserved_from_the_length_and_released_when_the_fetch_fails() {
    let (app, sidecar) = start().await;
    let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;

    fetch.start(Answer::cacheable("start").header("content-length", 4 * MIB)).await;
    let mut leader = leader.reader().await;
    leader.expect("start").await;
    assert!(sidecar.stat("usedBytes").await >= 4 * MIB);

    drop((fetch, leader));
    sidecar.until_status("the space to be released", |status| status["usedBytes"].as_u64() < Some(MIB as u64)).await;
}

#[tokio::test]
async fn a_body_that_came_in_many_pieces_is_compacted() {
    let (app, sidecar) = start().await;
    let before = sidecar.stat("usedBytes").await;
    let body = payload(10_000);
    let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;
    fetch.start(Answer::cacheable("")).await;
    let mut leader = leader.reader().await;

    for piece in body.chunks(10) {
        fetch.send(piece).await;
        leader.expect(piece).await;
    }
    fetch.finish("").await;
    leader.reply().await;

    let limit = (before + body.len() + 4 * KIB) as u64;
    sidecar.until_status("a compact entry", |status| status["usedBytes"].as_u64() < Some(limit)).await;
    sidecar.get("/a").await.assert_body(&body);
}

/// Makes [`FLOOD`] calls on one connection, and checks the budget on the way.
async fn flood(sidecar: &Sidecar, call: impl Fn(usize) -> Call) {
    let capacity = sidecar.stat("capacity").await;
    let mut connection = sidecar.connect(Protocol::H1).await;
    for number in 1..=FLOOD {
        assert!(connection.call(call(number)).await.status < 300);
        if number.is_multiple_of(100) {
            assert!(sidecar.stat("usedBytes").await <= capacity);
        }
    }
}
