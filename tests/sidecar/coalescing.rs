//! One fetch per herd, shared only with the clients that may have it.

use ringcache_harness::{Answer, App, KIB, MIB, Protocol, Reply, Sidecar, payload, replies};

use crate::{follow, lead, reflect, start, start_with, start_with_tls};

#[tokio::test]
async fn a_thousand_clients_on_a_cold_key_cause_one_fetch() {
    let (app, sidecar) = start().await;
    let body = payload(16 * KIB);
    let clients = sidecar.herd(1000, "/a");
    sidecar.until("followers", 999).await;

    app.next().await.answer(Answer::cacheable(body.clone())).await;

    let replies = replies(clients).await;
    replies.iter().for_each(|reply| reply.assert_body(&body));
    assert_eq!(replies.iter().filter(|reply| reply.outcome() == "follower").count(), 999);
    assert_eq!(app.count("/a"), 1);
}

#[tokio::test]
async fn cache_status_tells_leader_follower_and_hit_apart() {
    let (app, sidecar) = start().await;
    let (leader, fetch) = lead(&app, &sidecar, "/a").await;
    let follower = follow(&sidecar, 1, "/a").await.remove(0);

    fetch.answer(Answer::cacheable("body")).await;

    assert_eq!(leader.reply().await.cache_status(), "ringcache; fwd=uri-miss; stored");
    assert_eq!(follower.reply().await.cache_status(), "ringcache; fwd=uri-miss; collapsed");
    sidecar.settle().await;
    let hit = sidecar.get("/a").await;
    let ttl: u32 = hit.cache_status().strip_prefix("ringcache; hit; ttl=").expect("a hit").parse().unwrap();
    assert!((3500..=3600).contains(&ttl), "ttl={ttl}");
    assert_eq!(hit.text(), "body");
}

#[tokio::test]
async fn a_late_follower_gets_the_prefix_at_once_and_then_live_bytes() {
    let (app, sidecar) = start_with_tls().await;
    for protocol in Protocol::ALL {
        let target = format!("/{protocol:?}");
        let leader = sidecar.get(&target).over(protocol).send();
        let mut fetch = app.next().await;
        fetch.start(Answer::cacheable("one ")).await;
        fetch.send("two ").await;
        let mut leader = leader.reader().await;
        leader.expect("one two ").await;

        let mut follower = sidecar.get(&target).over(protocol).send().reader().await;
        follower.expect("one two ").await;
        fetch.send("three ").await;
        follower.expect("three ").await;
        fetch.finish("four").await;

        assert_eq!(follower.outcome(), "follower");
        assert_eq!(follower.reply().await.text(), "one two three four");
        assert_eq!(leader.reply().await.text(), "one two three four");
        assert_eq!(app.count(&target), 1);
    }
}

#[tokio::test]
async fn followers_get_the_body_when_the_leader_hangs_up_before_the_head() {
    let (app, sidecar) = start().await;
    let (leader, fetch) = lead(&app, &sidecar, "/a").await;
    let followers = follow(&sidecar, 20, "/a").await;

    drop(leader);
    // A round trip through the sidecar lets the hang-up arrive first.
    assert_eq!(sidecar.stat("fetches").await, 1);
    fetch.answer(Answer::cacheable("body")).await;

    replies(followers).await.iter().for_each(|reply| assert_eq!(reply.text(), "body"));
    assert_eq!(app.count("/a"), 1);
}

#[tokio::test]
async fn followers_get_the_body_when_the_leader_hangs_up_in_the_middle() {
    let (app, sidecar) = start().await;
    let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;
    let followers = follow(&sidecar, 20, "/a").await;
    fetch.start(Answer::cacheable("first ")).await;
    let mut leader = leader.reader().await;
    leader.expect("first ").await;

    drop(leader);
    assert_eq!(sidecar.stat("fetches").await, 1);
    fetch.finish("second").await;

    replies(followers).await.iter().for_each(|reply| assert_eq!(reply.text(), "first second"));
    assert_eq!(app.count("/a"), 1);
}

