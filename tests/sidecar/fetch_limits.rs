//! No fetch and no wait goes on without limit.

use ringcache_harness::{Answer, KIB, eventually, payload, replies};

use crate::{follow, lead, start, start_with};

#[tokio::test]
async fn after_a_fetch_times_out_the_next_request_starts_a_new_one() {
    let (app, sidecar) = start_with("appTimeout: 500ms").await;
    let (leader, hung) = lead(&app, &sidecar, "/a").await;

    let reply = leader.reply().await;
    assert_eq!((reply.status, reply.outcome().as_str()), (504, "app-timeout"));
    hung.closed().await;
    sidecar.settle().await;

    sidecar.reconfigure("appTimeout: 1h").await;
    app.serve("/a", Answer::cacheable("healthy"));
    let reply = sidecar.get("/a").await;
    assert_eq!((reply.text(), reply.outcome().as_str()), ("healthy", "leader"));
}

#[tokio::test]
async fn a_body_that_falls_silent_fails_and_is_not_stored() {
    let (app, sidecar) = start_with("appTimeout: 1s").await;
    let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;

    fetch.start(Answer::cacheable("half")).await;

    assert!(leader.try_reply().await.is_err());
    fetch.closed().await;
    sidecar.settle().await;
    assert_eq!(sidecar.stat("entries").await, 0);
}

#[tokio::test]
async fn an_abandoned_fetch_that_drips_for_ever_ends_in_time() {
    let (app, sidecar) = start().await;
    let (leader, mut fetch) = lead(&app, &sidecar, "/endless").await;
    fetch.start(Answer::cacheable("drip")).await;

    drop(leader.reader().await);

    eventually("the sidecar to hang up", async || {
        fetch.try_send("drip").await.err().ok_or_else(|| "it is still reading".to_owned())
    })
    .await;
    sidecar.settle().await;
    assert_eq!(sidecar.stat("entries").await, 0);
}

#[tokio::test]
async fn an_abandoned_fetch_that_pours_for_ever_ends_at_max_entry_size() {
    let (app, sidecar) = start_with("maxEntrySize: 256Ki").await;
    let (leader, mut fetch) = lead(&app, &sidecar, "/endless").await;
    fetch.start(Answer::cacheable("start")).await;

    drop(leader.reader().await);

    // 32 MiB, which is more than the kernel's buffers take in.
    let (piece, mut pieces) = (payload(64 * KIB), 0);
    while fetch.try_send(&piece).await.is_ok() {
        pieces += 1;
        assert!(pieces < 512, "the sidecar reads on for nobody");
    }
    sidecar.settle().await;
    assert_eq!(sidecar.stat("entries").await, 0);
}

#[tokio::test]
async fn an_abandoned_fetch_that_ends_soon_is_stored() {
    let (app, sidecar) = start().await;
    let (leader, mut fetch) = lead(&app, &sidecar, "/a").await;
    fetch.start(Answer::cacheable("first ")).await;

    drop(leader.reader().await);
    assert_eq!(sidecar.stat("fetches").await, 1);
    fetch.finish("second").await;

    sidecar.until("entries", 1).await;
    assert_eq!(sidecar.get("/a").await.text(), "first second");
}

#[tokio::test]
async fn a_client_beyond_the_follower_cap_goes_to_the_app() {
    let (app, sidecar) = start_with("maxFollowers: 3").await;
    let (_leader, fetch) = lead(&app, &sidecar, "/a").await;
    let followers = follow(&sidecar, 3, "/a").await;

    let extra = sidecar.get("/a").send();
    app.next().await.answer(Answer::cacheable("own")).await;
    let extra = extra.reply().await;
    fetch.answer(Answer::cacheable("shared")).await;

    assert_eq!((extra.text(), extra.outcome().as_str()), ("own", "too-many-followers"));
    replies(followers).await.iter().for_each(|reply| assert_eq!(reply.text(), "shared"));
}

#[tokio::test]
async fn a_follower_that_hangs_up_frees_its_place() {
    let (app, sidecar) = start_with("maxFollowers: 3").await;
    let (_leader, fetch) = lead(&app, &sidecar, "/a").await;

    drop(follow(&sidecar, 3, "/a").await);
    sidecar.until("followers", 0).await;
    let followers = follow(&sidecar, 3, "/a").await;
    fetch.answer(Answer::cacheable("body")).await;

    replies(followers).await.iter().for_each(|reply| assert_eq!(reply.outcome(), "follower"));
}

#[tokio::test]
async fn a_follower_that_waits_too_long_fetches_for_itself_and_the_leader_waits_on() {
    let (app, sidecar) = start_with("followerTimeout: 200ms").await;
    let (leader, silent) = lead(&app, &sidecar, "/a").await;

    let follower = sidecar.get("/a").send();
    app.next().await.answer(Answer::cacheable("own")).await;

    assert_eq!(follower.reply().await.text(), "own");
    sidecar.until("entries", 1).await;
    silent.answer(Answer::cacheable("late")).await;
    assert_eq!(leader.reply().await.text(), "late");
}

#[tokio::test]
async fn a_follower_that_gave_up_is_told_why_if_its_own_answer_is_not_stored() {
    let (app, sidecar) = start_with("followerTimeout: 200ms").await;
    let (_leader, _silent) = lead(&app, &sidecar, "/a").await;
    app.serve("/a", Answer::cacheable("bo").status(206).header("content-range", "bytes 0-1/4"));

    let reply = sidecar.get("/a").header("range", "bytes=0-1").await;

    assert_eq!((reply.text(), reply.outcome().as_str()), ("bo", "follower-timeout"));
}

#[tokio::test]
async fn a_fetch_that_outlasted_a_follower_takes_no_more() {
    let (app, sidecar) = start_with("followerTimeout: 2s").await;
    let (_leader, _silent) = lead(&app, &sidecar, "/a").await;
    let (_gave_up, _its_own_request) = lead(&app, &sidecar, "/a").await;

    let (_new_leader, fetch) = lead(&app, &sidecar, "/a").await;
    let follower = follow(&sidecar, 1, "/a").await.remove(0);
    fetch.answer(Answer::cacheable("healthy")).await;

    let reply = follower.reply().await;
    assert_eq!((reply.text(), reply.outcome().as_str()), ("healthy", "follower"));
}
