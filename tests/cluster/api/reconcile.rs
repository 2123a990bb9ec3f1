//! What the controller writes to pods, and when.

use futures_util::{StreamExt, TryStreamExt};
use k8s_openapi::api::core::v1::Pod;
use kube::api::{WatchEvent, WatchParams};
use ringcache_harness::{MIB, within};
use serde_json::{Value, json};

use crate::support::{self, Controller, Namespace, READY, assert_names, config_of, sidecar_of, text};

fn memory_of(pod: &Value) -> &str {
    let resources = &sidecar_of(pod)["resources"];
    assert_eq!(resources["requests"]["memory"], resources["limits"]["memory"]);
    text(&resources["limits"]["memory"])
}

/// Shows that the controller has had time to act, by taking another policy through its whole course.
async fn let_the_controller_work(namespace: &Namespace) {
    namespace.add_policy("witness", json!({"selector": {"matchLabels": {"app": "witness"}}})).await;
    let pod = namespace.admit("witness", json!({"metadata": {"labels": {"app": "witness"}}})).await;
    let pod = support::Pod::run(namespace, &pod).await;
    namespace.edit_policy("witness", json!({"slotCount": 7})).await;
    pod.deliver(2).await;
    namespace.until_condition("witness", READY).await;
}

#[tokio::test]
async fn a_policy_is_ready_only_when_every_sidecar_reports_its_generation() {
    let (namespace, _controller) = support::start().await;
    let (first, second) = (namespace.ready_pod(json!({})).await, namespace.run_pod("web-1").await);
    let wait = |timeout| namespace.kubectl(&["wait", "--for=condition=Ready", "rcp/web", timeout]);
    namespace.until_policy("web", "two updated pods", |status| status["updatedPods"] == 2).await;

    namespace.edit_policy("web", json!({"slotCount": 7})).await;
    second.until_generation(2).await;
    first.deliver(2).await;
    let status = namespace.until_policy("web", "one updated pod", |status| status["updatedPods"] == 1).await;
    assert_eq!([&status["selectedPods"], &status["injectedPods"], &status["slotCount"]], [2, 2, 7]);
    namespace.until_condition("web", "Configured=False Updating").await;
    assert_names(&wait("--timeout=0").unwrap_err(), &["condition"]);

    second.sync().await;
    wait("--timeout=25s").unwrap();
    assert_eq!(second.sidecar.status().await["policy"]["generation"], 2);
}

#[tokio::test]
async fn nothing_is_written_when_nothing_differs_even_by_a_new_controller() {
    let (namespace, controller) = support::start().await;
    // The API server respells this memory limit, which must not read as a difference.
    let pod = namespace.ready_pod(json!({"sidecar": {"extraMemory": "886Mi"}})).await;
    assert_eq!(memory_of(&pod.get().await), "1Gi");
    let versions = async || {
        let policy = namespace.api.get(&namespace.path("ringcachepolicies/web")).await;
        [pod.get().await, policy].map(|object| object["metadata"]["resourceVersion"].clone())
    };
    let before = versions().await;

    drop(controller);
    let _controller = Controller::lead(&namespace.api).await;
    let_the_controller_work(&namespace).await;
    assert_eq!(versions().await, before);
}

#[tokio::test]
async fn the_older_policy_wins_and_the_other_says_so_until_it_inherits_the_pod() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    namespace.add_policy("whole", json!({"selector": {}, "slotCount": 7})).await;
    assert_names(&namespace.until_problem("whole", "Selected", "Overridden").await, &["web"]);

    let other = namespace.admit("db-0", json!({"metadata": {"labels": {"app": "db"}}})).await;
    assert_eq!(config_of(&other)["policy"]["name"], "whole");
    assert_names(&namespace.until_condition("whole", "Selected=True PartlyOverridden").await, &["web"]);
    assert_eq!(config_of(&pod.get().await)["policy"]["name"], "web");

    namespace.api.delete(&namespace.path("ringcachepolicies/web")).await;
    pod.until("the other policy's config", |pod| config_of(pod)["slotCount"] == 7).await;
    namespace.until_condition("whole", "Selected=True PodsSelected").await;
}

#[tokio::test]
async fn deleting_a_policy_turns_its_sidecars_into_plain_proxies() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    pod.sidecar.get("/").await;
    pod.sidecar.settle().await;
    pod.sidecar.get("/").await;
    assert_eq!(pod.app.count("/"), 1);

    namespace.api.delete(&namespace.path("ringcachepolicies/web")).await;
    pod.until("caching to be off", |pod| config_of(pod) == json!({"enabled": false})).await;
    pod.sync().await;
    pod.sidecar.until_status("no policy", |status| status["policy"].is_null()).await;
    assert_eq!(pod.sidecar.get("/").await.body, "page");
    assert_eq!(pod.app.count("/"), 2);
}

#[tokio::test]
async fn memory_grows_before_the_config_asks_for_it() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    let before = pod.get().await;
    assert_eq!(memory_of(&before), "138Mi");
    let pods = kube::Api::<Pod>::namespaced(namespace.api.client.clone(), &namespace.name);
    let since = text(&before["metadata"]["resourceVersion"]);
    let mut versions = pods.watch(&WatchParams::default(), since).await.unwrap().boxed();

    namespace.edit_policy("web", json!({"capacity": "200Mi"})).await;
    let first_with_new_config = within("the new config", async {
        loop {
            if let WatchEvent::Modified(version) = versions.try_next().await.unwrap().unwrap()
                && config_of(&json!(version))["capacity"] == "200Mi"
            {
                break json!(version);
            }
        }
    });
    assert_eq!(memory_of(&first_with_new_config.await), "294Mi");
    pod.sync().await;
    namespace.until_condition("web", READY).await;
    assert_eq!(pod.sidecar.stat("capacity").await, 200 * MIB);
}

#[tokio::test]
async fn memory_shrinks_only_after_the_sidecar_reports_the_smaller_capacity() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({"capacity": "200Mi"})).await;
    namespace.edit_policy("web", json!({"capacity": "20Mi"})).await;
    pod.until_generation(2).await;
    let_the_controller_work(&namespace).await;
    assert_eq!(memory_of(&pod.get().await), "294Mi");

    pod.sync().await;
    pod.until("less memory", |pod| memory_of(pod) == "87Mi").await;
}

#[tokio::test]
async fn an_empty_list_of_cookies_reaches_the_sidecar_and_removes_them_all() {
    let (namespace, _controller) = support::start().await;
    let rules = json!([{"key": {"cookies": []}}]);
    let pod = namespace.ready_pod(json!({"rules": rules})).await;
    assert_eq!(config_of(&pod.get().await)["rules"], rules);

    pod.sidecar.get("/").header("cookie", "session=1").await;
    assert_eq!(pod.app.requests()[0].header("cookie"), None);
}

#[tokio::test]
async fn a_new_cache_version_from_kubectl_empties_the_sidecar() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    for (generation, version) in [(2, json!(1)), (3, json!("release-15"))] {
        assert_eq!(pod.sidecar.get("/").await.outcome(), "leader");
        pod.sidecar.until("entries", 1).await;

        let patch = json!({"spec": {"cacheVersion": version}}).to_string();
        namespace.kubectl(&["patch", "rcp", "web", "--type", "merge", "-p", &patch]).unwrap();
        pod.deliver(generation).await;
        namespace.until_condition("web", READY).await;
        pod.sidecar.until("entries", 0).await;
    }
}
