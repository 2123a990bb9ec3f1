//! The sidecar's requests and limits.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{Container, PodSpec};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use serde_json::{Value, json};

use super::ports::running_containers;
use crate::policy::{Cpu, Spec};
use crate::quantity::amount;

const REQUEST_MILLICORES: u64 = 50;
/// The most that is asked for when following the app's example.
const MAX_REQUEST_MILLICORES: f64 = 250.0;
const MAX_LIMIT_MILLICORES: f64 = 1000.0;

/// The CPU request is always there, because an autoscaler cannot measure a pod in which one container lacks it.
pub fn resources(spec: &Spec, pod: &PodSpec) -> Value {
    let sidecar = spec.sidecar();
    let (request, limit) =
        (sidecar.cpu_request.as_ref().and_then(millicores), sidecar.cpu_limit.as_ref().and_then(millicores));
    let (usual_request, usual_limit) = like_the_app(pod).unzip();
    let (request, limit) = if pod.containers.iter().chain(pod.init_containers.iter().flatten()).all(is_guaranteed) {
        let both = limit.or(request).or(usual_request).unwrap_or(REQUEST_MILLICORES);
        (both, Some(both))
    } else {
        let limit = limit.or(usual_limit.map(|usual| usual.max(request.unwrap_or(0))));
        (request.or(usual_request).unwrap_or(REQUEST_MILLICORES).min(limit.unwrap_or(u64::MAX)), limit)
    };
    let mut resources = memory(spec.memory_mebibytes());
    resources["requests"]["cpu"] = format!("{request}m").into();
    if let Some(limit) = limit {
        resources["limits"]["cpu"] = format!("{limit}m").into();
    }
    resources
}

/// A CPU request and limit, if every container has a limit. A quota may then demand one, and a LimitRange may bound
/// both and their ratio. The app's largest container has passed those checks, so its figures are scaled down.
fn like_the_app(pod: &PodSpec) -> Option<(u64, u64)> {
    let figures = |container| {
        limit_of(container, "cpu")
            .filter(|&limit| limit > 0.0)
            .map(|limit| (request_of(container, "cpu").unwrap_or(limit), limit))
    };
    let all: Vec<_> = running_containers(pod).map(figures).collect::<Option<_>>()?;
    let (request, limit) = all.into_iter().max_by(|one, other| one.1.total_cmp(&other.1))?;
    let (request, limit) = ((request * 1000.0).max(1.0), limit * 1000.0);
    let scale = (MAX_REQUEST_MILLICORES / request).min(1.0);
    Some(((request * scale).round() as u64, (limit * scale).min(MAX_LIMIT_MILLICORES).round() as u64))
}

/// The request equals the limit, since a cache fills what it is given.
pub fn memory(mebibytes: u64) -> Value {
    let size = format!("{mebibytes}Mi");
    json!({"requests": {"memory": size}, "limits": {"memory": size}})
}

pub fn limit_of(container: &Container, resource: &str) -> Option<f64> {
    find(container.resources.as_ref()?.limits.as_ref(), resource)
}

fn request_of(container: &Container, resource: &str) -> Option<f64> {
    find(container.resources.as_ref()?.requests.as_ref(), resource)
}

/// A request that is left out defaults to the limit.
fn is_guaranteed(container: &Container) -> bool {
    ["cpu", "memory"].into_iter().all(|resource| {
        let request = request_of(container, resource);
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
