//! Each problem shows as a condition and an Event that name the object, and clears once it is fixed.

use ringcache_harness::tls::{Identity, KeyForm};
use ringcache_harness::{eventually, within};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpSocket};

use crate::support::{self, Namespace, Pod, READY, assert_names, config_of, kubectl, merged};

#[tokio::test]
async fn a_policy_with_no_pods_says_so_until_one_runs() {
    let (namespace, _controller) = support::start().await;
    namespace.add_policy("web", json!({})).await;
    assert_names(&namespace.until_problem("web", "Selected", "NoPodsSelected").await, &["selector"]);

    let _pod = namespace.run_pod("web-0").await;
    for condition in [
        "Selected=True PodsSelected",
        "Injected=True AllInjected",
        "Configured=True InForce",
        "Routed=True ThroughSidecar",
        READY,
    ] {
        namespace.until_condition("web", condition).await;
    }
}

#[tokio::test]
async fn a_skipped_pod_is_reported_with_the_reason() {
    let (namespace, _controller) = support::start().await;
    namespace.add_policy("web", json!({})).await;
    namespace.admit("on-host", json!({"spec": {"hostNetwork": true}})).await;
    assert_names(&namespace.until_problem("web", "Injected", "PodsNotInjected").await, &["on-host", "hostNetwork"]);
}

#[tokio::test]
async fn a_change_that_needs_new_pods_says_so_and_breaks_no_running_one() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    let before = pod.get().await;

    namespace.edit_policy("web", json!({"sidecar": {"port": 9000}, "slotCount": 7})).await;
    assert_names(&namespace.until_problem("web", "Injected", "RestartRequired").await, &["web-0", "restart"]);
    pod.deliver(2).await;
    namespace.until_condition("web", "Configured=True InForce").await;
    assert_eq!(pod.get().await["spec"], before["spec"]);
    assert_eq!(pod.sidecar.get("/").await.body, "page");

    namespace.api.delete(&namespace.path("pods/web-0")).await;
    assert_eq!(namespace.run_pod("web-1").await.sidecar.http.port(), 9000);
}

#[tokio::test]
async fn a_config_that_the_sidecar_refuses_is_reported_in_its_words() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    namespace.edit_policy("web", json!({"slotCount": 7})).await;
    // As an older sidecar would read a choice that it does not know.
    let config = merged(config_of(&pod.until_generation(2).await), json!({"eviction": "LRU"}));
    pod.sidecar.save_config(config.to_string());
    assert_names(&namespace.until_problem("web", "Configured", "ConfigRefused").await, &["web-0", "LRU"]);

    pod.sync().await;
    namespace.until_condition("web", READY).await;
}

#[tokio::test]
async fn a_certificate_that_the_sidecar_refuses_is_reported() {
    let (namespace, _controller) = support::start().await;
    namespace.add_policy("web", json!({"tls": {"secretName": "web-tls"}})).await;
    let pod = namespace.run_pod("web-0").await;
    pod.sidecar.save_identity(&Identity { key_pem: "not a key".into(), ..Identity::new(KeyForm::EcPkcs8) });
    pod.sidecar.until_status("the refusal", |status| !status["tls"]["error"].is_null()).await;
    // A settled sidecar is asked only now and then, and at once after a change.
    namespace.edit_policy("web", json!({"slotCount": 7})).await;
    pod.deliver(2).await;
    assert_names(&namespace.until_problem("web", "Configured", "CertificateRefused").await, &["web-0", "web-tls"]);
}

#[tokio::test]
async fn a_fleet_that_cannot_be_reached_is_reported_and_the_policy_stays_ready() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    // Bound but not listening, so it refuses connections and nothing else can take the port.
    let server = TcpSocket::new_v4().unwrap();
    server.bind(([127, 0, 0, 1], 0).into()).unwrap();
    namespace.edit_policy("web", json!({"fleet": {"url": format!("redis://{}", server.local_addr().unwrap())}})).await;
    pod.deliver(2).await;
    pod.sidecar.until_status("the failure", |status| status["fleet"]["error"].is_string()).await;
    // A settled sidecar is asked only now and then, and at once after a change.
    namespace.edit_policy("web", json!({"slotCount": 7})).await;
    pod.deliver(3).await;
    namespace.until_policy("web", "the pod to count as updated", |status| status["updatedPods"] == 1).await;
    assert_names(&namespace.until_condition("web", "Ready=True FleetUnreachable").await, &["web-0", "refused"]);

    namespace.edit_policy("web", json!({"fleet": null})).await;
    pod.deliver(4).await;
    namespace.until_condition("web", READY).await;
}

#[tokio::test]
async fn a_sidecar_that_does_not_answer_is_reported() {
    let (namespace, _controller) = support::start().await;
    drop(namespace.ready_pod(json!({})).await);
    namespace.edit_policy("web", json!({"slotCount": 7})).await;
    assert_names(&namespace.until_problem("web", "Configured", "SidecarUnreachable").await, &["web-0"]);
}

