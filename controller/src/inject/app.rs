//! The changes to the app's own containers.

use serde_json::{Value, json};

/// How long the app stays up while the pod is taken out of its Services.
const DRAIN_SECONDS: i64 = 5;
const DEFAULT_GRACE_SECONDS: i64 = 30;

/// Takes the name off a port, and gives the number to the probes and hooks that used the name.
pub fn release_port_name(container: &mut Value, name: &str, number: u16) {
    let ports = container.get_mut("ports").and_then(Value::as_array_mut).into_iter().flatten();
    for port in ports.filter(|port| port["name"] == name).filter_map(Value::as_object_mut) {
        port.remove("name");
    }
    for user in ["livenessProbe", "readinessProbe", "startupProbe", "lifecycle/postStart", "lifecycle/preStop"] {
        for action in ["httpGet", "tcpSocket"] {
            if let Some(port) = container.pointer_mut(&format!("/{user}/{action}/port")).filter(|port| *port == name) {
                *port = number.into();
            }
        }
    }
}

/// Keeps the containers that have no preStop hook running for a moment longer, on top of the pod's grace period.
///
/// On its own, an app that has stopped refuses connections, and clients try another pod. Behind the sidecar they would
/// get a 502. Every container waits, since the one with the port may need the others.
pub fn delay_stop(pod: &mut Value, grace_seconds: Option<i64>) {
    let grace_seconds = grace_seconds.unwrap_or(DEFAULT_GRACE_SECONDS);
    let containers = pod.get_mut("containers").and_then(Value::as_array_mut).into_iter().flatten();
    let mut delayed = false;
    for container in containers
        .filter(|container| grace_seconds > 0 && container.is_object() && container["lifecycle"]["preStop"].is_null())
    {
        container["lifecycle"]["preStop"] = json!({"sleep": {"seconds": DRAIN_SECONDS}});
        delayed = true;
    }
    if delayed {
        pod["terminationGracePeriodSeconds"] = grace_seconds.saturating_add(DRAIN_SECONDS).into();
    }
}
