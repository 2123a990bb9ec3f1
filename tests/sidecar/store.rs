//! The bounds of the store, and which entries leave it.

use ringcache_harness::{Answer, KIB, MIB, payload};

use crate::{start_with, visit};

#[tokio::test]
async fn capacity_bounds_the_bytes_and_most_of_it_is_used() {
    for eviction in ["S3FIFO", "FIFO"] {
        let (app, sidecar) = start_with(&format!("capacity: 1Mi\neviction: {eviction}")).await;
        app.serve("/", Answer::cacheable(payload(20 * KIB)));

        for round in 0..20 {
            visit(&sidecar, "/", round * 10..(round + 1) * 10).await;
            assert!(sidecar.stat("usedBytes").await <= MIB);
        }

        let entries = sidecar.stat("entries").await;
        assert!((40..=51).contains(&entries), "{entries} entries under {eviction}");
        assert_eq!(sidecar.stat("evictions").await, 200 - entries);
    }
}

#[tokio::test]
async fn slot_count_bounds_the_entries_over_the_whole_cache() {
    for (eviction, slots) in [("S3FIFO", 1), ("S3FIFO", 10), ("FIFO", 1), ("FIFO", 10)] {
        let (app, sidecar) = start_with(&format!("slotCount: {slots}\neviction: {eviction}")).await;
        app.serve("/", Answer::cacheable("body"));

        visit(&sidecar, "/", 0..100).await;

        assert_eq!(sidecar.stat("entries").await, slots, "{eviction}");
        assert_eq!(visit(&sidecar, "/", 99..100).await, 1, "the newest entry under {eviction}");
    }
}

#[tokio::test]
async fn fifo_evicts_the_oldest_entries_however_popular() {
    assert_eq!(hot_entries_left_after_a_scan("FIFO").await, 0);
}

#[tokio::test]
async fn s3fifo_keeps_popular_entries_through_a_scan() {
    assert_eq!(hot_entries_left_after_a_scan("S3FIFO").await, 20);
}

async fn hot_entries_left_after_a_scan(eviction: &str) -> usize {
    let (app, sidecar) = start_with(&format!("slotCount: 100\neviction: {eviction}")).await;
    app.serve("/", Answer::cacheable("body"));
    for _ in 0..4 {
        visit(&sidecar, "/hot", 0..20).await;
    }
    visit(&sidecar, "/scan", 0..500).await;
    visit(&sidecar, "/hot", 0..20).await
}

#[tokio::test]
async fn one_entry_may_take_most_of_a_full_cache() {
    let (app, sidecar) = start_with("capacity: 4Mi\nmaxEntrySize: 3Mi").await;
    let body = payload(3 * MIB - 64 * KIB);
    app.serve("/small", Answer::cacheable(payload(64 * KIB)));
    app.serve("/big", Answer::cacheable(body.clone()));
    visit(&sidecar, "/small", 0..80).await;

    visit(&sidecar, "/big", 0..1).await;

    let hit = sidecar.get("/big0").await;
    assert_eq!(hit.outcome(), "hit");
    hit.assert_body(&body);
    assert!(sidecar.stat("usedBytes").await <= 4 * MIB);
}

#[tokio::test]
async fn a_body_that_outgrows_max_entry_size_is_delivered_and_not_stored() {
    let (app, sidecar) = start_with("maxEntrySize: 64Ki").await;
    let body = payload(200 * KIB);
    app.serve("/a", Answer::cacheable(body.clone()).chunked());

    for _ in 0..2 {
        sidecar.get("/a").await.assert_body(&body);
        sidecar.settle().await;
    }

    assert_eq!((app.count("/a"), sidecar.stat("entries").await), (2, 0));
}

#[tokio::test]
async fn an_entry_that_is_dropped_while_it_is_read_stays_whole_and_charged() {
    let (app, sidecar) = start_with("slotCount: 1\neviction: FIFO").await;
    let body = payload(12 * MIB);
    app.serve("/big", Answer::cacheable(body.clone()));
    app.serve("/small", Answer::cacheable("small"));
    visit(&sidecar, "/big", 0..1).await;
    let slow = sidecar.get("/big0").send().reader().await;

    visit(&sidecar, "/small", 0..1).await;

    assert_eq!(sidecar.stat("evictions").await, 1);
    assert!(sidecar.stat("usedBytes").await > 4 * MIB);
    slow.reply().await.assert_body(&body);
    sidecar.until_status("the body to be released", |status| status["usedBytes"].as_u64() < Some(MIB as u64)).await;
}
