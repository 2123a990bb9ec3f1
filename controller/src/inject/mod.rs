//! What becomes of a new pod, as a pure function.
//!
//! The pod is read through its type and changed as raw JSON, so that fields newer than the type are kept.

mod app;
mod ports;
mod resources;
mod revision;
mod sidecar;

use std::sync::Arc;

use k8s_openapi::api::core::v1::{Container, PodSpec};
use kube::api::ObjectMeta;
use serde::Deserialize;
use serde_json::{Value, json};

pub use self::ports::{Declared, Ports, declared, running_containers};
pub use self::resources::{limit_of, memory};
use self::sidecar::PortNames;
use crate::names;
use crate::policy::{AppPort, Policy, Spec};

/// What the cluster's operator chooses for every sidecar.
#[derive(Default)]
pub struct Installation {
    pub image: String,
    pub pull_policy: Option<String>,
    pub pull_secrets: Vec<String>,
    /// OTEL_* variables, which a policy's `tracing` overrides.
    pub tracing: Vec<(&'static str, String)>,
}

#[derive(Debug, PartialEq)]
pub enum Decision {
    /// No policy selects the pod, it has opted out, or it has the sidecar already.
    Unchanged,
    Injected,
    /// The pod has only been annotated with the reason.
    Skipped(Skip),
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Skip {
    #[error(
        "it uses the host's network, where the sidecar's ports would be the node's; turn hostNetwork off, \
         or opt the pod out"
    )]
    HostNetwork,
    #[error("it runs on Windows, for which there is no sidecar; opt the pod out")]
    Windows,
    #[error("it sets resources for the whole pod, which leave no room for the sidecar; set them on its containers")]
    PodResources,
    #[error("none of its containers has a TCP port named {0:?}; set spec.port to the name or number of the app's port")]
    NoSuchPort(String),
    #[error("port {port} is taken; choose another in spec.{field}")]
    PortClash { field: &'static str, port: u16 },
    #[error("it has a container or volume of its own named {0:?}; rename that")]
    NameClash(String),
    #[error("the controller cannot read the policy ({0}); upgrade the controller, or correct the policy")]
    InvalidPolicy(String),
}

/// Changes a pod or a pod template in place. The error is for JSON that is not a pod.
pub fn inject(raw: &mut Value, policies: &[Arc<Policy>], installation: &Installation) -> serde_json::Result<Decision> {
    let metadata = Option::<ObjectMeta>::deserialize(&raw["metadata"])?.unwrap_or_default();
    let pod = Option::<PodSpec>::deserialize(&raw["spec"])?;
    let owner = Policy::owner(policies, metadata.labels.as_ref().unwrap_or(&Default::default()));
    let (Some(policy), Some(pod)) = (owner, pod) else { return Ok(Decision::Unchanged) };
    if has_opted_out(&metadata) || injected_sidecar(&metadata, &pod).is_some() {
        return Ok(Decision::Unchanged);
    }
    let spec = policy.spec.as_ref().map_err(|error| Skip::InvalidPolicy(error.clone()));
    match spec.and_then(|spec| Ok((spec, fit(spec, &pod)?))) {
        Ok((spec, ports)) => {
            let revision = revision::variables(raw);
            add_sidecar(&mut raw["spec"], &pod, spec, ports, installation, revision);
            let metadata = &mut raw["metadata"];
            metadata["labels"][names::INJECTED] = "true".into();
            metadata["annotations"][names::CONFIG] = spec.config(&policy.id).into();
            metadata["annotations"][names::SHAPE] = spec.shape().into();
            Ok(Decision::Injected)
        }
        Err(skip) => {
            raw["metadata"]["annotations"][names::SKIPPED] = skip.to_string().into();
            Ok(Decision::Skipped(skip))
        }
    }
}

pub fn has_opted_out(metadata: &ObjectMeta) -> bool {
    let marks = [&metadata.labels, &metadata.annotations].into_iter().flatten();
    marks.filter_map(|marks| marks.get(names::INJECT)).any(|value| value.eq_ignore_ascii_case("false"))
}

pub fn injected_sidecar<'a>(metadata: &ObjectMeta, pod: &'a PodSpec) -> Option<&'a Container> {
    metadata.annotations.as_ref()?.get(names::SHAPE)?;
    pod.init_containers.iter().flatten().find(|container| container.name == names::CONTAINER)
}

