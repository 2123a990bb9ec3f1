//! The README's way from an app that is already running to a cached one.

use crate::cluster::Cluster;
use crate::manifests;

const README: &str = include_str!("../../../README.md");
/// The app that the README's policy selects.
const NAME: &str = "web";

pub async fn a_policy_and_a_restart_cache_a_running_app(cluster: &Cluster) {
    let mut deployment = manifests::deployment(NAME, &cluster.testpod_image);
    deployment["spec"]["replicas"] = 1.into();
    cluster.apply(&manifests::list(&[manifests::service(NAME), deployment])).await;
    cluster.await_rollout(NAME).await;

    // With no wait in between, as the README has none.
    cluster.kubectl(&["apply", "-f", "-"]).input(policy().into()).run().await;
    cluster.kubectl(&["rollout", "restart", &format!("deployment/{NAME}")]).run().await;

    cluster.await_rollout(NAME).await;
    cluster.await_ready(&format!("ringcachepolicy/{NAME}")).await;
    cluster.await_reply("a hit", &format!("http://{NAME}/cached/"), |reply| reply.says("hit")).await;
    cluster.kubectl(&["delete", "deployment,service,ringcachepolicy", NAME]).run().await;
}

fn policy() -> &'static str {
    let policy = README.split_once("kubectl apply -f - <<YAML\n").and_then(|(_, rest)| rest.split_once("\nYAML\n"));
    policy.expect("the README applies a policy").0
}
