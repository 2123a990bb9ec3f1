//! Config changes under a running sidecar.

use std::cell::Cell;

use ringcache_harness::{Answer, KIB, MIB, Protocol, Save, payload};

use crate::{follow, lead, start_as, start_with, visit};

#[tokio::test]
async fn a_file_saved_in_place_is_reloaded() {
    two_changes_apply_and_a_broken_one_does_not(Save::InPlace).await;
}

#[tokio::test]
async fn a_file_renamed_into_place_is_reloaded() {
    two_changes_apply_and_a_broken_one_does_not(Save::Rename).await;
}

#[tokio::test]
async fn a_file_swapped_as_the_kubelet_does_is_reloaded() {
    two_changes_apply_and_a_broken_one_does_not(Save::Kubelet).await;
}

async fn two_changes_apply_and_a_broken_one_does_not(save: Save) {
    let (_app, sidecar) = start_as(|launch| launch.saving(save).config("capacity: 1Mi")).await;

    for mebibytes in [2, 3] {
        sidecar.save_config(format!("capacity: {mebibytes}Mi"));
        sidecar.until("capacity", mebibytes * MIB).await;
    }
    sidecar.save_config("capacity: plenty");

    let status = sidecar.until_status("the error", |status| status["config"]["error"]["key"] == "capacity").await;
    assert_eq!(status["capacity"], 3 * MIB);
}

#[tokio::test]
async fn growing_keeps_every_entry_and_makes_room_for_more() {
    let (app, sidecar) = start_with("capacity: 1Mi\nslotCount: 50").await;
    app.serve("/", Answer::cacheable(payload(10 * KIB)));
    visit(&sidecar, "/", 0..50).await;

    sidecar.reconfigure("capacity: 8Mi\nslotCount: 500").await;

    assert_eq!(visit(&sidecar, "/", 0..300).await, 50);
    assert_eq!(visit(&sidecar, "/", 0..300).await, 300);
}

#[tokio::test]
async fn lowering_slot_count_evicts_just_enough() {
    let (app, sidecar) = start_with("slotCount: 100").await;
    app.serve("/", Answer::cacheable("body"));
    visit(&sidecar, "/", 0..100).await;

    sidecar.reconfigure("slotCount: 60").await;

    sidecar.until("entries", 60).await;
    assert_eq!(sidecar.stat("evictions").await, 40);
}

#[tokio::test]
async fn lowering_capacity_evicts_just_enough() {
    let (app, sidecar) = start_with("capacity: 8Mi").await;
    app.serve("/", Answer::cacheable(payload(50 * KIB)));
    visit(&sidecar, "/", 0..100).await;

    sidecar.reconfigure("capacity: 2Mi").await;

    sidecar.until_status("the store to fit", |status| status["usedBytes"].as_u64() <= Some(2 * MIB as u64)).await;
    let used = sidecar.stat("usedBytes").await;
    assert!(used > 2 * MIB - 2 * 50 * KIB, "only {used} bytes are left");
}

#[tokio::test]
async fn changing_the_eviction_keeps_every_entry() {
    let (app, sidecar) = start_with("eviction: S3FIFO").await;
    app.serve("/", Answer::cacheable("body"));
    visit(&sidecar, "/", 0..50).await;

    for eviction in ["FIFO", "S3FIFO"] {
        sidecar.reconfigure(format!("eviction: {eviction}")).await;

        assert_eq!(sidecar.status().await["eviction"], eviction);
        assert_eq!(visit(&sidecar, "/", 0..50).await, 50);
    }
}

#[tokio::test]
async fn a_fetch_under_way_goes_on_through_a_resize() {
    let (app, sidecar) = start_with("capacity: 8Mi").await;
    let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;
    fetch.start(Answer::cacheable("before ")).await;
    let leader = leader.reader().await;

    sidecar.reconfigure("capacity: 1Mi\nslotCount: 7").await;
    let follower = follow(&sidecar, 1, "/a").await.remove(0);
    fetch.finish("after").await;

    assert_eq!(leader.reply().await.text(), "before after");
    assert_eq!(follower.reply().await.text(), "before after");
    sidecar.until("entries", 1).await;
    assert_eq!(app.count("/a"), 1);
}

