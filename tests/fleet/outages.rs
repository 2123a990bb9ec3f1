//! The server, or the way to it, fails.

use std::time::{Duration, Instant};

use ringcache_harness::{Answer, Redis, Relay, Sidecar, payload};
use serde_json::json;

use crate::pods::*;

struct Split {
    redis: Redis,
    origin: Origin,
    relay: Relay,
    near: Sidecar,
    far: Sidecar,
}

/// Two pods that hold `/doc/a` and `/doc/b`, of which `far` has just been cut off.
async fn split(more: &str) -> Split {
    let (redis, origin, [near]) = start(more).await;
    let mut relay = Relay::to(redis.addr());
    let far = origin.pod(&config(&format!("redis://{}", relay.addr()), more)).await;
    for target in ["/doc/a", "/doc/b"] {
        read(&near, target).await;
        read(&far, target).await;
    }
    relay.cut().await;
    until_connected(&far, false).await;
    Split { redis, origin, relay, near, far }
}

#[tokio::test]
async fn a_pod_that_was_cut_off_resumes_and_keeps_what_is_unaffected() {
    let Split { mut relay, near, far, redis: _redis, origin: _origin } = split("").await;
    for number in 0..300 {
        near.purge(json!({"tags": [number.to_string()]})).await;
    }
    write(&near, "/doc/a").await;
    assert_eq!(read(&far, "/doc/a").await, "hit 1");
    relay.mend();
    until_connected(&far, true).await;
    assert_eq!([read(&far, "/doc/a").await, read(&far, "/doc/b").await], ["app 2", "hit 1"]);
}

#[tokio::test]
async fn a_pod_empties_its_cache_if_the_log_was_trimmed_past_it() {
    let Split { redis, mut relay, near, far, origin: _origin } = split("logLength: 10").await;
    for number in 0..300 {
        near.purge(json!({"tags": [number.to_string()]})).await;
    }
    assert!(redis.command(&["XLEN", LOG]).await.as_u64() < Some(150));
    relay.mend();
    until_connected(&far, true).await;
    assert_eq!(read(&far, "/doc/b").await, "app 1");
}

#[tokio::test]
async fn a_flush_or_a_restart_empties_every_cache() {
    let (mut redis, origin, [one, other]) = start(SHARED).await;
    share(&one, one.get("/doc")).await;
    assert_eq!(read(&other, "/doc").await, "fleet 1");
    origin.change();
    redis.command(&["FLUSHALL"]).await;
    until_read(&one, "/doc", "hit 2").await;
    until_read(&other, "/doc", "hit 2").await;
    origin.change();
    redis.restart().await;
    until_read(&one, "/doc", "hit 3").await;
    until_read(&other, "/doc", "hit 3").await;
}

#[tokio::test]
async fn a_server_that_restarts_from_an_old_snapshot_is_not_believed() {
    let disk = tempfile::tempdir().unwrap();
    let (mut redis, origin) = (Redis::start_with(&["--dir", disk.path().to_str().unwrap()]).await, Origin::start());
    let config = config(&redis.url(), SHARED);
    let pod = origin.pod(&config).await;
    share(&pod, pod.get("/doc")).await;
    redis.command(&["SAVE"]).await;
    write(&pod, "/doc").await;
    drop(pod);
    redis.restart().await;
    assert_eq!(redis.command(&["EXISTS", LOG]).await, 1);
    assert_eq!(read(&origin.pod(&config).await, "/doc").await, "app 2");
}

#[tokio::test]
async fn invalidations_are_queued_until_the_server_is_back() {
    let Split { redis, mut relay, near, far, origin: _origin } = split("").await;
    write(&far, "/doc/a").await;
    assert_eq!(purge(&far, json!({"tags": ["none"]})).await["logged"], false);
    assert_eq!(count(&far, "/queued").await, 2);
    assert_eq!([read(&far, "/doc/a").await, read(&near, "/doc/a").await], ["app 2", "hit 1"]);
    relay.mend();
    far.until_status("an empty queue", |status| status["fleet"]["queued"] == 0).await;
    until_heard(&redis, 2).await;
    assert_eq!([read(&near, "/doc/a").await, read(&near, "/doc/b").await], ["app 2", "hit 1"]);
}

#[tokio::test]
async fn a_queue_that_overflows_drops_everything() {
    let Split { mut relay, near, far, redis: _redis, origin: _origin } = split("").await;
    for round in 0..24 {
        far.purge(json!({"tags": (0..500).map(|tag| format!("{round}-{tag:0100}")).collect::<Vec<_>>()})).await;
    }
    assert_eq!(count(&far, "/overflows").await, 1);
    relay.mend();
    until_read(&near, "/doc/b", "app 1").await;
}

#[tokio::test]
async fn a_pod_that_ends_with_a_queue_says_so() {
    let split = split("").await;
    write(&split.far, "/doc/a").await;
    split.far.terminate();
    let exit = split.far.exit().await;
    assert_eq!(exit.code, Some(0));
    assert!(exit.stderr.contains("invalidations were never sent"), "{}", exit.stderr);
}

#[tokio::test]
async fn past_max_staleness_a_pod_that_is_cut_off_bypasses_its_cache_until_it_has_caught_up() {
    let Split { mut relay, near, far, redis: _redis, origin: _origin } = split("maxStaleness: 2s").await;
    write(&near, "/doc/a").await;
    until_read(&far, "/doc/a", "app 2").await;
    assert!(far.get("/doc/a").await.cache_status().contains("detail=cut-off"));
    assert_eq!(read(&near, "/doc/b").await, "hit 1");

    relay.mend();
    until_read(&far, "/doc/b", "hit 1").await;
    assert_eq!(read(&far, "/doc/a").await, "app 2");
}

