use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU8, Ordering};

use ringcache_harness::tls::{Identity, KeyForm};
use ringcache_harness::{Answer, App, Launch, Save, Sidecar};
use serde_json::{Value, json};

use super::{Namespace, sidecar_binary, text};

static NEXT_HOST: AtomicU8 = AtomicU8::new(1);

pub fn app_pod(name: &str) -> Value {
    json!({
        "metadata": {"name": name, "labels": {"app": "web"}},
        "spec": {
            // No scheduler has this name, so that only the test and the controller write to the pod.
            "schedulerName": "none",
            "containers": [{"name": "app", "image": "app", "ports": [{"name": "http", "containerPort": 8080}]}],
        },
    })
}

pub fn sidecar_of(pod: &Value) -> &Value {
    let last = pod["spec"]["initContainers"].as_array().and_then(|containers| containers.last());
    last.filter(|container| container["name"] == "ringcache").unwrap_or_else(|| panic!("no sidecar in {pod}"))
}

pub fn config_of(pod: &Value) -> Value {
    serde_json::from_str(text(&pod["metadata"]["annotations"]["ringcache.io/config"])).unwrap()
}

/// An injected pod whose sidecar runs on a loopback address of its own. Its methods do what a kubelet would.
pub struct Pod<'a> {
    pub sidecar: Sidecar,
    pub app: App,
    namespace: &'a Namespace,
    object: String,
}

impl<'a> Pod<'a> {
    pub async fn run(namespace: &'a Namespace, pod: &Value) -> Self {
        let ip = Ipv4Addr::new(127, 0, 1, NEXT_HOST.fetch_add(1, Ordering::Relaxed));
        let container = sidecar_of(pod);
        let address = |name: &str| {
            let port = container["ports"].as_array()?.iter().find(|port| port["name"] == name)?;
            Some(SocketAddr::from((ip, port["containerPort"].as_u64()? as u16)).to_string())
        };
        let app = App::start();
        app.serve("/", Answer::cacheable("page"));
        let mut launch = Launch::new(sidecar_binary())
            .saving(Save::Kubelet)
            .config(config_of(pod).to_string())
            .args(["--upstream", &app.addr().to_string(), "--threads", "1"])
            .args(["--listen", &address("http").unwrap(), "--admin-listen", &address("ringcache-admin").unwrap()]);
        if address("https").is_some() {
            launch = launch.tls(&Identity::new(KeyForm::EcPkcs8));
        }
        let object = format!("pods/{}", text(&pod["metadata"]["name"]));
        let running = Self { sidecar: launch.start().await, app, namespace, object };
        let status = json!({
            "phase": "Running",
            "podIP": ip,
            "podIPs": [{"ip": ip}],
            "conditions": [{"type": "Ready", "status": "True"}],
            "containerStatuses": [container_status(&pod["spec"]["containers"][0])],
            "initContainerStatuses": [container_status(container)],
        });
        running.report(status).await;
        running
    }

    async fn report(&self, status: Value) {
        let path = self.namespace.path(&format!("{}/status", self.object));
        self.namespace.api.patch(&path, json!({"status": status})).await;
    }

    pub async fn get(&self) -> Value {
        self.namespace.api.get(&self.namespace.path(&self.object)).await
    }

    pub async fn until(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        self.namespace.until(&self.object, what, holds).await
    }

    pub async fn until_generation(&self, generation: i64) -> Value {
        self.until("the new generation", |pod| config_of(pod)["policy"]["generation"] == generation).await
    }

    /// Gives the sidecar the resources in its spec, and the config in its annotation.
    pub async fn sync(&self) {
        let pod = self.get().await;
        self.report(json!({"initContainerStatuses": [container_status(sidecar_of(&pod))]})).await;
        self.sidecar.save_config(config_of(&pod).to_string());
    }

    pub async fn deliver(&self, generation: i64) {
        self.until_generation(generation).await;
        self.sync().await;
    }
}

fn container_status(container: &Value) -> Value {
    json!({
        "name": container["name"],
        "image": container["image"],
        "imageID": "",
        "ready": true,
        "started": true,
        "restartCount": 0,
        "resources": container["resources"],
        "state": {"running": {"startedAt": "2026-01-01T00:00:00Z"}},
    })
}
