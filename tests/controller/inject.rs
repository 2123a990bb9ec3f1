//! What becomes of a pod.

use serde_json::{Value, json};

use crate::{pod, policy, preview, sidecar};

fn injected(spec: Value, pod: &Value) -> Value {
    preview(policy(spec), pod).says("injected by the policy web").document()
}

#[track_caller]
fn assert_skipped(spec: Value, pod: &Value, reason: &str) {
    let after = preview(policy(spec), pod).says("skipped: ").says(reason).document();
    assert_eq!(after["spec"], pod["spec"]);
    assert!(after["metadata"]["annotations"]["ringcache.io/skipped"].as_str().unwrap().contains(reason));
}

fn pod_with(key: &str, value: Value) -> Value {
    let mut pod = pod();
    pod["spec"][key] = value;
    pod
}

fn app_with(key: &str, value: Value) -> Value {
    let mut pod = pod();
    pod["spec"]["containers"][0][key] = value;
    pod
}

fn ports(container: &Value) -> Vec<(&str, u64)> {
    let ports = container["ports"].as_array().unwrap().iter();
    ports.map(|port| (port["name"].as_str().unwrap_or(""), port["containerPort"].as_u64().unwrap())).collect()
}

fn variable<'a>(pod: &'a Value, name: &str) -> &'a Value {
    &sidecar(pod)["env"].as_array().unwrap().iter().find(|variable| variable["name"] == name).unwrap()["value"]
}

fn config(pod: &Value) -> ringcache_config::Config {
    let text = pod["metadata"]["annotations"]["ringcache.io/config"].as_str().unwrap();
    ringcache_config::Config::parse(text.as_bytes()).unwrap()
}

#[test]
fn the_sidecar_takes_the_port_name_and_starts_with_its_config() {
    let pod = injected(json!({"capacity": "100Mi", "slotCount": 4096}), &pod());
    assert_eq!(ports(sidecar(&pod)), [("http", 10000), ("ringcache-admin", 10001)]);
    assert_eq!(ports(&pod["spec"]["containers"][0]), [("", 8080)]);
    assert_eq!(variable(&pod, "RINGCACHE_UPSTREAM"), "[$(POD_IP)]:8080");
    assert_eq!(pod["metadata"]["labels"], json!({"app": "web", "ringcache.io/injected": "true"}));
    let config = config(&pod);
    assert_eq!((config.settings.capacity.bytes(), config.settings.slots()), (100 << 20, 4096));
    assert_eq!(config.ignored, Vec::<String>::new());
}

#[test]
fn probes_and_hooks_that_name_the_port_get_its_number() {
    let app = |port: Value, name: Option<&str>| {
        let (get, connect) = (json!({"httpGet": {"path": "/", "port": port}}), json!({"tcpSocket": {"port": port}}));
        let mut app = json!({
            "name": "app", "ports": [{"containerPort": 80, "protocol": "TCP"}],
            "livenessProbe": get, "readinessProbe": get, "startupProbe": connect,
            "lifecycle": {"postStart": get, "preStop": get},
        });
        if let Some(name) = name {
            app["ports"][0]["name"] = name.into();
        }
        json!([app])
    };
    let pod = injected(json!({}), &pod_with("containers", app(json!("http"), Some("http"))));
    assert_eq!(pod["spec"]["containers"], app(json!(80), None));
    assert_eq!(pod["spec"]["terminationGracePeriodSeconds"], Value::Null);
}

#[test]
fn an_app_with_no_hook_outlives_the_start_of_the_drain() {
    let pod = injected(json!({}), &pod_with("terminationGracePeriodSeconds", json!(10)));
    assert_eq!(pod["spec"]["containers"][0]["lifecycle"], json!({"preStop": {"sleep": {"seconds": 5}}}));
    assert_eq!(pod["spec"]["terminationGracePeriodSeconds"], 15);
    assert_eq!(sidecar(&pod)["lifecycle"]["preStop"]["exec"]["command"], json!(["/ringcache", "drain"]));
}

