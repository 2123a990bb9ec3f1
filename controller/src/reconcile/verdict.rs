//! A policy's status, worked out from its pods. Pure functions.

use std::sync::Arc;

use super::plan::Progress;
use super::routing;
use crate::cluster::{PodView, Snapshot};
use crate::policy::{Condition, Policy, Spec, Status};

/// An Event's note may have 1,024 bytes.
const MAX_MESSAGE_BYTES: usize = 1000;

#[derive(Clone, Debug, PartialEq)]
pub struct Verdict {
    status: &'static str,
    reason: &'static str,
    message: String,
}

impl Verdict {
    pub fn fine(reason: &'static str, message: impl Into<String>) -> Self {
        Self { status: "True", reason, message: message.into() }
    }

    pub fn problem(reason: &'static str, message: String) -> Self {
        Self { status: "False", reason, message }
    }

    pub fn doubt(reason: &'static str, message: String) -> Self {
        Self { status: "Unknown", reason, message }
    }
}

/// A pod that the policy applies to, and the progress of its sidecar if it has one.
pub type Member<'a> = (&'a PodView, Option<Progress>);

pub fn status(policy: &Arc<Policy>, members: &[Member<'_>], snapshot: &Snapshot, now: &str) -> Status {
    let pods: Vec<_> = members.iter().map(|(pod, _)| *pod).collect();
    let selected = selected(policy, pods.len(), snapshot);
    let (injected, configured, routed) = match &policy.spec {
        Ok(spec) => (injected(spec, &pods), configured(policy, members), routing::verdict(spec, &pods, snapshot)),
        Err(error) => {
            let message =
                format!("The controller cannot read this policy: {error}. Correct it, or upgrade the controller.");
            let unknown = Verdict::doubt("InvalidPolicy", message.clone());
            (unknown.clone(), Verdict::problem("InvalidPolicy", message), unknown)
        }
    };
    let ready =
        [&selected, &injected].into_iter().find(|verdict| verdict.status == "False").unwrap_or(&configured).clone();

    let verdicts = [
        ("Ready", ready),
        ("Selected", selected),
        ("Injected", injected),
        ("Configured", configured),
        ("Routed", routed),
    ];
    let conditions = verdicts.map(|(kind, Verdict { status, reason, mut message })| {
        let unchanged = policy.status.conditions.iter().find(|old| old.kind == kind && old.status == status);
        message.truncate(message.floor_char_boundary(MAX_MESSAGE_BYTES));
        Condition {
            kind: kind.into(),
            status: status.into(),
            reason: reason.into(),
            message,
            observed_generation: policy.id.generation,
            last_transition_time: unchanged.map_or(now, |old| &old.last_transition_time).into(),
        }
    });
    let count = |counts: fn(&Member<'_>) -> bool| members.iter().filter(|member| counts(member)).count() as u32;
    Status {
        observed_generation: policy.id.generation,
        selected_pods: count(|_| true),
        injected_pods: count(|(pod, _)| pod.sidecar.is_some()),
        updated_pods: count(|(_, progress)| progress.as_ref().is_some_and(Progress::is_in_force)),
        slot_count: policy.spec.as_ref().map_or(0, |spec| spec.settings.slots() as u32),
        conditions: conditions.into(),
    }
}

fn selected(policy: &Arc<Policy>, count: usize, snapshot: &Snapshot) -> Verdict {
    let mut matching = snapshot.pods.iter().filter(|pod| !pod.opted_out && policy.selects(&pod.labels));
    let overridden = matching.find_map(|pod| {
        let owner = Policy::owner(&snapshot.policies, &pod.labels).filter(|owner| !Arc::ptr_eq(owner, policy))?;
        Some(format!(
            "The older policy {} also selects pod {} and applies to it. \
             Narrow one of the selectors, or delete a policy.",
            owner.id.name, pod.name
        ))
    });
    match (count, overridden) {
        (0, None) => Verdict::problem(
            "NoPodsSelected",
            "No pod in this namespace matches spec.selector. Compare it with `kubectl get pods --show-labels`.".into(),
        ),
        (0, Some(message)) => Verdict::problem("Overridden", message),
        (_, Some(message)) => Verdict::fine("PartlyOverridden", message),
        (_, None) => Verdict::fine("PodsSelected", "The policy applies to every pod that it selects."),
    }
}

fn injected(spec: &Spec, pods: &[&PodView]) -> Verdict {
    let bare = || pods.iter().filter(|pod| pod.sidecar.is_none());
    let shape = spec.shape();
    if let Some((pod, why)) = bare().find_map(|pod| Some((pod, pod.skipped.as_ref()?))) {
        let message = format!("Pod {} was given no sidecar, because {why}. Then recreate the pod.", pod.name);
        Verdict::problem("PodsNotInjected", message)
    } else if let Some(pod) = bare().next() {
        let message = format!(
            "Pod {} has no sidecar: it was made before this policy, while the controller was down, or in a \
             namespace that the webhook leaves out. Recreate it, for example with `kubectl rollout restart`.",
            pod.name
        );
        Verdict::problem("PodsNotInjected", message)
    } else if let Some(pod) = pods.iter().find(|pod| pod.sidecar.as_ref().is_some_and(|sidecar| sidecar.shape != shape))
    {
        let message = format!(
            "Pod {} still has the port, tls or sidecar settings, or the fleet.secretName, that it was made with. \
             Recreate it, for example with `kubectl rollout restart`.",
            pod.name
        );
        Verdict::problem("RestartRequired", message)
    } else {
        Verdict::fine("AllInjected", "Every selected pod has the sidecar.")
    }
}

/// From the pod, since the policy may name another Secret by now.
fn mounted_secret(pod: &PodView) -> Option<String> {
    let shape: serde_json::Value = serde_json::from_str(&pod.sidecar.as_ref()?.shape).ok()?;
    shape["tls"]["secretName"].as_str().map(str::to_owned)
}

fn configured(policy: &Policy, members: &[Member<'_>]) -> Verdict {
    let sidecars = members.iter().filter_map(|(pod, progress)| Some((progress.as_ref()?, *pod)));
    let Some((progress, pod)) = sidecars.min_by_key(|(progress, _)| *progress) else {
        return Verdict::fine("InForce", "There is no sidecar to configure.");
    };
    let (name, generation) = (&pod.name, policy.id.generation);
    let (reason, message) = match progress {
        Progress::InForce => {
            return Verdict::fine("InForce", format!("Every sidecar has generation {generation} in force."));
        }
        Progress::CutOff(error) => {
            let message = format!(
                "Pod {name} has generation {generation} in force, but is cut off from its fleet and may serve old \
                 entries. Check fleet.url, fleet.secretName and the server: {error}"
            );
            return Verdict::fine("FleetUnreachable", message);
        }
        Progress::Updating => ("Updating", format!("Pod {name} has not reported generation {generation} yet.")),
        Progress::NotRunning => (
            "Updating",
            format!("The sidecar of pod {name} is not running yet. If this lasts, see `kubectl describe pod {name}`."),
        ),
        Progress::WriteFailed(error) => {
            ("WriteFailed", format!("The controller cannot write the config of pod {name}, and keeps trying: {error}"))
        }
        Progress::ConfigRefused(error) => (
            "ConfigRefused",
            format!(
                "Pod {name} keeps its last good config. Correct the policy, or recreate the pod if its sidecar is \
                 older than the controller: {error}"
            ),
        ),
        Progress::CertificateRefused(error) => {
            let secret = mounted_secret(pod).unwrap_or_else(|| "named in spec.tls.secretName".into());
            ("CertificateRefused", format!("Pod {name} cannot use the Secret {secret}. Create or correct it: {error}"))
        }
        Progress::Unreachable(error) => {
            let port = pod.sidecar.as_ref().map_or(0, |sidecar| sidecar.ports.admin);
            let message = format!(
                "The controller cannot ask pod {name} what is in force ({error}). If a NetworkPolicy selects the pod, \
                 allow port {port} from the ringcache controller."
            );
            ("SidecarUnreachable", message)
        }
        Progress::Clamped(capacity, cause) => {
            let message = format!(
                "Pod {name} has a capacity of {}Mi and needs its memory raised. If this lasts, recreate the pod or \
                 lower spec.capacity: {cause}",
                capacity >> 20
            );
            ("CapacityClamped", message)
        }
    };
    Verdict::problem(reason, message)
}
