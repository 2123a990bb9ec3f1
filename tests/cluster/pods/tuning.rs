//! Edits of the policy, which must reach running pods.

use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::cluster::number;
use crate::shop::{POLICY, Shop, through};
use crate::steps::{check, eventually, poll, say};

const MIB: u64 = 1 << 20;
/// More than the whole memory limit that the sidecars start with.
const HIGHER: u64 = 128 * MIB;
const WARM_ENTRIES: usize = 10;
/// The resolution of the printed times, together with one run of `kubectl`.
const QUICK_POLL: Duration = Duration::from_millis(50);

pub async fn a_new_slot_count_keeps_warm_entries(shop: &Shop<'_>) {
    tune(shop, "slotCount", json!({"slotCount": 5000})).await;
}

pub async fn a_lower_capacity_keeps_warm_entries(shop: &Shop<'_>) {
    tune(shop, "cut", json!({"capacity": 16 * MIB, "slotCount": 500})).await;
}

pub async fn a_higher_capacity_raises_the_memory_limit_and_keeps_warm_entries(shop: &Shop<'_>) {
    let pods = shop.pods().await;
    for pod in &pods {
        assert!(number(&shop.status(pod).await["memoryLimit"]) < HIGHER, "this raise needs no resize");
    }
    tune(shop, "raise", json!({"capacity": HIGHER, "slotCount": 20_000})).await;
    for pod in &pods {
        // 128Mi * 1.15 + 64Mi, rounded up. The sidecar reads it from its cgroup.
        assert_eq!(shop.status(pod).await["memoryLimit"], 212 * MIB);
    }
}

/// Applies `changes` to warm caches, and prints how long they took.
async fn tune(shop: &Shop<'_>, name: &str, changes: Value) {
    let pods = shop.pods().await;
    let paths = (0..WARM_ENTRIES).map(|entry| format!("/cached/{name}/{entry}"));
    let urls: Vec<_> = paths.flat_map(|path| pods.iter().map(move |pod| through(pod, &path))).collect();
    let cold = shop.cluster.visit(&urls).await;
    assert!(cold.iter().all(|reply| reply.says("fwd=uri-miss")), "{cold:?}");

    let start = Instant::now();
    let generation = shop.apply_policy(changes.clone()).await;
    let in_force = |status: Value| {
        let has_changes = changes.as_object().expect("fields").iter().all(|(field, value)| status[field] == *value);
        check(has_changes && status["policy"]["generation"] == generation, status)
    };
    let sidecars = async {
        for pod in &pods {
            poll("the change to be in force", QUICK_POLL, async || in_force(shop.status(pod).await)).await;
        }
        start.elapsed().as_secs_f64()
    };
    let ready = async {
        shop.cluster.await_ready(POLICY).await;
        let elapsed = start.elapsed().as_secs_f64();
        for pod in &pods {
            in_force(shop.status(pod).await).expect("Ready means that the sidecars have the change");
        }
        elapsed
    };
    let (sidecars, ready) = tokio::join!(sidecars, ready);
    say(&format!("         {name}: from apply to in force {sidecars:.2} s (target 2 s), to Ready {ready:.2} s"));

    let warm = shop.cluster.visit(&urls).await;
    assert!(warm.iter().all(|reply| reply.says("hit")), "{warm:?}");
    shop.assert_never_restarted(&pods).await;
}

pub async fn filling_the_higher_capacity_kills_nothing(shop: &Shop<'_>) {
    let pods = shop.pods().await;
    let urls: Vec<_> = (0..HIGHER / MIB * 5 / 4).map(|entry| through(&pods[0], &format!("/large/{entry}"))).collect();
    for reply in shop.cluster.visit(&urls).await {
        assert_eq!((reply.status, reply.length as u64), (200, MIB));
    }
    let status = shop.status(&pods[0]).await;
    assert!((HIGHER / 10 * 9..=HIGHER).contains(&number(&status["usedBytes"])), "{status}");
    assert!(number(&status["evictions"]) > 0, "{status}");
    shop.assert_never_restarted(&pods).await;
}

/// Each stalled body also fills socket buffers, so together they want more than the container's limit.
pub async fn stalled_clients_on_a_full_cache_kill_nothing(shop: &Shop<'_>) {
    let pods = shop.pods().await;
    let output = shop.cluster.client(&["stall", &through(&pods[0], "/large/stalled/"), "--clients=400"]).run().await;
    let statuses: Vec<Option<u16>> = serde_json::from_str(&output).expect("statuses");
    let served = statuses.iter().filter(|status| **status == Some(200)).count();
    say(&format!("         {served} of {} stalled clients were served, and the others refused", statuses.len()));
    assert!(served >= 100 && statuses.iter().all(|status| matches!(status, Some(200 | 503) | None)), "{statuses:?}");
    shop.cluster
        .await_reply("the sidecar to take requests again", &through(&pods[0], "/after"), |reply| reply.status == 200)
        .await;
    shop.assert_never_restarted(&pods).await;
}

pub async fn deleting_the_policy_leaves_plain_proxies_until_it_is_back(shop: &Shop<'_>) {
    let (pods, path) = (shop.pods().await, "/cached/unmanaged");
    let urls: Vec<_> = pods.iter().map(|pod| through(pod, path)).collect();
    shop.cluster.visit(&urls).await;

    shop.cluster.kubectl(&["delete", POLICY]).run().await;
    for pod in &pods {
        eventually("caching to stop", async || {
            let status = shop.status(pod).await;
            check(status["enabled"] == false, status)
        })
        .await;
    }
    let replies = shop.cluster.visit(&urls).await;
    assert!(replies.iter().all(|reply| reply.says("detail=disabled")), "{replies:?}");
    for pod in &pods {
        assert_eq!(shop.count(pod, path).await, 2, "both requests reach the app");
    }

    shop.apply_policy(json!({})).await;
    shop.cluster.await_ready(POLICY).await;
    let replies = shop.cluster.visit(&[urls.as_slice(); 2].concat()).await;
    assert!(replies[urls.len()..].iter().all(|reply| reply.says("hit")), "{replies:?}");
    shop.assert_never_restarted(&pods).await;
}