/// With no container there is no memory limit, so a stand-in gives a real sidecar's status with the limit's effect.
#[tokio::test]
async fn a_capacity_that_the_sidecar_clamps_is_reported() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    namespace.edit_policy("web", json!({"capacity": "128Mi"})).await;
    let clamped = json!({
        "capacity": 64 << 20,
        "requestedCapacity": 128 << 20,
        "memoryLimit": 138 << 20,
        "policy": config_of(&pod.until_generation(2).await)["policy"],
    });
    let (status, admin) = (merged(pod.sidecar.status().await, clamped).to_string(), pod.sidecar.admin);
    drop(pod);
    let listener = TcpListener::bind(admin).await.unwrap();
    tokio::spawn(async move {
        let answer =
            format!("HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{status}", status.len());
        while let Ok((mut stream, _)) = listener.accept().await {
            let mut lines = BufReader::new(&mut stream).lines();
            while within("a request", lines.next_line()).await.is_ok_and(|line| line.is_some_and(|it| !it.is_empty())) {
            }
            stream.write_all(answer.as_bytes()).await.ok();
        }
    });
    assert_names(&namespace.until_problem("web", "Configured", "CapacityClamped").await, &["web-0", "64Mi"]);
}

#[tokio::test]
async fn a_write_that_the_cluster_denies_is_reported_and_tried_again() {
    const GROUP: &str = "/apis/admissionregistration.k8s.io/v1";
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    let (api, name) = (&namespace.api, &namespace.name);
    let freeze = json!({
        "matchConstraints": {
            "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": name}},
            "resourceRules": [{"apiGroups": [""], "apiVersions": ["v1"], "operations": ["UPDATE"], "resources": ["pods"]}],
        },
        "validations": [{"expression": "false", "message": "pods are frozen"}],
    });
    let binding = json!({"policyName": name, "validationActions": ["Deny"]});
    for (resource, spec) in [("validatingadmissionpolicies", freeze), ("validatingadmissionpolicybindings", binding)] {
        api.create(&format!("{GROUP}/{resource}"), json!({"metadata": {"name": name}, "spec": spec})).await;
    }
    eventually("the freeze", async || {
        let label = json!({"metadata": {"labels": {"probe": "1"}}});
        api.send("PATCH", &namespace.path("pods/web-0?dryRun=All"), &label).await.err().ok_or("not yet".into())
    })
    .await;

    namespace.edit_policy("web", json!({"slotCount": 7})).await;
    assert_names(&namespace.until_problem("web", "Configured", "WriteFailed").await, &["web-0", "pods are frozen"]);
    api.delete(&format!("{GROUP}/validatingadmissionpolicybindings/{name}")).await;
    pod.deliver(2).await;
    namespace.until_condition("web", READY).await;
}

/// Gives the CRD one more choice of eviction, as a later release might, until it is dropped.
struct NewerCrd;

impl NewerCrd {
    fn install() -> Self {
        Self::patch(json!({"op": "add", "value": "LRU"})).unwrap();
        Self
    }

    fn patch(operation: Value) -> Result<String, String> {
        let path = "/spec/versions/0/schema/openAPIV3Schema/properties/spec/properties/eviction/enum/0";
        let patch = json!([merged(operation, json!({"path": path}))]).to_string();
        kubectl(&["patch", "crd/ringcachepolicies.ringcache.io", "--type", "json", "--patch", &patch])
    }
}

impl Drop for NewerCrd {
    fn drop(&mut self) {
        Self::patch(json!({"op": "remove"})).ok();
    }
}

#[tokio::test]
async fn a_policy_newer_than_the_controller_is_reported_and_its_pods_keep_their_config() {
    let (namespace, _controller) = support::start().await;
    let pod = namespace.ready_pod(json!({})).await;
    let before = config_of(&pod.get().await);
    let _crd = NewerCrd::install();
    let (path, change) = (namespace.path("ringcachepolicies/web"), json!({"spec": {"eviction": "LRU"}}));
    eventually("the newer CRD", async || namespace.api.send("PATCH", &path, &change).await).await;

    assert_names(&namespace.until_problem("web", "Configured", "InvalidPolicy").await, &["LRU"]);
    assert_eq!(config_of(&pod.get().await), before);
}

async fn pod_behind_a_service<'a>(namespace: &'a Namespace, target_port: Value) -> Pod<'a> {
    let spec = json!({"selector": {"app": "web"}, "ports": [{"port": 80, "targetPort": target_port}]});
    namespace.api.create(&namespace.path("services"), json!({"metadata": {"name": "front"}, "spec": spec})).await;
    namespace.ready_pod(json!({})).await
}

#[tokio::test]
async fn a_service_that_bypasses_the_cache_is_reported_until_it_names_the_port() {
    let (namespace, _controller) = support::start().await;
    let _pod = pod_behind_a_service(&namespace, json!(8080)).await;
    assert_names(&namespace.until_problem("web", "Routed", "ServiceBypassesCache").await, &["front", "targetPort"]);

    let by_name = json!({"spec": {"ports": [{"port": 80, "targetPort": "http"}]}});
    namespace.api.patch(&namespace.path("services/front"), by_name).await;
    namespace.until_condition("web", "Routed=True ThroughSidecar").await;
}

#[tokio::test]
async fn a_network_policy_that_allows_only_the_app_is_reported_until_it_allows_the_sidecar() {
    let (namespace, _controller) = support::start().await;
    let _pod = pod_behind_a_service(&namespace, json!("http")).await;
    let allowing = |ports: &[u16]| {
        let ports: Vec<_> = ports.iter().map(|port| json!({"port": port})).collect();
        json!({"metadata": {"name": "fence"}, "spec": {"podSelector": {}, "ingress": [{"ports": ports}]}})
    };
    namespace.api.create(&namespace.path("networkpolicies"), allowing(&[8080])).await;
    assert_names(&namespace.until_problem("web", "Routed", "NetworkPolicyBlocksSidecar").await, &["fence", "10000"]);

    namespace.api.patch(&namespace.path("networkpolicies/fence"), allowing(&[10000, 10001])).await;
    namespace.until_condition("web", "Routed=True ThroughSidecar").await;
}
