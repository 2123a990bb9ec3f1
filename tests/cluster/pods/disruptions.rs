//! Changes to the app and to ringcache itself, made while clients keep asking.

use serde_json::json;

use crate::cluster::{CONTROLLERS, Cluster, Pod, RELEASE, SYSTEM, TIMEOUT, items};
use crate::shop::{NAME, POLICY, Shop, through};
use crate::steps::{check, eventually};
use crate::traffic::{Reply, Report};

pub async fn a_rolling_update_fails_no_request(shop: &Shop<'_>) {
    let (cluster, old) = (shop.cluster, shop.pods().await);
    let report = under_load(shop, async {
        cluster.kubectl(&["rollout", "restart", "deployment", NAME]).run().await;
        cluster.await_rollout(NAME).await;
        await_gone(cluster, &cluster.namespace, &old).await;
    })
    .await;

    let new = shop.pods().await;
    assert!(new.iter().all(Pod::has_sidecar));
    assert!(old.iter().chain(&new).all(|pod| report.pods.contains(pod.name())), "a pod had no load: {report:?}");
    shop.await_counts().await;
}

pub async fn a_killed_leader_is_replaced_and_fails_no_request(shop: &Shop<'_>) {
    let (cluster, pods) = (shop.cluster, shop.pods().await);
    let holder = async || {
        let lease = cluster.get(&["lease", RELEASE, "-n", SYSTEM]).await;
        lease["spec"]["holderIdentity"].as_str().unwrap_or_default().to_owned()
    };
    let leader = holder().await;
    under_load(shop, async {
        cluster.kubectl(&["delete", "pod", &leader, "-n", SYSTEM, "--grace-period=0", "--force"]).run().await;
        eventually("another leader", async || {
            let holder = holder().await;
            check(!holder.is_empty() && holder != leader, format!("the Lease is held by {holder:?}"))
        })
        .await;
        assert_controller_works(shop, 21_000).await;
    })
    .await;
    shop.assert_never_restarted(&pods).await;
}

pub async fn helm_upgrade_fails_no_request(shop: &Shop<'_>) {
    let (cluster, pods) = (shop.cluster, shop.pods().await);
    let controllers = cluster.pods(SYSTEM, CONTROLLERS).await;
    under_load(shop, async {
        // A change to the pod template, so that both controllers are replaced.
        cluster.upgrade().args(&["--set-string", "podAnnotations.upgraded=true"]).run().await;
        await_gone(cluster, SYSTEM, &controllers).await;
        assert_controller_works(shop, 22_000).await;
    })
    .await;
    shop.assert_never_restarted(&pods).await;
}

pub async fn helm_uninstall_fails_no_request(shop: &Shop<'_>) {
    let (cluster, pods) = (shop.cluster, shop.pods().await);
    let controllers = cluster.pods(SYSTEM, CONTROLLERS).await;
    under_load(shop, async {
        cluster.uninstall().run().await;
        await_gone(cluster, SYSTEM, &controllers).await;
    })
    .await;

    let replies = cluster.visit(&vec![through(&pods[0], "/cached/alone"); 2]).await;
    assert!(replies[1].says("hit"), "a sidecar keeps its last config: {replies:?}");
    shop.assert_never_restarted(&pods).await;
}

pub async fn uninstalling_keeps_the_crd_and_leaves_no_webhook(cluster: &Cluster) {
    for object in ["customresourcedefinition/ringcachepolicies.ringcache.io", POLICY] {
        assert!(cluster.get(&[object]).await["metadata"]["deletionTimestamp"].is_null(), "{object} is being deleted");
    }
    let configurations = cluster.get(&["mutatingwebhookconfigurations,validatingwebhookconfigurations"]).await;
    for webhook in items(&configurations["items"]).iter().flat_map(|configuration| items(&configuration["webhooks"])) {
        assert_ne!(webhook["clientConfig"]["service"]["namespace"], SYSTEM, "{} is left", webhook["name"]);
    }
}

pub async fn pods_made_after_uninstalling_serve_uncached(shop: &Shop<'_>) {
    let cluster = shop.cluster;
    cluster.kubectl(&["scale", "deployment", NAME, "--replicas=3"]).run().await;
    cluster.await_rollout(NAME).await;

    let pods = cluster.pods(&cluster.namespace, &format!("app={NAME}")).await;
    let new = pods.iter().find(|pod| !pod.has_sidecar()).expect("a pod with no sidecar");
    let from_new = |reply: &Reply| reply.pod.as_deref() == Some(new.name());
    let reply =
        cluster.await_reply("the Service to reach the new pod", &format!("http://{NAME}/cached/"), from_new).await;
    assert_eq!((reply.status, reply.cache_status), (200, None));
}

/// Hits, and answers that only the app can give, over plain HTTP and TLS.
async fn under_load(shop: &Shop<'_>, disruption: impl Future<Output = ()>) -> Report {
    let [hit, slow, tls] = [("http", "cached"), ("http", "slow"), ("https", "slow")]
        .map(|(scheme, kind)| format!("{scheme}://{NAME}/{kind}/"));
    shop.cluster.under_load(&[&hit, &slow, &tls, &shop.trust()], disruption).await
}

async fn assert_controller_works(shop: &Shop<'_>, slot_count: u32) {
    shop.apply_policy(json!({"slotCount": slot_count})).await;
    shop.cluster.await_ready(POLICY).await;
    for pod in shop.pods().await {
        assert_eq!(shop.status(&pod).await["slotCount"], slot_count);
    }
    shop.cluster.await_injection(NAME).await;
}

async fn await_gone(cluster: &Cluster, namespace: &str, pods: &[Pod]) {
    let names: Vec<_> = pods.iter().map(Pod::name).collect();
    cluster.kubectl(&["wait", "--for=delete", "-n", namespace, TIMEOUT, "pod"]).args(&names).run().await;
}