#[test]
fn fields_newer_than_the_controller_are_kept() {
    let mut before = pod_with("initContainers", json!([{"name": "migrate"}]));
    let places =
        ["", "/metadata", "/spec", "/spec/containers/0", "/spec/containers/0/ports/0", "/spec/initContainers/0"];
    for place in places {
        before.pointer_mut(place).unwrap()["novelty"] = json!({"list": [1, null]});
    }
    let after = injected(json!({}), &before);
    for place in places {
        assert_eq!(after.pointer(place).unwrap()["novelty"], json!({"list": [1, null]}), "{place}");
    }
}

#[test]
fn a_second_pass_changes_nothing() {
    let policy = policy(json!({"tls": {"secretName": "web-tls"}}));
    for (pod, note) in [(pod(), "has the sidecar already"), (pod_with("hostNetwork", json!(true)), "skipped")] {
        let first = preview(&policy, pod).stdout;
        assert_eq!(preview(&policy, &first).says(note).stdout, first);
    }
}

#[test]
fn the_sidecar_is_restricted_and_leaves_its_user_to_the_cluster() {
    let restricted = json!({
        "allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]}, "readOnlyRootFilesystem": true,
        "runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"},
    });
    for pod in [pod(), pod_with("securityContext", json!({"runAsUser": 1_000_680_000}))] {
        assert_eq!(sidecar(&injected(json!({}), &pod))["securityContext"], restricted);
    }
}

#[test]
fn the_sidecar_does_not_inherit_root() {
    let pod = injected(json!({}), &pod_with("securityContext", json!({"runAsUser": 0})));
    assert_eq!(sidecar(&pod)["securityContext"]["runAsUser"], 65532);
}

#[test]
fn a_guaranteed_pod_stays_guaranteed() {
    let limits = json!({"cpu": 1, "memory": "1Gi"});
    let respelled = json!({"cpu": "1000m", "memory": "1024Mi"});
    for resources in [json!({"limits": limits}), json!({"limits": limits, "requests": respelled})] {
        let pod = injected(json!({}), &app_with("resources", resources));
        let resources = &sidecar(&pod)["resources"];
        assert_eq!(resources["requests"], resources["limits"]);
        assert_eq!(resources["limits"]["cpu"], "250m");
    }
}

#[test]
fn the_sidecar_always_requests_cpu_and_has_a_limit_where_every_container_has() {
    let limited = app_with("resources", json!({"requests": {"cpu": 0.1}, "limits": {"cpu": "2"}}));
    let mut mixed = limited.clone();
    mixed["spec"]["containers"].as_array_mut().unwrap().push(json!({"name": "logs"}));
    // A LimitRange that admits the app's figures and their ratio admits these.
    let small = app_with("resources", json!({"requests": {"cpu": "100m"}, "limits": {"cpu": "200m"}}));
    let large = app_with("resources", json!({"requests": {"cpu": 2}, "limits": {"cpu": 4}}));
    for (pod, request, limit) in [
        (pod(), "50m", Value::Null),
        (mixed, "50m", Value::Null),
        (limited, "100m", json!("1000m")),
        (small, "100m", json!("200m")),
        (large, "250m", json!("500m")),
    ] {
        let resources = sidecar(&injected(json!({}), &pod))["resources"].clone();
        assert_eq!((&resources["requests"]["cpu"], &resources["limits"]["cpu"]), (&json!(request), &limit));
    }
}

#[test]
fn memory_follows_from_capacity() {
    let pod = injected(json!({"capacity": "1000Mi", "sidecar": {"extraMemory": "10Mi"}}), &pod());
    let resources = &sidecar(&pod)["resources"];
    assert_eq!([&resources["requests"]["memory"], &resources["limits"]["memory"]], ["1224Mi"; 2]);
    assert_eq!(config(&pod).extra_memory, 10 << 20);
}

