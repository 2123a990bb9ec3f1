//! The sidecar's requests and limits.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{Container, PodSpec};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use serde_json::{Value, json};

use super::ports::running_containers;
use crate::policy::{Cpu, Spec};
use crate::quantity::amount;

const REQUEST_MILLICORES: u64 = 50;
const LIMIT_MILLICORES: u64 = 1000;
/// In a Guaranteed pod the limit is also the request, which a whole core would waste.
const GUARANTEED_MILLICORES: u64 = 250;

/// The CPU request is always there, because an autoscaler cannot measure a pod in which one container lacks it.
pub fn resources(spec: &Spec, pod: &PodSpec) -> Value {
    let sidecar = spec.sidecar();
    let (request, limit) =
        (sidecar.cpu_request.as_ref().and_then(millicores), sidecar.cpu_limit.as_ref().and_then(millicores));
    let (request, limit) = if pod.containers.iter().chain(pod.init_containers.iter().flatten()).all(is_guaranteed) {
        let both = limit.or(request).unwrap_or(GUARANTEED_MILLICORES);
        (both, Some(both))
    } else {
        // Where a quota demands limits, every container already has one.
        let needs_limit = running_containers(pod).all(|container| limit_of(container, "cpu").is_some());
        let limit = limit.or(needs_limit.then(|| LIMIT_MILLICORES.max(request.unwrap_or(0))));
        (request.unwrap_or(REQUEST_MILLICORES).min(limit.unwrap_or(u64::MAX)), limit)
    };
    let mut resources = memory(spec.memory_mebibytes());
    resources["requests"]["cpu"] = format!("{request}m").into();
    if let Some(limit) = limit {
        resources["limits"]["cpu"] = format!("{limit}m").into();
    }
    resources
}

/// The request equals the limit, since a cache fills what it is given.
pub fn memory(mebibytes: u64) -> Value {
    let size = format!("{mebibytes}Mi");
    json!({"requests": {"memory": size}, "limits": {"memory": size}})
}

pub fn limit_of(container: &Container, resource: &str) -> Option<f64> {
    find(container.resources.as_ref()?.limits.as_ref(), resource)
}

/// A request that is left out defaults to the limit.
fn is_guaranteed(container: &Container) -> bool {
    ["cpu", "memory"].into_iter().all(|resource| {
        let request = container.resources.as_ref().and_then(|resources| find(resources.requests.as_ref(), resource));
        limit_of(container, resource).is_some_and(|limit| limit > 0.0 && request.is_none_or(|request| request == limit))
    })
}

fn find(amounts: Option<&BTreeMap<String, Quantity>>, resource: &str) -> Option<f64> {
    amount(&amounts?.get(resource)?.0)
}

fn millicores(cpu: &Cpu) -> Option<u64> {
    match cpu {
        Cpu::Cores(cores) => Some(u64::from(*cores) * 1000),
        Cpu::Quantity(text) => amount(text).map(|cores| (cores * 1000.0).round() as u64),
    }
}
