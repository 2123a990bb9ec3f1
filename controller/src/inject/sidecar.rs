//! The injected container and its volumes.

use serde_json::{Value, json};

use super::{Image, Ports};
use crate::names;
use crate::policy::Spec;

pub const CONFIG_VOLUME: &str = "ringcache-config";
pub const TLS_VOLUME: &str = "ringcache-tls";

pub const IMAGE_USER: u32 = 65532;

pub struct PortNames {
    pub http: String,
    pub https: &'static str,
}

pub fn container(image: &Image, ports: Ports, port_names: &PortNames, resources: Value) -> Value {
    let setting = |name: &str, value: String| json!({"name": format!("RINGCACHE_{name}"), "value": value});
    let port = |name: &str, number: u16| json!({"name": name, "containerPort": number, "protocol": "TCP"});
    let mount = |name: &str, path: &str| json!({"name": name, "mountPath": path, "readOnly": true});
    // The pod's address is where a Service would have reached the app. Loopback would also open what the app keeps
    // for local callers.
    let mut env = vec![
        json!({"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}),
        setting("UPSTREAM", format!("[$(POD_IP)]:{}", ports.app)),
        setting("LISTEN", format!("[::]:{}", ports.http)),
        setting("ADMIN_LISTEN", format!("[::]:{}", ports.admin)),
        setting("CONFIG", "/etc/ringcache/config/config.json".into()),
    ];
    let mut declared = vec![port(&port_names.http, ports.http), port("ringcache-admin", ports.admin)];
    let mut mounts = vec![mount(CONFIG_VOLUME, "/etc/ringcache/config")];
    if let Some(https) = ports.https {
        env.push(setting("TLS_LISTEN", format!("[::]:{https}")));
        env.push(setting("TLS_CERT", "/etc/ringcache/tls/tls.crt".into()));
        env.push(setting("TLS_KEY", "/etc/ringcache/tls/tls.key".into()));
        declared.push(port(port_names.https, https));
        mounts.push(mount(TLS_VOLUME, "/etc/ringcache/tls"));
    }
    let probe = |path: &str, period: u32| json!({"httpGet": {"path": path, "port": ports.admin}, "periodSeconds": period, "timeoutSeconds": 5, "failureThreshold": 6});
    let mut container = json!({
        "name": names::CONTAINER,
        "image": image.name,
        "restartPolicy": "Always",
        "env": env,
        "ports": declared,
        "volumeMounts": mounts,
        "resources": resources,
        "readinessProbe": probe("/readyz", 2),
        "livenessProbe": probe("/healthz", 10),
        // A native sidecar gets SIGTERM only once the app has gone, which is too late to send clients elsewhere.
        "lifecycle": {"preStop": {"exec": {"command": ["/ringcache", "drain"]}}},
        "terminationMessagePolicy": "FallbackToLogsOnError",
        // No runAsUser: some clusters assign one.
        "securityContext": {
            "allowPrivilegeEscalation": false,
            "capabilities": {"drop": ["ALL"]},
            "readOnlyRootFilesystem": true,
            "runAsNonRoot": true,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
    });
    if let Some(policy) = &image.pull_policy {
        container["imagePullPolicy"] = policy.as_str().into();
    }
    container
}

pub fn volumes(spec: &Spec) -> Vec<Value> {
    let config =
        json!({"path": "config.json", "fieldRef": {"fieldPath": format!("metadata.annotations['{}']", names::CONFIG)}});
    // Optional, so that a missing Secret costs HTTPS and does not keep the pod from starting.
    let tls = spec
        .tls
        .as_ref()
        .map(|tls| json!({"name": TLS_VOLUME, "secret": {"secretName": tls.secret_name, "optional": true}}));
    [json!({"name": CONFIG_VOLUME, "downwardAPI": {"items": [config]}})].into_iter().chain(tls).collect()
}
