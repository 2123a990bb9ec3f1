//! The injected container and its volumes.

use k8s_openapi::api::core::v1::PodSpec;
use serde_json::{Value, json};

use super::resources::resources;
use super::{Installation, Ports};
use crate::names;
use crate::policy::Spec;

const CONFIG_VOLUME: &str = "ringcache-config";
const TLS_VOLUME: &str = "ringcache-tls";
const TOKEN_VOLUME: &str = "ringcache-admin-token";
const FLEET_VOLUME: &str = "ringcache-fleet";
pub const VOLUMES: [&str; 4] = [CONFIG_VOLUME, TLS_VOLUME, TOKEN_VOLUME, FLEET_VOLUME];

const IMAGE_USER: u32 = 65532;

pub struct PortNames {
    pub http: String,
    pub https: &'static str,
}

pub fn container(
    spec: &Spec,
    pod: &PodSpec,
    installation: &Installation,
    ports: Ports,
    port_names: &PortNames,
    revision: Vec<Value>,
) -> Value {
    let setting = |name: &str, value: String| json!({"name": format!("RINGCACHE_{name}"), "value": value});
    let field = |name: &str, path: &str| json!({"name": name, "valueFrom": {"fieldRef": {"fieldPath": path}}});
    let port = |name: &str, number: u16| json!({"name": name, "containerPort": number, "protocol": "TCP"});
    let mount = |name: &str, path: &str| json!({"name": name, "mountPath": path, "readOnly": true});
    // The pod's address is where a Service would have reached the app. Loopback would also open what the app keeps
    // for local callers.
    let mut env = vec![
        field("POD_IP", "status.podIP"),
        field("POD_NAME", "metadata.name"),
        field("POD_NAMESPACE", "metadata.namespace"),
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
    if spec.sidecar().admin_token_secret_name.is_some() {
        env.push(setting("ADMIN_TOKEN_FILE", "/etc/ringcache/admin/token".into()));
        mounts.push(mount(TOKEN_VOLUME, "/etc/ringcache/admin"));
    }
    if spec.fleet_secret_name().is_some() {
        env.push(setting("FLEET_SECRET_DIR", "/etc/ringcache/fleet".into()));
        mounts.push(mount(FLEET_VOLUME, "/etc/ringcache/fleet"));
    }
    env.extend(revision);
    env.extend(installation.tracing.iter().map(|(name, value)| json!({"name": name, "value": value})));
    let probe = |path: &str, period: u32| {
        let target = json!({"path": path, "port": ports.admin});
        json!({"httpGet": target, "periodSeconds": period, "timeoutSeconds": 5, "failureThreshold": 6})
    };
    let mut container = json!({
        "name": names::CONTAINER,
        "image": installation.image,
        "restartPolicy": "Always",
        "env": env,
        "ports": declared,
        "volumeMounts": mounts,
        "resources": resources(spec, pod),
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
    if let Some(policy) = &installation.pull_policy {
        container["imagePullPolicy"] = policy.as_str().into();
    }
    // The sidecar would inherit root from the pod, and the kubelet would then refuse to start it.
    if pod.security_context.as_ref().is_some_and(|context| context.run_as_user == Some(0)) {
        container["securityContext"]["runAsUser"] = IMAGE_USER.into();
    }
    container
}

pub fn volumes(spec: &Spec) -> Vec<Value> {
    let config =
        json!({"path": "config.json", "fieldRef": {"fieldPath": format!("metadata.annotations['{}']", names::CONFIG)}});
    // Optional, so that a missing Secret costs only what it is for, and does not keep the pod from starting.
    let tls = spec
        .tls
        .as_ref()
        .map(|tls| json!({"name": TLS_VOLUME, "secret": {"secretName": tls.secret_name, "optional": true}}));
    let token = spec.sidecar().admin_token_secret_name.map(|name| {
        let items = [json!({"key": "token", "path": "token"})];
        json!({"name": TOKEN_VOLUME, "secret": {"secretName": name, "items": items, "optional": true}})
    });
    let fleet = spec
        .fleet_secret_name()
        .map(|name| json!({"name": FLEET_VOLUME, "secret": {"secretName": name, "optional": true}}));
    let config = json!({"name": CONFIG_VOLUME, "downwardAPI": {"items": [config]}});
    [Some(config), tls, token, fleet].into_iter().flatten().collect()
}