#[tokio::test]
async fn a_fetch_that_no_longer_fits_still_reaches_its_client() {
    let (app, sidecar) = start_with("capacity: 16Mi").await;
    let body = payload(2 * MIB);
    let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;
    fetch.start(Answer::cacheable(body.slice(..MIB)).header("content-length", body.len())).await;
    let leader = leader.reader().await;

    sidecar.reconfigure("capacity: 256Ki").await;
    let ((), reply) = tokio::join!(fetch.finish(&body[MIB..]), leader.reply());

    reply.assert_body(&body);
    sidecar.until_status("the store to fit", |status| status["usedBytes"].as_u64() <= Some(256 * KIB as u64)).await;
}

#[tokio::test]
async fn a_broken_file_is_reported_with_line_key_and_fix_until_it_is_mended() {
    let (app, sidecar) = start_with("capacity: 1Mi").await;
    app.serve("/", Answer::cacheable("body"));
    visit(&sidecar, "/", 0..5).await;

    sidecar.save_config("slotCount: 1\ncapacity: 64m\n");

    let status = sidecar.until_status("the error", |status| !status["config"]["error"].is_null()).await;
    let error = &status["config"]["error"];
    assert_eq!((error["line"].as_u64(), error["key"].as_str()), (Some(2), Some("capacity")));
    assert!(error["message"].as_str().unwrap().contains("64Mi"), "{error}");
    sidecar.until_logged("64Mi").await;
    assert_eq!(visit(&sidecar, "/", 0..5).await, 5);

    sidecar.save_config("capacity: 1Mi");
    sidecar.until_status("the error to clear", |status| status["config"]["error"].is_null()).await;
}

#[tokio::test]
async fn an_empty_file_does_not_reset_the_settings() {
    let (_app, sidecar) = start_with("capacity: 1Mi").await;

    sidecar.save_config("");

    let status = sidecar.until_status("the error", |status| !status["config"]["error"].is_null()).await;
    assert!(status["config"]["error"]["message"].as_str().unwrap().contains("empty"), "{status}");
    assert_eq!(status["capacity"], MIB);
}

#[tokio::test]
async fn a_deleted_file_leaves_the_settings_and_is_picked_up_when_it_returns() {
    let (_app, sidecar) = start_with("capacity: 1Mi").await;

    std::fs::remove_file(sidecar.status().await["config"]["path"].as_str().unwrap()).unwrap();

    let status = sidecar.until_status("the error", |status| !status["config"]["error"].is_null()).await;
    assert_eq!(status["capacity"], MIB);
    sidecar.save_config("capacity: 2Mi");
    sidecar.until("capacity", 2 * MIB).await;
}

#[tokio::test]
async fn a_hundred_changes_under_load_fail_no_request() {
    let (app, sidecar) = start_with("capacity: 1Mi").await;
    let body_of = |target: &str| target.repeat(2000);
    app.route("/", move |request| Answer::cacheable(body_of(&request.target)));
    let changing = Cell::new(true);
    let load = async |protocol, seed| {
        let mut connection = sidecar.connect(protocol).await;
        let mut keys = (0..64).cycle().step_by(seed);
        while changing.get() {
            let target = format!("/{}", keys.next().unwrap());
            connection.call(sidecar.get(&target)).await.assert_body(body_of(&target).as_bytes());
        }
    };
    let changes = async {
        for change in 0..100 {
            let (capacity, eviction) = (["64Ki", "4Mi", "256Ki"][change % 3], ["FIFO", "S3FIFO"][change % 2]);
            sidecar.reconfigure(format!("capacity: {capacity}\nslotCount: {}\neviction: {eviction}", change + 1)).await;
        }
        changing.set(false);
    };

    tokio::join!(changes, load(Protocol::H1, 1), load(Protocol::H1, 3), load(Protocol::H2, 1), load(Protocol::H2, 7));

    assert_eq!(sidecar.stat("slotCount").await, 100);
    assert!(app.requests().len() > 64, "the changes evicted nothing");
}
