//! Controllers that stop, and those that take over.

use serde_json::json;

use crate::support::{self, Controller, READY, app_pod, assert_names, config_of};

#[tokio::test]
async fn pods_created_while_the_controller_is_down_are_admitted_and_later_reported() {
    let (namespace, controller) = support::start().await;
    namespace.add_policy("web", json!({})).await;
    drop(controller);
    let pod = namespace.api.create(&namespace.path("pods"), app_pod("early")).await;
    assert_eq!(pod["spec"].get("initContainers"), None);
    assert_eq!(pod["spec"]["containers"][0]["ports"][0]["name"], "http");

    let _controller = Controller::lead(&namespace.api).await;
    assert_names(&namespace.until_problem("web", "Injected", "PodsNotInjected").await, &["early", "restart"]);
    let status = namespace.until_policy("web", "the counts", |_| true).await;
    assert_eq!([&status["selectedPods"], &status["injectedPods"]], [1, 0]);
}

#[tokio::test]
async fn the_other_replica_injects_at_once_and_takes_over_from_a_killed_leader() {
    let (namespace, leader) = support::start().await;
    namespace.add_policy("web", json!({})).await;
    let standby = Controller::start(&namespace.api, 2).await;
    standby.take_admissions().await;
    assert!(leader.is_leading().await);

    drop(leader);
    let pod = namespace.run_pod("web-0").await;
    assert!(!standby.is_leading().await, "the pod was to be injected before the Lease ran out");
    namespace.edit_policy("web", json!({"slotCount": 7})).await;
    standby.until_leading().await;
    pod.deliver(2).await;
    namespace.until_condition("web", READY).await;
}

#[tokio::test]
async fn a_leader_that_is_told_to_stop_gives_up_the_lease() {
    let (namespace, leader) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    leader.terminate().await;
    let lease = format!("{}/{}", Controller::leases(), namespace.api.controller_name().await);
    assert_ne!(namespace.api.get(&lease).await["spec"]["holderIdentity"], "replica-1");

    let _next = Controller::start(&namespace.api, 2).await;
    namespace.edit_policy("web", json!({"slotCount": 7})).await;
    assert_eq!(config_of(&pod.until_generation(2).await)["slotCount"], 7);
}
