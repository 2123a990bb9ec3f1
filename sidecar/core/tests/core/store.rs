//! Eviction, resizing and the charge for what is held.

use std::task::{Context, Waker};

use bytes::Bytes;
use ringcache_core::{Lookup, Purge, Verdict};

use crate::rig::{CACHEABLE, Rig, at, head};

fn fill_pages(rig: &Rig, pages: std::ops::Range<usize>, size: usize) {
    pages.for_each(|page| rig.fill(&format!("/{page}"), 200, CACHEABLE, size).unwrap());
}

fn stored_pages(rig: &Rig, pages: std::ops::Range<usize>) -> Vec<usize> {
    pages.filter(|page| rig.hits(&format!("/{page}"), 0)).collect()
}

#[test]
fn fifo_evicts_the_oldest_however_popular() {
    let rig = Rig::new("{eviction: FIFO, slotCount: 3}");
    fill_pages(&rig, 0..3, 1);
    assert!(rig.hits("/0", 0));
    fill_pages(&rig, 3..5, 1);
    assert_eq!(stored_pages(&rig, 0..5), [2, 3, 4]);
}

#[test]
fn s3fifo_keeps_what_was_used_through_a_scan() {
    let rig = Rig::new("slotCount: 20");
    fill_pages(&rig, 0..10, 1);
    assert_eq!(stored_pages(&rig, 0..5).len(), 5);
    fill_pages(&rig, 10..1000, 1);
    assert_eq!(stored_pages(&rig, 0..10), [0, 1, 2, 3, 4]);
}

#[test]
fn growing_keeps_everything_and_shrinking_evicts_just_enough() {
    let mut rig = Rig::new("capacity: 1Mi");
    fill_pages(&rig, 0..50, 16 * 1024);
    rig.configure("capacity: 8Mi");
    assert_eq!(rig.cache.stats().entries, 50);
    rig.configure("capacity: 512Ki");
    assert!((495 * 1024..=512 * 1024).contains(&rig.cache.stats().used_bytes));
    rig.configure("{capacity: 512Ki, slotCount: 7}");
    assert_eq!(rig.cache.stats().entries, 7);
}

#[test]
fn an_evicted_body_is_charged_until_its_last_reader_is_done() {
    let rig = Rig::new("{}");
    rig.fill("/", 200, CACHEABLE, 100_000).unwrap();
    let Lookup::Hit(entry) = rig.lookup("/", &[], 0) else { panic!("no hit") };
    let being_sent = entry.body().unwrap().segments()[0].slice(..10);
    drop(entry);
    assert_eq!(rig.invalidate("/"), 1);
    assert!(rig.cache.stats().used_bytes > 100_000);
    drop(being_sent);
    assert_eq!(rig.cache.stats().used_bytes, 0);
}

#[test]
fn a_stated_length_is_reserved_before_the_body_arrives() {
    let rig = Rig::new("{}");
    let _writer = rig.lead("/", 0).answer(&rig.get("/", &[]), &mut head(200, CACHEABLE, Some(1 << 20), at(0)));
    assert!(rig.cache.stats().used_bytes > 1 << 20);
}

#[test]
fn a_body_that_came_in_crumbs_is_compacted() {
    let rig = Rig::new("{}");
    let verdict = rig.lead("/", 0).answer(&rig.get("/", &[]), &mut head(200, CACHEABLE, None, at(0)));
    let Verdict::Share(mut writer) = verdict else { panic!("not shared") };
    let body: Vec<u8> = (0..100_000).map(|n| (n % 251) as u8).collect();
    body.chunks(7).for_each(|crumb| writer.append(Bytes::copy_from_slice(crumb)));
    writer.finish(Bytes::new(), None);
    let Lookup::Hit(entry) = rig.lookup("/", &[], 0) else { panic!("no hit") };
    let segments = entry.body().unwrap().segments();
    assert_eq!((segments.len(), segments.concat()), (2, body));
    assert!(rig.cache.stats().used_bytes < 110_000);
}

#[test]
fn stalled_readers_of_large_bodies_cannot_empty_the_cache() {
    let rig = Rig::new("capacity: 8Mi");
    fill_pages(&rig, 0..100, 10_000);
    assert_eq!(stored_pages(&rig, 0..100).len(), 100);
    let _stalled: Vec<_> = (0..64)
        .map(|n| {
            let path = format!("/large/{n}");
            let Lookup::Leader(fetch, reader, _) = rig.lookup(&path, &[], 0) else { panic!("no leader") };
            let verdict = fetch.answer(&rig.get(&path, &[]), &mut head(200, CACHEABLE, Some(1 << 20), at(0)));
            let Verdict::Share(writer) = verdict else { panic!("not shared") };
            writer.finish(vec![0; 1 << 20].into(), None);
            reader
        })
        .collect();
    assert_eq!(stored_pages(&rig, 0..100).len(), 100);
    fill_pages(&rig, 100..110, 10_000);
    assert_eq!(stored_pages(&rig, 100..110).len(), 10);
}

