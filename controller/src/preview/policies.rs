//! Policies read from a file, where no API server has checked them.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, anyhow, bail, ensure};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use kube::Resource;
use kube::api::DynamicObject;
use ringcache_config::{Config, ConfigError};
use serde::Deserialize;
use serde_json::Value;

use super::documents;
use crate::policy::{Policy, RingCachePolicy, Spec};

/// The keys of a spec that are not settings of the sidecar.
const POD_KEYS: [&str; 4] = ["selector", "port", "tls", "sidecar"];

pub struct Stated {
    namespace: Option<String>,
    pub policy: Arc<Policy>,
}

impl Stated {
    /// An object that states no namespace may be applied to any.
    pub fn reaches(&self, namespace: Option<&str>) -> bool {
        self.namespace.as_deref().zip(namespace).is_none_or(|(ours, theirs)| ours == theirs)
    }
}

/// Passes over objects of other kinds, so that one file can hold an app and its policy.
pub fn read(path: &Path) -> anyhow::Result<Vec<Stated>> {
    let (mut documents, now) = (documents::read(path)?, Timestamp::now());
    let objects = documents::objects(&mut documents).into_iter();
    let policies: Vec<_> = objects
        .filter(|object| object["kind"] == *RingCachePolicy::kind(&()))
        .map(|object| stated(object, now).with_context(|| documents::title(object)))
        .collect::<Result<_, _>>()?;
    ensure!(!policies.is_empty(), "it has no object with `kind: RingCachePolicy`; pass the policy's file to --policy");
    Ok(policies)
}

fn stated(object: &Value, now: Timestamp) -> anyhow::Result<Stated> {
    let version = RingCachePolicy::api_version(&());
    ensure!(object["apiVersion"] == *version, "apiVersion must be {version}");
    let mut keys = object.as_object().into_iter().flat_map(|object| object.keys());
    if let Some(key) = keys.find(|key| !["apiVersion", "kind", "metadata", "spec", "status"].contains(&key.as_str())) {
        bail!("{}: unknown key; remove it, or move it under spec", key.escape_debug());
    }
    check_spec(&object["spec"])?;
    let mut dynamic = DynamicObject::deserialize(object).context("metadata")?;
    ensure!(dynamic.metadata.name.is_some(), "metadata.name is missing");
    // One that has yet to be applied is younger than those that came from a cluster.
    dynamic.metadata.creation_timestamp.get_or_insert(Time(now));
    Ok(Stated { namespace: documents::namespace(object), policy: Arc::new(dynamic.into()) })
}

fn check_spec(spec: &Value) -> anyhow::Result<()> {
    let mut settings = spec.as_object().cloned().unwrap_or_default();
    settings.retain(|key, _| !POD_KEYS.contains(&key.as_str()));
    // Only a policy may have this one. It is checked with the whole spec, below.
    if let Some(Value::Object(fleet)) = settings.get_mut("fleet") {
        fleet.remove("secretName");
    }
    // With this key, the sidecar's parser would forgive unknown ones.
    ensure!(!settings.contains_key("policy"), "spec.policy: unknown key; remove it");
    Config::parse(Value::from(settings).to_string().as_bytes()).map_err(
        |ConfigError { key, message, .. }| match key {
            Some(key) => anyhow!("spec.{key}: {message}"),
            None => anyhow!("spec: {message}"),
        },
    )?;
    ensure!(
        !spec["selector"].is_null(),
        "spec.selector is missing; write `selector: {{}}` for every pod of the namespace"
    );

    let mut unknown = None;
    let mut note = |path: serde_ignored::Path<'_>| unknown = Some(path.to_string().replace(".?", ""));
    serde_path_to_error::deserialize::<_, Spec>(serde_ignored::Deserializer::new(spec, &mut note))
        .map_err(|error| anyhow!("spec.{}: {}", error.path(), error.inner()))?;
    match unknown {
        Some(key) => {
            bail!("spec.{}: unknown key; `ringcache-controller crd` prints the known ones", key.escape_debug())
        }
        None => Ok(()),
    }
}
