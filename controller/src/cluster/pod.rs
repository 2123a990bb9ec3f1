//! What matters of a pod.

use std::net::IpAddr;

use k8s_openapi::api::core::v1::{Pod, PodStatus};

use super::{Table, Tables, View};
use crate::inject::{Declared, Ports, declared, has_opted_out, injected_sidecar, limit_of, running_containers};
use crate::names;
use crate::policy::Labels;

#[derive(Debug, Default, PartialEq)]
pub struct PodView {
    pub name: String,
    pub uid: String,
    pub labels: Labels,
    pub opted_out: bool,
    /// Why the webhook gave it no sidecar.
    pub skipped: Option<String>,
    pub ports: Vec<Declared>,
    pub sidecar: Option<SidecarView>,
}

#[derive(Debug, PartialEq)]
pub struct SidecarView {
    pub config: String,
    pub shape: String,
    pub ports: Ports,
    /// The limit that the spec asks for, which need not be in force yet.
    pub memory_mebibytes: Option<u64>,
    /// While it runs: the pod's address, and the count of restarts, which tells one process from the next.
    pub running: Option<(IpAddr, i32)>,
    /// Why the node has not carried out a resize.
    pub resize_delay: Option<String>,
}

impl View for PodView {
    type Object = Pod;

    fn of(Pod { metadata, spec, status }: Pod) -> Option<Self> {
        let (spec, status) = (spec?, status.unwrap_or_default());
        if metadata.deletion_timestamp.is_some() || matches!(status.phase.as_deref(), Some("Succeeded" | "Failed")) {
            return None;
        }
        let annotation = |name: &str| metadata.annotations.as_ref()?.get(name).cloned();
        // The webhook never injects on the host's network, and the controller must not be led to call the node.
        let container = injected_sidecar(&metadata, &spec).filter(|_| spec.host_network != Some(true));
        let sidecar = container.and_then(|container| {
            Some(SidecarView {
                config: annotation(names::CONFIG).unwrap_or_default(),
                shape: annotation(names::SHAPE)?,
                ports: Ports::of_sidecar(container)?,
                memory_mebibytes: limit_of(container, "memory").map(|bytes| bytes as u64 >> 20),
                running: running(&status),
                resize_delay: resize_delay(&status),
            })
        });
        Some(Self {
            opted_out: has_opted_out(&metadata),
            skipped: annotation(names::SKIPPED),
            ports: running_containers(&spec).flat_map(declared).collect(),
            sidecar,
            name: metadata.name?,
            uid: metadata.uid?,
            labels: metadata.labels.unwrap_or_default(),
        })
    }

    fn table(tables: &mut Tables) -> &mut Table<Self> {
        &mut tables.pods
    }
}

fn running(status: &PodStatus) -> Option<(IpAddr, i32)> {
    let container =
        status.init_container_statuses.iter().flatten().find(|container| container.name == names::CONTAINER)?;
    container.state.as_ref()?.running.as_ref()?;
    Some((status.pod_ip.as_ref()?.parse().ok()?, container.restart_count))
}

fn resize_delay(status: &PodStatus) -> Option<String> {
    let resizes = status.conditions.iter().flatten().filter(|condition| condition.type_.starts_with("PodResize"));
    resizes.filter_map(|condition| condition.message.clone()).find(|message| !message.is_empty())
}