fn fit(spec: &Spec, pod: &PodSpec) -> Result<Ports, Skip> {
    let selected_os = pod.node_selector.as_ref().and_then(|selector| selector.get("kubernetes.io/os"));
    let containers = pod.containers.iter().chain(pod.init_containers.iter().flatten()).map(|container| &container.name);
    let volumes = pod.volumes.iter().flatten().map(|volume| &volume.name);
    let mut clashes = containers
        .filter(|name| *name == names::CONTAINER)
        .chain(volumes.filter(|name| sidecar::VOLUMES.contains(&name.as_str())));
    if pod.host_network == Some(true) {
        Err(Skip::HostNetwork)
    } else if pod.os.as_ref().map(|os| &os.name).or(selected_os).is_some_and(|os| os == "windows") {
        Err(Skip::Windows)
    } else if pod.resources.as_ref().is_some_and(|whole| whole.limits.is_some() || whole.requests.is_some()) {
        Err(Skip::PodResources)
    } else if let Some(name) = clashes.next() {
        Err(Skip::NameClash(name.clone()))
    } else {
        Ports::choose(spec, &running_containers(pod).flat_map(declared).collect::<Vec<_>>())
    }
}

fn add_sidecar(
    raw: &mut Value,
    pod: &PodSpec,
    spec: &Spec,
    ports: Ports,
    installation: &Installation,
    revision: Vec<Value>,
) {
    let is_app_port = |port: &Declared| match &spec.port {
        AppPort::Number(number) => port.number == *number,
        AppPort::Name(name) => port.name.as_ref() == Some(name),
    };
    let moved_name = running_containers(pod).flat_map(declared).find(is_app_port).and_then(|port| port.name);
    // A Service takes the first container that has the name, so all must give it up.
    for container in running_containers(pod) {
        let named = declared(container).find(|port| port.name.is_some() && port.name == moved_name);
        if let (Some(Declared { name: Some(name), number }), Some(raw)) = (named, find_container(raw, &container.name))
        {
            app::release_port_name(raw, &name, number);
        }
    }
    app::delay_stop(raw, pod.termination_grace_period_seconds);

    let https_taken = running_containers(pod).flat_map(declared).any(|port| port.name.as_deref() == Some("https"));
    let port_names = PortNames {
        http: moved_name.unwrap_or_else(|| "ringcache-http".into()),
        https: if https_taken { "ringcache-https" } else { "https" },
    };
    append(raw, "initContainers", [sidecar::container(spec, pod, installation, ports, &port_names, revision)]);
    append(raw, "volumes", sidecar::volumes(spec));
    let is_new = |name: &&String| pod.image_pull_secrets.iter().flatten().all(|secret| secret.name != **name);
    append(raw, "imagePullSecrets", installation.pull_secrets.iter().filter(is_new).map(|name| json!({"name": name})));
}

fn find_container<'a>(raw: &'a mut Value, name: &str) -> Option<&'a mut Value> {
    let lists =
        raw.as_object_mut()?.iter_mut().filter(|(key, _)| ["containers", "initContainers"].contains(&key.as_str()));
    lists.filter_map(|(_, list)| list.as_array_mut()).flatten().find(|container| container["name"] == name)
}

fn append(raw: &mut Value, key: &str, items: impl IntoIterator<Item = Value>) {
    for item in items {
        match &mut raw[key] {
            Value::Array(list) => list.push(item),
            absent => *absent = json!([item]),
        }
    }
}