#[tokio::test]
async fn a_leader_that_stops_reading_holds_back_nobody_and_can_read_on_later() {
    let (app, sidecar) = start().await;
    let body = payload(8 * MIB);
    let (stalled, fetch) = lead(&app, &sidecar, "/a").await;
    let followers = follow(&sidecar, 20, "/a").await;

    fetch.answer(Answer::cacheable(body.clone())).await;

    for follower in followers {
        follower.reply().await.assert_body(&body);
    }
    stalled.reply().await.assert_body(&body);
    assert_eq!(app.count("/a"), 1);
}

#[tokio::test]
async fn a_private_answer_sends_the_herd_on_in_parallel_and_the_next_herd_does_not_wait() {
    let (app, sidecar) = start().await;
    let private = |body: String| Answer::ok(body).header("cache-control", "private");
    let (leader, fetch) = lead(&app, &sidecar, "/a").await;
    let first_wave = follow(&sidecar, 49, "/a").await;
    fetch.answer(private("leader".into())).await;
    assert_eq!(leader.reply().await.text(), "leader");
    answer_each(&app, 49, private).await;
    assert_own_bodies(&replies(first_wave).await);
    assert_eq!(sidecar.stat("markers").await, 1);

    let second_wave = sidecar.herd(50, "/a");
    answer_each(&app, 50, private).await;
    assert_own_bodies(&replies(second_wave).await);

    app.serve("/a", Answer::cacheable("public"));
    assert_eq!(sidecar.get("/a").await.text(), "public");
    sidecar.settle().await;
    assert_eq!(sidecar.get("/a").await.outcome(), "hit");
}

#[tokio::test]
async fn no_client_sees_the_cookie_of_another() {
    let (app, sidecar) = start().await;
    let with_cookie = |id: String| Answer::cacheable(id.clone()).header("set-cookie", format!("session={id}"));

    let replies = herd_with_own_answers(&app, &sidecar, with_cookie).await;

    assert_own_bodies(&replies);
    for (client, reply) in replies.iter().enumerate() {
        assert_eq!(reply.header("set-cookie"), Some(format!("session={client}")));
    }
}

#[tokio::test]
async fn an_answer_without_cache_headers_is_not_shared() {
    let (app, sidecar) = start().await;

    let replies = herd_with_own_answers(&app, &sidecar, Answer::ok).await;

    assert_own_bodies(&replies);
    assert_eq!(sidecar.stat("entries").await, 0);
}

#[tokio::test]
async fn thirty_clients_in_three_languages_cause_three_fetches_the_last_two_in_parallel() {
    let (app, sidecar) = start().await;
    let languages = ["de", "en", "fr"].repeat(10);
    let clients: Vec<_> = languages.iter().map(|tag| sidecar.get("/a").header("accept-language", tag).send()).collect();
    sidecar.until("followers", 29).await;

    for at_once in [1, 2] {
        for fetch in app.take(at_once).await {
            let answer = reflect(&fetch.request, "accept-language").header("vary", "Accept-Language");
            fetch.answer(answer).await;
        }
    }

    assert_eq!(replies(clients).await.iter().map(|reply| reply.text()).collect::<Vec<_>>(), languages);
    assert_eq!(app.count("/a"), 3);
}

#[tokio::test]
async fn subscribers_that_ask_for_an_event_stream_never_wait_for_each_other() {
    let (app, sidecar) = start().await;
    let subscribe = || sidecar.get("/events").header("accept", "text/event-stream").send();
    let first = (subscribe(), app.next().await);
    let second = (subscribe(), app.next().await);

    for ((client, mut stream), event) in [(second, "data: 2\n\n"), (first, "data: 1\n\n")] {
        stream.start(Answer::ok(event).header("content-type", "text/event-stream")).await;
        let mut client = client.reader().await;
        client.expect(event).await;
        assert_eq!(client.outcome(), "event-stream");
    }
}

