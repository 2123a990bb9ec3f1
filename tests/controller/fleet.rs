//! What a pod needs to join a fleet: the Secret, and the revision of its app.

use serde_json::{Value, json};

use crate::{pod, policy, preview, sidecar};

fn injected(spec: Value, object: &Value) -> Value {
    preview(policy(spec), object).says("injected by").document()
}

fn variable<'a>(pod: &'a Value, name: &str) -> Option<&'a str> {
    sidecar(pod)["env"].as_array().unwrap().iter().find(|variable| variable["name"] == name)?["value"].as_str()
}

/// As the kubelet would work it out for an injected pod.
fn revision_in(pod: &Value) -> String {
    let variables = sidecar(pod)["env"].as_array().unwrap().iter();
    let earlier = variables.take_while(|variable| variable["name"] != "RINGCACHE_REVISION");
    let revision = earlier.fold(variable(pod, "RINGCACHE_REVISION").unwrap().to_owned(), |text, variable| {
        let path = variable["valueFrom"]["fieldRef"]["fieldPath"].as_str().unwrap_or_default();
        let Some(label) = path.strip_prefix("metadata.labels['") else { return text };
        let value = pod["metadata"]["labels"][label.trim_end_matches("']")].as_str().unwrap_or_default();
        text.replace(&format!("$({})", variable["name"].as_str().unwrap()), value)
    });
    assert!(!revision.is_empty() && !revision.contains('$'), "{revision}");
    revision
}

fn revision(pod: &Value) -> String {
    revision_in(&injected(json!({}), pod))
}

const LABELS: [&str; 3] = ["pod-template-hash", "controller-revision-hash", "rollouts-pod-template-hash"];

#[test]
fn the_secret_is_mounted_read_only_in_the_sidecar_alone_and_may_be_missing() {
    let pod = injected(json!({"fleet": {"url": "redis://valkey", "secretName": "valkey"}}), &pod());
    let (volume, mount) = (&pod["spec"]["volumes"][1], &sidecar(&pod)["volumeMounts"][1]);
    assert_eq!(volume["secret"], json!({"secretName": "valkey", "optional": true}));
    assert_eq!((&mount["name"], &mount["readOnly"]), (&volume["name"], &json!(true)));
    assert_eq!(variable(&pod, "RINGCACHE_FLEET_SECRET_DIR"), Some(mount["mountPath"].as_str().unwrap()));
    assert!(pod["spec"]["containers"][0]["volumeMounts"].is_null());
}

#[test]
fn of_a_fleet_only_the_name_of_the_secret_needs_new_pods() {
    let shape = |pod: &Value| pod["metadata"]["annotations"]["ringcache.io/shape"].clone();
    let open = injected(json!({"fleet": {"url": "redis://valkey", "sharedTier": true}}), &pod());
    assert_eq!(shape(&open), r#"{"port":"http","sidecar":{},"tls":null}"#);
    assert_eq!(variable(&open, "RINGCACHE_FLEET_SECRET_DIR"), None);
    assert_eq!(open["spec"]["volumes"].as_array().unwrap().len(), 1);

    let named = injected(json!({"fleet": {"url": "redis://valkey", "secretName": "a"}}), &pod());
    assert_eq!(shape(&named), r#"{"fleet":{"secretName":"a"},"port":"http","sidecar":{},"tls":null}"#);
}

#[test]
fn the_revision_is_the_label_that_the_workload_gave_its_pod() {
    for label in LABELS {
        let mut pod = pod();
        pod["metadata"]["labels"][label] = "5d8f7c".into();
        assert_eq!(revision(&pod), "5d8f7c");
    }
}

#[test]
fn replicas_with_no_such_label_agree() {
    let replica = |suffix: &str| {
        let (mut pod, access) = (pod(), format!("kube-api-access-{suffix}"));
        pod["metadata"]["name"] = format!("web-{suffix}").into();
        pod["spec"]["nodeName"] = suffix.into();
        pod["spec"]["volumes"] = json!([
            {"name": access, "projected": {"sources": [{"serviceAccountToken": {"path": "token"}}]}},
            {"name": "data", "persistentVolumeClaim": {"claimName": suffix}},
        ]);
        pod["spec"]["containers"][0]["volumeMounts"] = json!([{"name": access, "mountPath": "/var/run/secrets"}]);
        pod
    };
    assert_eq!(revision(&replica("x7k2p")), revision(&replica("9qw4z")));
}

#[test]
fn a_new_version_in_a_template_is_a_new_revision() {
    let of_template = |place: &str, key: &str, value: Value| {
        let mut template = json!({"spec": pod()["spec"]});
        template.pointer_mut(place).unwrap()[key] = value;
        let deployment = json!({"apiVersion": "apps/v1", "kind": "Deployment", "spec": {"template": template}});
        revision_in(&injected(json!({}), &deployment)["spec"]["template"])
    };
    let app = "/spec/containers/0";
    let revisions = [
        of_template(app, "image", json!("app")),
        of_template(app, "image", json!("app:2")),
        of_template(app, "args", json!(["--theme=dark"])),
        of_template(app, "env", json!([{"name": "THEME", "value": "dark"}])),
        of_template("/spec", "initContainers", json!([{"name": "assets", "image": "assets:2"}])),
        of_template("/spec", "volumes", json!([{"name": "pages", "configMap": {"name": "pages-1"}}])),
        of_template("/spec", "volumes", json!([{"name": "pages", "configMap": {"name": "pages-2"}}])),
    ];
    assert_eq!(std::collections::BTreeSet::from_iter(&revisions).len(), revisions.len(), "{revisions:?}");
}

#[test]
fn a_template_that_is_edited_after_injection_still_gives_a_new_revision() {
    let template = injected(json!({}), &pod());
    for label in LABELS {
        let [old, new] = ["5d8f7c", "6b9c4d"].map(|hash| {
            let mut pod = template.clone();
            pod["metadata"]["labels"][label] = hash.into();
            revision_in(&pod)
        });
        assert_ne!(old, new);
    }
}
