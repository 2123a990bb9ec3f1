//! `ringcache-controller inject`: what the webhook would make of a manifest, with no cluster.

mod documents;
mod policies;

use std::sync::Arc;

use anyhow::Context;
use kube::api::ObjectMeta;
use serde::Deserialize;
use serde_json::Value;

use self::policies::Stated;
use crate::cli::PreviewOptions;
use crate::inject::{Decision, Installation, has_opted_out, inject};
use crate::policy::Policy;

/// Returns the changed manifest, and says on standard error what became of each workload.
pub fn run(options: &PreviewOptions) -> anyhow::Result<String> {
    let policies = policies::read(&options.policy).with_context(|| documents::label(&options.policy))?;
    let mut documents = documents::read(&options.manifest).with_context(|| documents::label(&options.manifest))?;
    let installation = options.installation();

    let mut workloads = 0;
    for object in documents::objects(&mut documents) {
        let (title, namespace) = (documents::title(object), documents::namespace(object));
        let Some(template) = pod_template(object) else { continue };
        let nearby = policies.iter().filter(|stated| stated.reaches(namespace.as_deref()));
        let nearby: Vec<_> = nearby.map(|Stated { policy, .. }| policy.clone()).collect();
        let note = preview(template, &nearby, &installation)
            .with_context(|| format!("{title} does not describe a valid pod"))?;
        eprintln!("{title}: {note}");
        workloads += 1;
    }
    if workloads == 0 {
        eprintln!("nothing to inject: the manifest has no Pod, and no workload with a pod template");
    }
    documents::write(&documents)
}

fn pod_template(object: &mut Value) -> Option<&mut Value> {
    let group = object["apiVersion"].as_str()?.split_once('/').map_or("", |(group, _)| group);
    let pointer = match (group, object["kind"].as_str()?) {
        ("", "Pod") => "",
        ("apps", "Deployment" | "StatefulSet" | "DaemonSet" | "ReplicaSet") | ("batch", "Job") => "/spec/template",
        ("batch", "CronJob") => "/spec/jobTemplate/spec/template",
        _ => return None,
    };
    object.pointer_mut(pointer).filter(|template| template["spec"].is_object())
}

fn preview(template: &mut Value, policies: &[Arc<Policy>], installation: &Installation) -> anyhow::Result<String> {
    let metadata = Option::<ObjectMeta>::deserialize(&template["metadata"])?.unwrap_or_default();
    let owner = Policy::owner(policies, &metadata.labels.clone().unwrap_or_default());
    Ok(match (inject(template, policies, installation)?, owner) {
        (_, None) if policies.is_empty() => "not selected: no policy is in its namespace".into(),
        (_, None) => "not selected: no policy's selector matches the labels of its pods".into(),
        (Decision::Injected, Some(policy)) => format!("injected by the policy {}", policy.id.name.escape_debug()),
        (Decision::Skipped(skip), _) => format!("skipped: {skip}"),
        (Decision::Unchanged, _) if has_opted_out(&metadata) => "unchanged: it has opted out".into(),
        (Decision::Unchanged, _) => "unchanged: it has the sidecar already".into(),
    })
}