#[tokio::test]
async fn an_event_stream_is_neither_shared_nor_held_even_if_it_claims_to_be_fresh() {
    let (app, sidecar) = start().await;
    let events = |first: &'static str| Answer::cacheable(first).header("content-type", "text/event-stream");
    let (first, mut first_stream) = lead(&app, &sidecar, "/events").await;
    let second = follow(&sidecar, 1, "/events").await.remove(0);
    first_stream.start(events("data: 1\n\n")).await;
    let mut second_stream = app.next().await;
    second_stream.start(events("data: 2\n\n")).await;
    let (mut first, mut second) = (first.reader().await, second.reader().await);
    first.expect("data: 1\n\n").await;
    second.expect("data: 2\n\n").await;
    let before = sidecar.stat("usedBytes").await;

    let event = payload(32 * KIB);
    for _ in 0..100 {
        first_stream.send(&event).await;
        first.expect(&event).await;
    }

    assert!(sidecar.stat("usedBytes").await < before + 256 * KIB);
}

#[tokio::test]
async fn a_dropped_connection_fails_the_herd_without_letting_it_loose() {
    let (app, sidecar) = start().await;
    let clients = sidecar.herd(50, "/a");
    sidecar.until("followers", 49).await;

    drop(app.next().await);

    for reply in replies(clients).await {
        assert_eq!((reply.status, reply.outcome().as_str()), (502, "app-failed"));
    }
    assert_eq!(app.count("/a"), 1);
    app.serve("/a", Answer::cacheable("back"));
    assert_eq!(sidecar.get("/a").await.text(), "back");
}

#[tokio::test]
async fn a_conditional_leader_gets_304_while_its_followers_get_the_body() {
    let (app, sidecar) = start().await;
    let leader = sidecar.get("/a").header("if-none-match", "\"v1\"").send();
    let fetch = app.next().await;
    let followers = follow(&sidecar, 5, "/a").await;
    assert_eq!(fetch.request.header("if-none-match"), None);

    fetch.answer(Answer::cacheable("body").header("etag", "\"v1\"")).await;

    assert_eq!(leader.reply().await.status, 304);
    replies(followers).await.iter().for_each(|reply| assert_eq!((reply.status, reply.text()), (200, "body")));
    sidecar.until("entries", 1).await;
    assert_eq!(app.count("/a"), 1);
}

#[tokio::test]
async fn a_herd_on_an_expired_entry_causes_one_fetch() {
    let (app, sidecar) = start_with("defaultTTL: 1s").await;
    let (first, fetch) = lead(&app, &sidecar, "/a").await;
    fetch.answer(Answer::ok("old")).await;
    assert_eq!(first.reply().await.outcome(), "leader");
    // The passing of time is the subject here.
    tokio::time::sleep(std::time::Duration::from_secs(2)).await;

    let clients = sidecar.herd(20, "/a");
    sidecar.until("followers", 19).await;
    app.next().await.answer(Answer::cacheable("new")).await;

    replies(clients).await.iter().for_each(|reply| assert_eq!(reply.text(), "new"));
    assert_eq!(app.count("/a"), 2);
}

/// Twenty clients wait on one fetch; the app makes each answer from the number of the client that asked.
async fn herd_with_own_answers(app: &App, sidecar: &Sidecar, answer: fn(String) -> Answer) -> Vec<Reply> {
    let clients = sidecar.herd(20, "/a");
    sidecar.until("followers", 19).await;
    answer_each(app, 1, answer).await;
    answer_each(app, 19, answer).await;
    replies(clients).await
}

/// Answers only once `count` requests are at the app together.
async fn answer_each(app: &App, count: usize, answer: fn(String) -> Answer) {
    for exchange in app.take(count).await {
        let client = exchange.request.header("x-client").unwrap();
        exchange.answer(answer(client)).await;
    }
}

#[track_caller]
fn assert_own_bodies(replies: &[Reply]) {
    for (client, reply) in replies.iter().enumerate() {
        assert_eq!(reply.text(), client.to_string());
    }
}
