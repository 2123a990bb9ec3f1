//! Other shapes of workload. Each has its own policy, and is removed afterwards to spare the node.

use serde_json::json;

use crate::cluster::{CHART, Cluster, TIMEOUT, image_values};
use crate::manifests::{self, APP_PORT};
use crate::shop;

/// Its Service and both of its probes name the port `http`, which the injection moves.
pub async fn an_app_made_by_helm_create_becomes_ready_and_is_cached(cluster: &Cluster) {
    let name = "scaffold";
    let directory = tempfile::tempdir().expect("a directory");
    let chart = directory.path().join(name).display().to_string();
    cluster.helm(&["create", &chart]).run().await;
    cluster.apply(&manifests::policy(name, json!({}))).await;
    cluster.await_injection(name).await;

    // The default of one second is too short for an emulated node.
    let probe = json!({"timeoutSeconds": 10});
    let values = json!({
        "podLabels": {"app": name},
        "service": {"port": APP_PORT},
        "securityContext": manifests::restricted(),
        "livenessProbe": probe,
        "readinessProbe": probe,
    });
    let image = image_values(&cluster.testpod_image);
    let install = cluster.helm(&["install", name, &chart, "--values=-", "--set-string", &image, "--wait", TIMEOUT]);
    install.input(values.to_string()).run().await;

    cluster.await_reply("a hit", &format!("http://{name}:{APP_PORT}/cached/"), |reply| reply.says("hit")).await;
    cluster.await_ready(&format!("ringcachepolicy/{name}")).await;
    let pod = cluster.pods(&cluster.namespace, &format!("app={name}")).await.remove(0);
    assert!(pod.containers().all(|container| container["restartCount"] == 0), "{}", pod.0["status"]);
    cluster.helm(&["uninstall", name]).run().await;
}

pub async fn a_job_with_a_sidecar_completes(cluster: &Cluster) {
    let name = "errand";
    cluster.apply(&manifests::policy(name, json!({}))).await;
    cluster.await_injection(name).await;
    cluster.apply(&manifests::job(name, &cluster.testpod_image, &["get", &format!("http://{}/", shop::NAME)])).await;

    cluster.kubectl(&["wait", "--for=condition=Complete", "job", name, TIMEOUT]).run().await;
    let pod = cluster.pods(&cluster.namespace, &format!("app={name}")).await.remove(0);
    assert!(pod.has_sidecar());
    assert!(pod.containers().all(|container| container["state"]["terminated"]["exitCode"] == 0), "{}", pod.0["status"]);
}

pub async fn the_example_gets_a_hit(cluster: &Cluster) {
    let example = std::fs::read_to_string(format!("{CHART}/examples/shop.yaml")).expect("the example");
    let with_image = |line: &str| match line.split_once("image: ") {
        Some((indent, _)) => format!("{indent}image: {}\n", cluster.image),
        None => format!("{line}\n"),
    };
    let example: String = example.lines().map(with_image).collect();
    cluster.kubectl(&["apply", "-f", "-"]).input(example.clone()).run().await;

    cluster.await_rollout("shop").await;
    cluster.await_ready("ringcachepolicy/shop").await;
    cluster.await_reply("a hit", "http://shop/test", |reply| reply.says("hit")).await;
    cluster.kubectl(&["delete", "--wait=false", "-f", "-"]).input(example).run().await;
}
