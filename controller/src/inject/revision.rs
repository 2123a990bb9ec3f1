//! Names the app's version, so that the shared tier keeps the pages of two versions apart.

use serde_json::{Value, json};

const VARIABLE: &str = "RINGCACHE_REVISION";
/// What Deployments, StatefulSets and DaemonSets, and Argo Rollouts give their pods, each with a variable for it.
const LABELS: [(&str, &str); 3] = [
    ("pod-template-hash", "TEMPLATE_HASH"),
    ("controller-revision-hash", "CONTROLLER_HASH"),
    ("rollouts-pod-template-hash", "ROLLOUT_HASH"),
];
const CONTAINER_FIELDS: [&str; 7] = ["name", "image", "command", "args", "workingDir", "env", "envFrom"];
/// The kinds of volume that hold code or settings. Others, such as claims, may differ between replicas.
const VOLUME_FIELDS: [&str; 4] = ["configMap", "secret", "projected", "image"];

/// For a pod or a template that has no sidecar yet.
pub fn variables(pod: &Value) -> Vec<Value> {
    let label = |name: &str| pod["metadata"]["labels"][name].as_str().filter(|value| !value.is_empty());
    if let Some(revision) = LABELS.iter().find_map(|(name, _)| label(name)) {
        return vec![json!({"name": VARIABLE, "value": revision})];
    }
    // An injected template may be edited later, as by `kubectl set image`. Its pods will have a label, which the
    // kubelet fills in. One that is absent reads as empty.
    let from_label = |(label, name)| {
        let path = format!("metadata.labels['{label}']");
        json!({"name": name, "valueFrom": {"fieldRef": {"fieldPath": path}}})
    };
    let revision = LABELS.iter().fold(digest(&pod["spec"]), |text, (_, name)| format!("{text}$({name})"));
    LABELS.into_iter().map(from_label).chain([json!({"name": VARIABLE, "value": revision})]).collect()
}

fn digest(spec: &Value) -> String {
    let list = |key: &str| spec[key].as_array().into_iter().flatten();
    let pick = |object: &Value, fields: &[&str]| Value::from_iter(fields.iter().map(|field| object[field].clone()));
    let containers = list("initContainers").chain(list("containers")).map(|one| pick(one, &CONTAINER_FIELDS));
    // No volume's name counts, since that of kube-api-access-* is random.
    let volumes = list("volumes").map(|one| pick(one, &VOLUME_FIELDS));
    let mut version = Value::from_iter(containers.chain(volumes));
    version.sort_all_objects();
    // FNV-1a. The standard hasher may change between builds, and replicas of the controller have to agree.
    let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", version.to_string().bytes().fold(0xcbf2_9ce4_8422_2325, mix))
}
