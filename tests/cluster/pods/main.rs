//! ringcache as its users meet it on Kubernetes: the chart, policies and real pods.
//!
//! | variable | default | |
//! |---|---|---|
//! | `RINGCACHE_TEST_KUBECONFIG` | required | a cluster for tests, where the release `ringcache` is replaced and removed |
//! | `RINGCACHE_TEST_IMAGE` | `ringcache:test` | the image under test |
//! | `RINGCACHE_TESTPOD_IMAGE` | `ringcache-testpod:test` | the image of the test app and clients |
//! | `RINGCACHE_TEST_SCENARIO` | both | `fleet` or `shop`, to run only that |
//!
//! Everything goes through `kubectl` and `helm`, so no route to pods is needed. Pods are slow to start, so the steps
//! share one installation, and one app for each scenario, and run in order as one test.

mod cluster;
mod disruptions;
mod fleet;
mod manifests;
mod quick_start;
mod serving;
mod sharing;
mod shop;
mod steps;
mod traffic;
mod tuning;
mod workloads;

use cluster::Cluster;
use fleet::Fleet;
use shop::Shop;
use steps::{Steps, step};

#[tokio::test]
async fn an_app_is_cached_from_helm_install_to_helm_uninstall() {
    let cluster = Cluster::from_environment();
    let steps = Steps::new(&cluster);
    let only = std::env::var("RINGCACHE_TEST_SCENARIO").unwrap_or_default();
    assert!(["", "fleet", "shop"].contains(&only.as_str()), "RINGCACHE_TEST_SCENARIO must be fleet or shop");
    if steps.run("helm install", cluster.set_up()).await.is_some() {
        step!(steps, quick_start::a_policy_and_a_restart_cache_a_running_app(&cluster));
        if only != "shop" {
            use_a_fleet(&steps, &cluster).await;
        }
        if only != "fleet"
            && let Some(shop) = steps.run("a policy gives the app its sidecars", Shop::open(&cluster)).await
        {
            use_the_shop(&steps, &shop).await;
        }
    }
    cluster.clean_up().await;
    steps.finish();
}

async fn use_a_fleet(steps: &Steps<'_>, cluster: &Cluster) {
    let Some(fleet) = steps.run("the chart and a policy make a fleet", Fleet::open(cluster)).await else { return };
    step!(steps, sharing::a_herd_over_all_pods_is_one_fetch(&fleet));
    step!(steps, sharing::a_write_through_one_pod_reaches_all(&fleet));
    step!(steps, sharing::a_change_in_the_database_reaches_all_with_one_sniffer_killed(&fleet));
    step!(steps, sharing::losing_the_server_fails_no_request_and_leaves_no_old_value(&fleet));
    step!(steps, sharing::a_new_revision_does_not_serve_the_entries_of_the_old(&fleet));
    steps.run("the fleet is removed", fleet.close()).await;
}

async fn use_the_shop(steps: &Steps<'_>, shop: &Shop<'_>) {
    let cluster = shop.cluster;
    step!(steps, serving::a_plain_herd_reaches_each_app_pod_once(shop));
    step!(steps, serving::a_tls_herd_reaches_each_app_pod_once(shop));

    // The kubelet takes about a minute over a Secret. Any write to the shop's pods would hurry it, and these make none.
    tokio::join!(async { step!(steps, serving::a_renewed_secret_is_served_with_no_restart(shop)) }, async {
        step!(steps, serving::port_forward_to_the_service_goes_through_the_cache(shop));
        step!(steps, serving::logs_and_exec_go_to_the_app(shop));
        step!(steps, serving::a_purge_by_exec_removes_one_url_from_one_pod(shop));
        step!(steps, workloads::the_example_gets_a_hit(cluster));
    },);
    tokio::join!(
        async { step!(steps, workloads::an_app_made_by_helm_create_becomes_ready_and_is_cached(cluster)) },
        async { step!(steps, workloads::a_job_with_a_sidecar_completes(cluster)) },
    );

    step!(steps, tuning::a_new_slot_count_keeps_warm_entries(shop));
    step!(steps, tuning::a_lower_capacity_keeps_warm_entries(shop));
    step!(steps, tuning::a_higher_capacity_raises_the_memory_limit_and_keeps_warm_entries(shop));
    step!(steps, tuning::filling_the_higher_capacity_kills_nothing(shop));
    step!(steps, tuning::stalled_clients_on_a_full_cache_kill_nothing(shop));
    step!(steps, tuning::deleting_the_policy_leaves_plain_proxies_until_it_is_back(shop));

    step!(steps, disruptions::a_rolling_update_fails_no_request(shop));
    step!(steps, disruptions::a_killed_leader_is_replaced_and_fails_no_request(shop));
    step!(steps, disruptions::helm_upgrade_fails_no_request(shop));
    step!(steps, disruptions::helm_uninstall_fails_no_request(shop));
    step!(steps, disruptions::uninstalling_keeps_the_crd_and_leaves_no_webhook(cluster));
    step!(steps, disruptions::pods_made_after_uninstalling_serve_uncached(shop));
}
