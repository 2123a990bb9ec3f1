//! Injected pods pass the cluster's other admission checks.

use serde_json::{Value, json};

use crate::support::{self, app_pod, merged, sidecar_of};

fn app_with(changes: Value) -> Value {
    json!({"spec": {"containers": [merged(app_pod("")["spec"]["containers"][0].take(), changes)]}})
}

#[tokio::test]
async fn a_restricted_namespace_admits_the_sidecar() {
    let (namespace, _controller) = support::start().await;
    let labels = json!({"metadata": {"labels": {"pod-security.kubernetes.io/enforce": "restricted"}}});
    namespace.api.patch(&format!("/api/v1/namespaces/{}", namespace.name), labels).await;
    namespace.add_policy("web", json!({"tls": {"secretName": "web-tls"}})).await;
    ringcache_harness::eventually("a lax pod to be refused", async || {
        let refusal = namespace.api.dry_run(&namespace.path("pods"), &app_pod("lax")).await.err();
        refusal.filter(|refusal| refusal.contains("PodSecurity")).ok_or("it is admitted".into())
    })
    .await;

    let strict = json!({"securityContext": {
        "allowPrivilegeEscalation": false,
        "capabilities": {"drop": ["ALL"]},
        "runAsNonRoot": true,
        "seccompProfile": {"type": "RuntimeDefault"},
    }});
    let pod = namespace.admit("strict", app_with(strict)).await;
    assert_eq!(sidecar_of(&pod)["securityContext"].get("runAsUser"), None);
}

#[tokio::test]
async fn a_quota_on_limits_admits_the_sidecar_and_the_qos_class_is_kept() {
    let (namespace, _controller) = support::start().await;
    namespace.add_policy("web", json!({})).await;
    let hard = json!({"limits.cpu": "10", "limits.memory": "10Gi", "requests.cpu": "10", "requests.memory": "10Gi"});
    let quota = json!({"metadata": {"name": "limits"}, "spec": {"hard": hard}});
    namespace.api.create(&namespace.path("resourcequotas"), quota).await;
    namespace.until("resourcequotas/limits", "its usage", |quota| quota["status"]["used"].is_object()).await;

    let limits = json!({"cpu": "500m", "memory": "128Mi"});
    for (name, class, resources) in [
        ("burstable", "Burstable", json!({"limits": limits, "requests": {"cpu": "100m"}})),
        ("guaranteed", "Guaranteed", json!({"limits": limits, "requests": limits})),
        ("limits-only", "Guaranteed", json!({"limits": limits})),
    ] {
        let pod = namespace.admit(name, app_with(json!({"resources": resources}))).await;
        assert!(sidecar_of(&pod)["resources"]["limits"]["cpu"].is_string(), "{name}");
        assert_eq!(pod["status"]["qosClass"], class, "{name}");
    }
}

#[tokio::test]
async fn pods_that_opt_out_or_are_not_selected_are_left_alone_and_not_counted() {
    let (namespace, _controller) = support::start().await;
    let _pod = namespace.ready_pod(json!({})).await;
    for (name, metadata) in [
        ("by-label", json!({"labels": {"ringcache.io/inject": "false"}})),
        ("by-annotation", json!({"annotations": {"ringcache.io/inject": "false"}})),
        ("other-app", json!({"labels": {"app": "db"}})),
    ] {
        let pod = merged(app_pod(name), json!({"metadata": metadata}));
        assert_eq!(namespace.api.create(&namespace.path("pods"), pod).await["spec"].get("initContainers"), None);
    }
    let _last = namespace.run_pod("web-1").await;
    let status = namespace.until_policy("web", "two updated pods", |status| status["updatedPods"] == 2).await;
    assert_eq!(status["selectedPods"], 2);
}
