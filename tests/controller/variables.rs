//! The variables by which a sidecar knows its pod and its collector.

use serde_json::{Map, Value, json};

use crate::{Printed, controller, pod, policy, sidecar};

fn inject(flags: &[&str]) -> Printed {
    let arguments = [&["inject", "--policy", "policy"], flags].concat();
    controller(&arguments, &policy(json!({})).to_string(), &pod().to_string())
}

/// Those whose name has this prefix, each with its value or the field that it comes from.
fn variables(prefix: &str, flags: &[&str]) -> Value {
    let pod = inject(flags).document();
    let all = sidecar(&pod)["env"].as_array().unwrap().iter().map(|variable| {
        let value = variable.get("value").unwrap_or(&variable["valueFrom"]["fieldRef"]["fieldPath"]);
        (variable["name"].as_str().unwrap().to_owned(), value.clone())
    });
    all.filter(|(name, _)| name.starts_with(prefix)).collect::<Map<_, _>>().into()
}

#[test]
fn a_sidecar_always_knows_its_pod_and_by_default_has_no_collector() {
    let fields = json!({"POD_IP": "status.podIP", "POD_NAME": "metadata.name", "POD_NAMESPACE": "metadata.namespace"});
    assert_eq!(variables("POD_", &[]), fields);
    assert_eq!(variables("OTEL_", &[]), json!({}));
}

#[test]
fn the_tracing_flags_become_the_standard_variables() {
    let flags = [
        "--sidecar-tracing-endpoint=http://collector:4317",
        "--sidecar-tracing-protocol=GRPC",
        "--sidecar-tracing-sample-ratio=0.25",
    ];
    let expected = json!({
        "OTEL_EXPORTER_OTLP_ENDPOINT": "http://collector:4317",
        "OTEL_EXPORTER_OTLP_PROTOCOL": "grpc",
        "OTEL_TRACES_SAMPLER": "parentbased_traceidratio",
        "OTEL_TRACES_SAMPLER_ARG": "0.25",
    });
    assert_eq!(variables("OTEL_", &flags), expected);
    let alone = variables("OTEL_", &["--sidecar-tracing-protocol=HTTP"]);
    assert_eq!(alone, json!({"OTEL_EXPORTER_OTLP_PROTOCOL": "http/protobuf"}));
}

#[test]
fn a_bad_tracing_flag_is_refused_before_it_reaches_a_pod() {
    for (flag, fix) in [
        ("--sidecar-tracing-endpoint=collector:4317", "http://"),
        ("--sidecar-tracing-endpoint=http://user:password@collector", "credentials"),
        ("--sidecar-tracing-endpoint=http://$(POD_IP):4318", "URL"),
        ("--sidecar-tracing-protocol=UDP", "GRPC"),
        ("--sidecar-tracing-sample-ratio=1.5", "from 0 to 1"),
        ("--sidecar-tracing-sample-ratio=NaN", "from 0 to 1"),
    ] {
        inject(&[flag]).refuses(fix);
        controller(&["run", "--sidecar-image", "ringcache", flag], "", "").refuses(fix);
    }
}
