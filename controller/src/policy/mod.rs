//! A policy as the controller uses it.

mod selector;
mod spec;
mod status;

use std::sync::Arc;

use k8s_openapi::jiff::Timestamp;
use kube::api::DynamicObject;
use ringcache_config::{PolicyRef, Settings, Size, memory_for};
use serde::{Deserialize, Serialize};
use serde_json::json;

pub use self::selector::{Labels, Selector};
pub use self::spec::{AppPort, Cpu, RingCachePolicy, Sidecar, Spec};
pub use self::status::{Condition, Status};

/// The config of a sidecar that no policy selects any more.
pub const PLAIN_PROXY: &str = r#"{"enabled":false}"#;

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub id: PolicyRef,
    created: Option<Timestamp>,
    /// Read apart from the rest, so that a policy which cannot be read keeps its pods as they are.
    selector: Option<Selector>,
    /// An error needs a CRD that is newer than this controller.
    pub spec: Result<Spec, String>,
    pub status: Status,
}

impl From<DynamicObject> for Policy {
    fn from(DynamicObject { metadata, data, .. }: DynamicObject) -> Self {
        Self {
            id: PolicyRef {
                name: metadata.name.unwrap_or_default(),
                uid: metadata.uid.unwrap_or_default(),
                generation: metadata.generation.unwrap_or(1),
            },
            created: metadata.creation_timestamp.map(|time| time.0),
            selector: Selector::deserialize(&data["spec"]["selector"]).ok(),
            spec: Spec::deserialize(&data["spec"]).map_err(|error| error.to_string()),
            status: Status::deserialize(&data["status"]).unwrap_or_default(),
        }
    }
}

impl Policy {
    pub fn selects(&self, labels: &Labels) -> bool {
        self.selector.as_ref().is_some_and(|selector| selector.matches(labels))
    }

    /// The oldest policy that selects a pod. Times have whole seconds, so names settle ties.
    pub fn owner<'a>(policies: &'a [Arc<Self>], labels: &Labels) -> Option<&'a Arc<Self>> {
        policies.iter().filter(|policy| policy.selects(labels)).min_by_key(|policy| (policy.created, &policy.id.name))
    }
}

impl Spec {
    /// The sidecar's config file.
    pub fn config(&self, policy: &PolicyRef) -> String {
        #[derive(Serialize)]
        struct File<'a> {
            policy: &'a PolicyRef,
            #[serde(rename = "extraMemory", skip_serializing_if = "Option::is_none")]
            extra_memory: Option<Size>,
            #[serde(flatten)]
            settings: &'a Settings,
        }
        json!(File { policy, extra_memory: self.sidecar().extra_memory, settings: &self.settings }).to_string()
    }

    /// What cannot change in a running pod. Released controllers have written this text, and any other spelling of the
    /// same policy would ask users to restart for nothing.
    pub fn shape(&self) -> String {
        let sidecar = Sidecar { extra_memory: None, ..self.sidecar() };
        let mut shape = json!({"port": self.port, "sidecar": sidecar, "tls": self.tls});
        if let Some(name) = self.fleet_secret_name() {
            shape["fleet"] = json!({"secretName": name});
        }
        shape.sort_all_objects();
        shape.to_string()
    }

    pub fn fleet_secret_name(&self) -> Option<&str> {
        self.settings.fleet.as_ref()?.secret_name.as_deref()
    }

    pub fn sidecar(&self) -> Sidecar {
        self.sidecar.clone().unwrap_or_default()
    }

    /// The sidecar's memory request and limit, in whole mebibytes.
    pub fn memory_mebibytes(&self) -> u64 {
        let extra = self.sidecar().extra_memory.map_or(0, |size| size.bytes());
        memory_for(self.settings.capacity.bytes()).saturating_add(extra).div_ceil(1 << 20)
    }
}