#[test]
fn a_pod_that_cannot_have_the_sidecar_is_skipped_with_the_reason() {
    assert_skipped(json!({}), &pod_with("hostNetwork", json!(true)), "hostNetwork");
    assert_skipped(json!({}), &pod_with("os", json!({"name": "windows"})), "Windows");
    assert_skipped(json!({}), &pod_with("nodeSelector", json!({"kubernetes.io/os": "windows"})), "Windows");
    assert_skipped(json!({}), &pod_with("resources", json!({"limits": {"memory": "1Gi"}})), "whole pod");
    assert_skipped(json!({}), &app_with("name", json!("ringcache")), "rename");
    assert_skipped(json!({"port": "web"}), &pod(), "spec.port");
}

#[test]
fn a_job_gets_a_native_sidecar_which_lets_it_complete() {
    let template = json!({"spec": pod_with("restartPolicy", json!("Never"))["spec"]});
    let job = injected(json!({}), &json!({"apiVersion": "batch/v1", "kind": "Job", "spec": {"template": template}}));
    let pod = &job["spec"]["template"];
    assert_eq!(sidecar(pod)["restartPolicy"], "Always");
    assert_eq!(pod["spec"]["restartPolicy"], "Never");
    assert_eq!(pod["spec"]["containers"].as_array().unwrap().len(), 1);
}

#[test]
fn a_default_port_that_is_taken_moves_and_a_fixed_one_skips_the_pod() {
    let pod = app_with("ports", json!([{"name": "http", "containerPort": 10000}, {"containerPort": 10001}]));
    assert_eq!(ports(sidecar(&injected(json!({}), &pod))), [("http", 10003), ("ringcache-admin", 10002)]);
    assert_skipped(json!({"sidecar": {"port": 10000}}), &pod, "spec.sidecar.port");
    assert_skipped(json!({"sidecar": {"adminPort": 10001}}), &pod, "spec.sidecar.adminPort");
    assert_skipped(json!({"tls": {"secretName": "tls", "port": 10000}}), &pod, "spec.tls.port");
}

#[test]
fn a_port_given_by_number_gives_up_its_name_too() {
    let pod = injected(json!({"port": 8080, "sidecar": {"port": 9000}}), &pod());
    assert_eq!(ports(sidecar(&pod))[0], ("http", 9000));
    assert_eq!(ports(&pod["spec"]["containers"][0]), [("", 8080)]);
}

#[test]
fn a_port_need_not_be_named_or_declared() {
    for declared in [json!([{"containerPort": 3000}]), json!([])] {
        let pod = injected(json!({"port": 3000}), &app_with("ports", declared));
        assert_eq!(ports(sidecar(&pod))[0], ("ringcache-http", 10000));
        assert_eq!(variable(&pod, "RINGCACHE_UPSTREAM"), "[$(POD_IP)]:3000");
    }
}

#[test]
fn tls_adds_a_port_beside_the_plain_one_and_mounts_the_secret() {
    let spec = json!({"tls": {"secretName": "web-tls"}});
    let pod = injected(spec.clone(), &pod());
    assert_eq!(ports(sidecar(&pod)), [("http", 10000), ("ringcache-admin", 10001), ("https", 10443)]);
    let (volume, mount) = (&pod["spec"]["volumes"][1], &sidecar(&pod)["volumeMounts"][1]);
    assert_eq!((&volume["secret"]["secretName"], &volume["name"]), (&json!("web-tls"), &mount["name"]));
    assert_eq!(*variable(&pod, "RINGCACHE_TLS_CERT"), format!("{}/tls.crt", mount["mountPath"].as_str().unwrap()));

    let own = json!([{"name": "http", "containerPort": 80}, {"name": "https", "containerPort": 443}]);
    assert_eq!(ports(sidecar(&injected(spec, &app_with("ports", own))))[2], ("ringcache-https", 10443));
}