#[tokio::test]
async fn long_urls_cannot_make_the_log_outgrow_the_server() {
    let (redis, _origin, [pod]) = start("").await;
    let messages = redis.command(&["XLEN", LOG]).await;
    write(&pod, &format!("/doc/{}", "x".repeat(9000))).await;
    assert_eq!(redis.command(&["XLEN", LOG]).await, messages);

    for round in 0..64 {
        pod.purge(json!({"tags": (0..100).map(|tag| format!("{round}-{tag:08000}")).collect::<Vec<_>>()})).await;
    }
    let kept = redis.command(&["XLEN", LOG]).await.as_u64().unwrap();
    assert!((20..=43).contains(&kept), "{kept} messages of 0.8 MB");
}

#[tokio::test]
async fn a_pod_that_has_reconnected_uses_the_shared_tier_at_once() {
    let Split { mut relay, near, far, redis: _redis, origin: _origin } = split(SHARED).await;
    share(&near, near.get("/doc/new")).await;
    relay.mend();
    until_connected(&far, true).await;
    assert_eq!(read(&far, "/doc/new").await, "fleet 1");
}

#[tokio::test]
async fn a_paused_or_dead_server_fails_no_client_and_delays_no_hit() {
    let (mut redis, origin) = (Redis::start().await, Origin::start());
    // Any wait for the server would outlast the test's patience.
    let patient = origin.pod(&config(&redis.url(), SHARED).replace("2s", "1h")).await;
    let hasty = origin.pod(&config(&redis.url(), SHARED).replace("2s", "100ms")).await;
    share(&patient, patient.get("/doc/a")).await;

    redis.pause();
    let _stuck = patient.get("/doc/stuck").send();
    for (round, version) in [("paused", 2), ("dead", 3)] {
        assert_eq!(patient.get("/doc/a").await.outcome(), "hit", "{round}");
        assert_eq!(write(&hasty, "/doc/b").await, version);
        assert_eq!(read(&hasty, "/doc/b").await, format!("app {version}"));
        assert_eq!(purge(&hasty, json!({"tags": ["b"]})).await, json!({"purged": 1, "logged": false}));
        until_connected(&hasty, false).await;
        for pod in [&patient, &hasty] {
            assert_eq!(pod.call_admin("GET", "/readyz").await.status, 200, "{round}");
        }
        redis.kill();
    }
    until_connected(&patient, false).await;
    assert_eq!(write(&patient, "/doc/a").await, 4);
    assert_eq!(read(&patient, "/doc/a").await, "app 4");
}

#[tokio::test]
async fn writes_stop_waiting_for_a_paused_server() {
    let (redis, origin) = (Redis::start().await, Origin::start());
    let pod = origin.pod(&config(&redis.url(), "").replace("2s", "500ms")).await;
    redis.pause();
    write(&pod, "/doc").await;
    pod.until_logged("the fleet's server cannot be used").await;
    let start = Instant::now();
    for _ in 0..10 {
        write(&pod, "/doc").await;
    }
    assert!(start.elapsed() < Duration::from_secs(4), "{:?}", start.elapsed());
}

#[tokio::test]
async fn a_pod_starts_without_its_server_and_joins_later() {
    let (mut redis, origin) = (Redis::start().await, Origin::start());
    redis.kill();
    let pod = origin.launch(&config(&redis.url(), SHARED)).start().await;
    assert_eq!(pod.call_admin("GET", "/readyz").await.status, 200);
    assert_eq!([read(&pod, "/doc").await, read(&pod, "/doc").await], ["app 1", "hit 1"]);
    redis.restart().await;
    until_connected(&pod, true).await;
    assert_eq!(read(&pod, "/doc").await, "app 1");
}

#[tokio::test]
async fn a_full_server_still_passes_invalidations() {
    let (redis, origin, [one]) = start(SHARED).await;
    share(&one, one.get("/doc")).await;
    redis.command(&["CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", "1"]).await;
    assert!(redis.try_command(&["SET", "key", "value"]).await.unwrap_err().contains("OOM"));

    let other = origin.pod(&config(&redis.url(), SHARED)).await;
    assert_eq!(read(&other, "/doc").await, "fleet 1");
    origin.change();
    assert_eq!(purge(&one, json!({"tags": ["doc"]})).await["logged"], true);
    until_read(&other, "/doc", "hit 2").await;
    until_count(&other, "/sharedTier/not-stored", 1).await;
    assert_eq!(read(&one, "/doc").await, "app 2");
    assert_eq!([count(&one, "/failures").await, count(&other, "/failures").await], [0, 0]);
}

#[tokio::test]
async fn a_server_that_evicts_keeps_the_log() {
    let redis = Redis::start_with(&["--maxmemory", "4mb", "--maxmemory-policy", "volatile-lru"]).await;
    let origin = Origin::start();
    origin.app.serve("/large", Answer::cacheable(payload(100_000)));
    let [one, other] = origin.pods(&config(&redis.url(), "sharedTier: true, compressAbove: 1Mi")).await;
    for number in 0..80 {
        assert_eq!(one.get(&format!("/large/{number}")).await.status, 200);
    }
    assert!(!redis.command(&["INFO", "stats"]).await.to_string().contains("evicted_keys:0"));
    assert_linked(&one, &other).await;
    assert_eq!(count(&other, "/resets").await, 1, "only on joining");
}
