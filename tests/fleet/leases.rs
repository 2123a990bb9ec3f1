//! One pod fetches for all.

use ringcache_harness::{Answer, Pending, Sidecar, replies};

use crate::pods::*;

/// Longer than the test's patience, so that a pod which waits it out fails the test.
const WAITING: &str = "sharedTier: true, leaseWait: 1h";

/// `each` clients on each pod, once all are waiting.
async fn herd(pods: &[Sidecar], each: usize) -> Vec<Pending> {
    let clients = pods.iter().flat_map(|pod| pod.herd(each, "/page")).collect();
    for pod in pods {
        pod.until("fetches", 1).await;
        pod.until("followers", each - 1).await;
    }
    clients
}

#[tokio::test]
async fn a_herd_over_five_pods_is_one_fetch() {
    let (_redis, origin, pods) = start::<5>(WAITING).await;
    let clients = herd(&pods, 40).await;
    origin.app.next().await.answer(Answer::cacheable("page")).await;
    assert!(replies(clients).await.iter().all(|reply| reply.status == 200 && reply.text() == "page"));
    assert_eq!(origin.app.count("/page"), 1);
}

#[tokio::test]
async fn waiting_pods_get_their_own_variant() {
    let (_redis, origin, pods) = start::<3>(WAITING).await;
    let clients = [(0, "en"), (1, "en"), (2, "fr")]
        .map(|(pod, language)| pods[pod].get("/page").header("x-language", language).send());
    for pod in &pods {
        pod.until("fetches", 1).await;
    }
    for _ in 0..2 {
        let fetch = origin.app.next().await;
        let language = fetch.request.header("x-language").unwrap();
        fetch.answer(Answer::cacheable(language).header("vary", "x-language")).await;
    }
    assert_eq!(replies(clients).await.iter().map(|reply| reply.text()).collect::<Vec<_>>(), ["en", "en", "fr"]);
}

#[tokio::test]
async fn another_pod_takes_over_from_a_dead_holder() {
    let (redis, origin, waiters) = start::<2>(WAITING).await;
    // The lease lasts three of these.
    let holder = origin.pod(&config(&redis.url(), WAITING).replace("2s", "1s")).await;
    let _lost = (holder.get("/page").send(), origin.app.next().await);
    let clients = herd(&waiters, 2).await;
    drop(holder);
    origin.app.next().await.answer(Answer::cacheable("page")).await;
    assert!(replies(clients).await.iter().all(|reply| reply.text() == "page"));
    assert_eq!(origin.app.count("/page"), 2);
}

#[tokio::test]
async fn a_pod_waits_no_longer_than_lease_wait() {
    let (_redis, origin, [holder, waiter]) = start("sharedTier: true, leaseWait: 200ms").await;
    let _slow = (holder.get("/page").send(), origin.app.next().await);
    origin.app.serve("/page", Answer::cacheable("own"));
    assert_eq!(read(&waiter, "/page").await, "app own");
}

#[tokio::test]
async fn an_answer_that_cannot_be_shared_sends_all_waiters_to_their_apps_at_once() {
    let private = Answer::ok("first").header("cache-control", "private");
    for answer in
        [private, Answer::ok("first").status(500), Answer::cacheable("first").header("content-length", 2 << 20)]
    {
        let (_redis, origin, pods) = start::<4>(WAITING).await;
        let (_client, mut fetch) = (pods[0].get("/page").send(), origin.app.next().await);
        let clients = herd(&pods[1..], 1).await;
        // The head is enough to tell.
        fetch.start(answer).await;
        for fetch in origin.app.take(3).await {
            fetch.answer(Answer::ok("own")).await;
        }
        assert!(replies(clients).await.iter().all(|reply| reply.text() == "own"));
    }
}

#[tokio::test]
async fn waiters_go_to_their_apps_when_the_server_dies() {
    let (mut redis, origin, pods) = start::<3>(WAITING).await;
    let clients = herd(&pods, 2).await;
    redis.kill();
    for fetch in origin.app.take(3).await {
        fetch.answer(Answer::cacheable("page")).await;
    }
    assert!(replies(clients).await.iter().all(|reply| reply.text() == "page"));
}
