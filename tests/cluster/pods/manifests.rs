//! The objects that the suite applies. All pods meet the `restricted` Pod Security Standard.

use serde_json::{Value, json};

pub const APP_PORT: u16 = 8080;

pub fn list(objects: &[Value]) -> Value {
    json!({"apiVersion": "v1", "kind": "List", "items": objects})
}

pub fn namespace(name: &str) -> Value {
    let labels = json!({"pod-security.kubernetes.io/enforce": "restricted"});
    json!({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}})
}

/// Selects the pods labelled `app: NAME`.
pub fn policy(name: &str, mut spec: Value) -> Value {
    spec["selector"] = json!({"matchLabels": {"app": name}});
    json!({"apiVersion": "ringcache.io/v1alpha1", "kind": "RingCachePolicy", "metadata": {"name": name}, "spec": spec})
}

pub fn tls_secret(name: &str, certificate: &str, key: &str) -> Value {
    json!({
        "apiVersion": "v1",
        "kind": "Secret",
        "type": "kubernetes.io/tls",
        "metadata": {"name": name},
        "stringData": {"tls.crt": certificate, "tls.key": key},
    })
}

pub fn service(name: &str) -> Value {
    let port = |name: &str, number: u16| json!({"name": name, "port": number, "targetPort": name});
    json!({
        "apiVersion": "v1",
        "kind": "Service",
        "metadata": {"name": name},
        "spec": {"selector": {"app": name}, "ports": [port("http", 80), port("https", 443)]},
    })
}

/// It has no preStop hook, so a clean rolling update is owed to the injection alone.
pub fn deployment(name: &str, image: &str) -> Value {
    let mut pod = pod_template(name, image, &[]);
    pod["spec"]["containers"][0]["readinessProbe"] =
        json!({"httpGet": {"path": "/", "port": "http"}, "periodSeconds": 2, "timeoutSeconds": 5});
    json!({
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": {"name": name},
        "spec": {"replicas": 2, "selector": {"matchLabels": {"app": name}}, "template": pod},
    })
}

pub fn job(name: &str, image: &str, arguments: &[&str]) -> Value {
    let mut pod = pod_template(name, image, arguments);
    pod["spec"]["restartPolicy"] = "Never".into();
    json!({"apiVersion": "batch/v1", "kind": "Job", "metadata": {"name": name}, "spec": {"backoffLimit": 0, "template": pod}})
}

pub fn pod(name: &str, image: &str) -> Value {
    let Value::Object(mut pod) = pod_template(name, image, &[]) else { unreachable!("a template is an object") };
    pod["metadata"]["name"] = name.into();
    pod.extend([("apiVersion".into(), "v1".into()), ("kind".into(), "Pod".into())]);
    pod.into()
}

pub fn restricted() -> Value {
    json!({
        "allowPrivilegeEscalation": false,
        "capabilities": {"drop": ["ALL"]},
        "runAsNonRoot": true,
        "seccompProfile": {"type": "RuntimeDefault"},
    })
}

fn pod_template(name: &str, image: &str, arguments: &[&str]) -> Value {
    let container = json!({
        "name": "app",
        "image": image,
        "imagePullPolicy": "IfNotPresent",
        "args": arguments,
        "ports": [{"name": "http", "containerPort": APP_PORT}],
        "securityContext": restricted(),
    });
    json!({"metadata": {"labels": {"app": name}}, "spec": {"containers": [container]}})
}