#[test]
fn a_hundred_thousand_uncacheable_urls_leave_a_bounded_number_of_markers() {
    let rig = Rig::new("capacity: 4Mi");
    (0..100_000).for_each(|n| assert!(rig.fill(&format!("/{n}"), 200, &[], 0).is_err()));
    let stats = rig.cache.stats();
    assert_eq!((stats.markers, stats.used_bytes), (256, 256 * 64));
    assert!(matches!(rig.lookup("/99999", &[], 59), Lookup::Alone(..)));
    assert!(matches!(rig.lookup("/99999", &[], 60), Lookup::Leader(..)));
}

#[test]
fn a_hundred_thousand_cookies_leave_a_bounded_number_of_variants() {
    let rig = Rig::new("maxVariants: 8");
    for cookie in 0..100_000 {
        let request = rig.get("/", &[("cookie", &cookie.to_string())]);
        let Lookup::Leader(fetch, ..) = rig.cache.lookup(&request, None, at(0)) else { panic!("no leader") };
        fetch.answer(&request, &mut head(200, &[CACHEABLE[0], ("vary", "cookie")], Some(0), at(0)));
    }
    assert_eq!(rig.cache.stats().entries, 8);
}

#[test]
fn a_reader_that_was_cut_off_does_not_keep_the_fetch_going() {
    let rig = Rig::new("maxEntrySize: 1Ki");
    let Lookup::Leader(fetch, mut fast, _) = rig.lookup("/", &[], 0) else { panic!("no leader") };
    let Lookup::Follower(_stalled, _) = rig.lookup("/", &[], 0) else { panic!("no follower") };
    let verdict = fetch.answer(&rig.get("/", &[]), &mut head(200, CACHEABLE, None, at(0)));
    let Verdict::Share(mut writer) = verdict else { panic!("not shared") };
    writer.append(vec![0; 50_000].into());
    assert!(fast.poll_piece(&Context::from_waker(Waker::noop())).is_ready());
    (0..10).for_each(|_| writer.strike_laggards());
    assert!(!writer.is_pointless());
    drop(fast);
    assert!(writer.is_pointless());
}

#[test]
fn queries_of_a_path_are_purged_whether_they_were_stored_before_or_after_a_rule_that_indexes_them() {
    let mut rig = Rig::new("{}");
    ["/list?page=1", "/lists?page=1"].into_iter().for_each(|path| rig.fill(path, 200, CACHEABLE, 1).unwrap());
    rig.configure("rules: [{writes: {invalidatePaths: [/list]}}]");
    rig.fill("/list?page=2", 200, CACHEABLE, 1).unwrap();

    let mut purge = Purge::new(false);
    assert!(purge.add_named("queries", "http://shop/list", &rig.rules));

    assert_eq!(rig.cache.purge(&purge, at(0)), 2);
    assert!(rig.hits("/lists?page=1", 0));
}

#[test]
fn a_hot_body_earns_one_copy_which_is_charged_for_as_long_as_the_body() {
    let rig = Rig::new("capacity: 16Mi");
    let (request, mut head) = (rig.get("/a", &[]), head(200, CACHEABLE, None, at(0)));
    let Verdict::Share(mut writer) = rig.lead("/a", 0).answer(&request, &mut head) else { panic!("not shared") };
    writer.append(vec![0; 40_000].into());
    writer.finish(vec![0; 40_000].into(), None);
    let Lookup::Hit(entry) = rig.lookup("/a", &[], 0) else { panic!("no hit") };
    let (body, before) = (entry.body().unwrap(), rig.cache.stats().used_bytes);
    let times_earned = || (0..64).filter(|_| body.earns_a_hot_copy()).count();

    assert_eq!(times_earned(), 2);
    assert!(rig.cache.reserve_hot_copy(body, (1 << 20) + 1).is_none());
    let room = rig.cache.reserve_hot_copy(body, 1 << 20).unwrap();
    assert_eq!(times_earned(), 0);
    body.set_hot_copy("copy", room);

    assert_eq!((body.hot_copy(), rig.cache.stats().used_bytes), (Some(&"copy"), before + (1 << 20)));
    rig.invalidate("/a");
    drop(entry);
    assert_eq!(rig.cache.stats().used_bytes, 0);
}
