//! Pods and policies, as the webhook gets them.

use std::sync::Arc;

use k8s_openapi::api::core::v1::PodSpec;
use kube::api::DynamicObject;
use ringcache_config::Config;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::inject::{Decision, Installation, Ports, inject};
use crate::names;
use crate::policy::Policy;

/// A JSON array of a policy's spec and a pod.
pub fn injecting_twice_changes_nothing(input: &[u8]) -> Option<()> {
    let (spec, before): (Value, serde_json::Map<String, Value>) = serde_json::from_slice(input).ok()?;
    let policy = DynamicObject::deserialize(json!({"metadata": {"name": "web"}, "spec": spec})).unwrap();
    let policies = [Arc::new(Policy::from(policy))];
    let installation =
        Installation { image: "ringcache".into(), pull_secrets: vec!["registry".into()], ..Installation::default() };

    let before = Value::Object(before);
    let mut once = before.clone();
    match inject(&mut once, &policies, &installation) {
        Ok(Decision::Unchanged) | Err(_) => assert_eq!(once, before),
        Ok(Decision::Skipped(_)) => assert_eq!(once["spec"], before["spec"]),
        Ok(Decision::Injected) => check_sidecar(&once, &policies[0]),
    }
    let mut twice = once.clone();
    let decision = inject(&mut twice, &policies, &installation);
    assert_eq!(twice, once, "{decision:?}");
    Some(())
}

fn check_sidecar(pod: &Value, policy: &Policy) {
    let config = pod["metadata"]["annotations"][names::CONFIG].as_str().unwrap();
    let read = Config::parse(config.as_bytes()).unwrap_or_else(|error| panic!("{config}: {error}"));
    assert_eq!(read.settings, policy.spec.as_ref().unwrap().settings, "{config}");

    let containers = PodSpec::deserialize(&pod["spec"]).unwrap().init_containers.unwrap();
    let Ports { app, http, https, admin } = Ports::of_sidecar(containers.last().unwrap()).unwrap();
    let ports = [Some(app), Some(http), https, Some(admin)];
    assert!((1..ports.len()).all(|at| !ports[..at].contains(&ports[at])), "{ports:?}");
}
