//! How `inject` reads and writes files.

use serde_json::{Value, json};

use crate::{controller, pod, policy, preview, sidecar};

fn workload(version: &str, kind: &str) -> Value {
    json!({"apiVersion": version, "kind": kind, "metadata": {"name": "web"}, "spec": {"template": {"spec": pod()["spec"]}}})
}

#[test]
fn every_kind_of_workload_is_injected_and_other_documents_pass() {
    let mut before =
        ["Deployment", "StatefulSet", "DaemonSet", "ReplicaSet"].map(|kind| workload("apps/v1", kind)).to_vec();
    before.push(
        json!({"apiVersion": "batch/v1", "kind": "CronJob", "spec": {"jobTemplate": workload("batch/v1", "Job")}}),
    );
    before.push(json!({"apiVersion": "v1", "kind": "List", "items": [pod(), 7]}));
    before.extend([workload("example.com/v1", "Deployment"), json!({"apiVersion": "v1", "kind": "Service"})]);
    let manifest: String = before.iter().map(|document| format!("---\n# Empty.\n---\n{document}\n")).collect();

    let after = preview(policy(json!({})), manifest).says("StatefulSet web: injected").documents();
    let templates = after[..4].iter().map(|workload| &workload["spec"]["template"]);
    for pod in templates.chain([&after[4]["spec"]["jobTemplate"]["spec"]["template"], &after[5]["items"][0]]) {
        assert_eq!(sidecar(pod)["restartPolicy"], "Always");
    }
    assert_eq!(after[6..], before[6..]);
}

#[test]
fn one_file_can_hold_the_app_and_its_policy() {
    let both = format!("{}\n---\n{}", policy(json!({})), pod());
    let arguments = ["inject", "--policy", "policy", "--sidecar-image", "mirror/ringcache:1", "policy"];
    assert_eq!(sidecar(&controller(&arguments, &both, "").documents()[1])["image"], "mirror/ringcache:1");
}

#[test]
fn namespaces_count_only_when_both_sides_state_one() {
    let cases = [(Some("a"), Some("b"), "not selected"), (Some("a"), Some("a"), "injected")];
    for (ours, theirs, note) in cases.into_iter().chain([(None, Some("b"), "injected"), (Some("a"), None, "injected")])
    {
        let (mut policy, mut deployment) = (policy(json!({})), workload("apps/v1", "Deployment"));
        policy["metadata"]["namespace"] = ours.into();
        deployment["metadata"]["namespace"] = theirs.into();
        preview(policy, deployment).says(note);
    }
}

#[test]
fn strings_that_look_like_other_types_are_quoted() {
    let words = "true on Off y N yes null ~ 123 0644 0o17 0x1F 0b11 1_000 1e3 1.10 .5 +1 .inf .NaN 2024-01-01 <<";
    for word in words.split(' ') {
        let map = json!({"apiVersion": "v1", "kind": "ConfigMap", "data": {word: word}});
        let output = preview(policy(json!({})), map).stdout.replace('\'', "\"");
        assert!(output.contains(&format!("\"{word}\": \"{word}\"")), "{output}");
    }
}

#[test]
fn text_comes_out_as_it_went_in() {
    let long = "word ".repeat(60);
    let texts =
        ["", " a ", "a\n---\nb\n", "a\n\n", "\n a", "a\r\nb", "a: b #c", "\t\u{1b}é\u{2028}", &long, long.trim()];
    let maps = texts.map(|text| json!({"kind": "ConfigMap", "text": text}));
    assert_eq!(preview(policy(json!({})), maps.iter().map(Value::to_string).collect::<String>()).documents(), maps);
}

#[test]
fn yaml_is_read_as_kubectl_reads_it() {
    let manifest = "kind: Thing\nbase: &base {mode: 0644}\nmerged: {<<: *base, 8080: 'on', flag: on}\n";
    let thing = preview(policy(json!({})), manifest).says("nothing to inject").document();
    assert_eq!(thing["merged"], json!({"mode": 0o644, "8080": "on", "flag": true}));
}

#[test]
fn a_bad_policy_is_refused_with_the_key_and_the_fix() {
    let cases = [
        (json!({"capacty": "1Gi"}), "spec.capacty: unknown key; did you mean `capacity`?"),
        (json!({"capacity": "lots"}), "spec.capacity: "),
        (json!({"policy": {}}), "spec.policy: unknown key"),
        (json!({"selector": null}), "spec.selector is missing"),
        (json!({"selector": {"app": "web"}}), "spec.selector.app: unknown key"),
        (json!({"fleet": {"url": "redis://valkey", "secretName": "other/valkey"}}), "is not a Secret's name"),
        (json!({"tls": {}}), "spec.tls: missing field `secretName`"),
        (json!({"sidecar": {"port": 70000}}), "spec.sidecar.port: "),
    ];
    for (spec, reason) in cases {
        preview(policy(spec), pod()).refuses(reason);
    }
    for (key, value, reason) in
        [("apiVersion", "v1", "ringcache.io/v1alpha1"), ("capacity", "1Gi", "move it under spec")]
    {
        let mut policy = policy(json!({}));
        policy[key] = value.into();
        preview(policy, pod()).refuses(reason);
    }
    preview(pod(), pod()).refuses("no object with `kind: RingCachePolicy`");
    controller(&["inject", "--policy", "absent.yaml"], "", "").refuses("absent.yaml: cannot open the file");
}

#[test]
fn a_bad_manifest_is_refused_with_the_place() {
    let policy = policy(json!({}));
    preview(&policy, "kind: Pod\nspec: [\n").refuses("standard input: it is neither YAML nor JSON");
    preview(&policy, "kind: Service\n---\njust words\n").refuses("document 2 is not a Kubernetes object");
    let mut pod = pod();
    pod["spec"]["containers"] = "app".into();
    preview(&policy, pod).refuses("Pod web does not describe a valid pod");
}