#[test]
fn a_pod_opts_out_by_label_or_annotation() {
    for mark in ["labels", "annotations"] {
        let mut pod = pod();
        pod["metadata"][mark]["ringcache.io/inject"] = "false".into();
        assert_eq!(preview(policy(json!({})), &pod).says("opted out").document(), pod);
    }
}

#[test]
fn a_pod_that_no_policy_selects_is_left_alone() {
    let policy = policy(json!({"selector": {"matchLabels": {"app": "db"}}}));
    assert_eq!(preview(policy, pod()).says("not selected").document(), pod());
}

#[test]
fn of_two_policies_the_older_wins() {
    let dated = |name: &str, created: Option<&str>| {
        let mut policy = policy(json!({}));
        policy["metadata"] = json!({"name": name, "creationTimestamp": created});
        policy
    };
    let (old, new) = (dated("old", Some("2020-01-01T00:00:00Z")), dated("new", Some("2021-01-01T00:00:00Z")));
    let unapplied = dated("draft", None);
    for policies in [format!("{old}{new}{unapplied}"), format!("{unapplied}{new}{old}")] {
        assert_eq!(config(&preview(policies, pod()).document()).policy.unwrap().name, "old");
    }
}

#[test]
fn a_policy_cannot_choose_the_image_or_the_command() {
    for key in ["image", "command"] {
        preview(policy(json!({key: "other"})), pod()).refuses(&format!("spec.{key}: unknown key"));
        preview(policy(json!({"sidecar": {key: "other"}})), pod()).refuses(&format!("spec.sidecar.{key}: unknown key"));
    }
    let pod = injected(json!({}), &pod());
    assert_eq!(sidecar(&pod)["image"], concat!("ringcache:", env!("CARGO_PKG_VERSION")));
    assert_eq!(sidecar(&pod)["command"], Value::Null);
}

#[test]
fn every_container_gives_up_the_port_name_and_waits_before_it_stops() {
    let mut pod = pod();
    let second = json!({"name": "second", "ports": [{"name": "http", "containerPort": 9000}]});
    pod["spec"]["containers"].as_array_mut().unwrap().push(second);
    let pod = injected(json!({}), &pod);
    let second = &pod["spec"]["containers"][1];
    assert_eq!(ports(second), [("", 9000)]);
    assert_eq!(second["lifecycle"]["preStop"]["sleep"]["seconds"], 5);
    assert_eq!(pod["spec"]["terminationGracePeriodSeconds"], 35);
}

#[test]
fn an_admin_token_is_mounted_read_only_from_a_secret_that_may_be_missing() {
    let pod = injected(json!({"sidecar": {"adminTokenSecretName": "web-admin"}}), &pod());
    let (volume, mount) = (&pod["spec"]["volumes"][1], &sidecar(&pod)["volumeMounts"][1]);
    let items = json!([{"key": "token", "path": "token"}]);
    assert_eq!(volume["secret"], json!({"secretName": "web-admin", "items": items, "optional": true}));
    assert_eq!((&mount["name"], &mount["readOnly"]), (&volume["name"], &json!(true)));
    let file = format!("{}/token", mount["mountPath"].as_str().unwrap());
    assert_eq!(*variable(&pod, "RINGCACHE_ADMIN_TOKEN_FILE"), file);
    assert!(pod["spec"]["containers"][0]["volumeMounts"].is_null());
}

#[test]
fn only_a_policy_that_names_an_admin_token_gets_one_or_a_new_shape() {
    let shape = |pod: &Value| pod["metadata"]["annotations"]["ringcache.io/shape"].clone();
    let plain = injected(json!({"cacheVersion": 2, "rules": [{"bypass": true}]}), &pod());
    assert_eq!(shape(&plain), r#"{"port":"http","sidecar":{},"tls":null}"#);
    assert!(!plain.to_string().to_lowercase().contains("token"), "{plain}");

    let named = injected(json!({"sidecar": {"adminTokenSecretName": "a"}}), &pod());
    assert_eq!(shape(&named), r#"{"port":"http","sidecar":{"adminTokenSecretName":"a"},"tls":null}"#);
}
