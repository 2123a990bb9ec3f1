//! The controller's spans and log.

use http::Request;
use ringcache_harness::{Collector, Otlp, Span, SpanKind, eventually, within};
use serde_json::{Value, json};

use crate::support::{Controller, Namespace, app_pod, merged, sidecar_of};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const SECRET: &str = "not-for-the-collector";

async fn traced(protocol: Otlp, sampler: &str) -> (Namespace, Controller, Collector) {
    let (namespace, collector) = (Namespace::new().await, Collector::start());
    let endpoint = collector.endpoint();
    let variables = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", endpoint.as_str()),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", protocol.name()),
        ("OTEL_TRACES_SAMPLER", sampler),
        ("OTEL_BSP_SCHEDULE_DELAY", "50"),
    ];
    let controller = Controller::lead_with(&namespace.api, &variables).await;
    (namespace, controller, collector)
}

fn is_admission(span: &Span, outcome: &str) -> bool {
    span.name == "POST /inject" && span.attributes["ringcache.outcome"] == outcome
}

#[tokio::test]
async fn an_admission_has_a_span_with_its_namespace_outcome_and_policy_and_nothing_of_the_pod() {
    let (namespace, _controller, collector) = traced(Otlp::Http, "always_on").await;
    namespace.add_policy("web", json!({"cacheVersion": SECRET})).await;
    let mut app = app_pod("")["spec"]["containers"][0].take();
    app["env"] = json!([{"name": "PASSWORD", "value": SECRET}]);
    namespace.admit("web-0", json!({"spec": {"containers": [app]}})).await;
    namespace.admit("on-the-host", json!({"spec": {"hostNetwork": true}})).await;
    let other = merged(app_pod("db"), json!({"metadata": {"labels": {"app": "db"}}}));
    namespace.api.create(&namespace.path("pods"), other).await;

    for (outcome, policy) in [("injected", json!("web")), ("skipped", json!("web")), ("unchanged", Value::Null)] {
        // The API server asks again about an injected pod, which is then unchanged under its policy.
        let is_wanted = |span: &Span| is_admission(span, outcome) && span.attributes["ringcache.policy"] == policy;
        let span = collector.until_span(outcome, is_wanted).await;
        assert_eq!((span.kind, span.failed), (SpanKind::Server, false));
        assert_eq!(span.attributes["k8s.namespace.name"], namespace.name);
        assert_eq!(span.attributes["http.response.status_code"], 200);
        assert_eq!(span.resource["service.name"], "ringcache-controller");
    }
    for export in collector.exports() {
        assert!(!String::from_utf8_lossy(&export.body).contains(SECRET));
    }
}

#[tokio::test]
async fn an_admission_continues_the_trace_that_the_api_server_passes_on() {
    let (namespace, _controller, collector) = traced(Otlp::Grpc, "parentbased_always_off").await;
    namespace.add_policy("web", json!({})).await;
    namespace.admit("untraced", json!({})).await;
    let creation = Request::post(namespace.path("pods"))
        .header("content-type", "application/json")
        .header("traceparent", format!("00-{TRACE}-00f067aa0ba902b7-01"))
        .body(app_pod("traced").to_string().into_bytes());
    within("the pod", namespace.api.client.request::<Value>(creation.unwrap())).await.unwrap();

    let span = collector.until_span("the admission", |span| is_admission(span, "injected")).await;
    assert_eq!((span.trace.as_str(), span.parent.is_some()), (TRACE, true));
    assert!(collector.spans().iter().all(|span| span.trace == TRACE), "{:?}", collector.spans());
}

#[tokio::test]
async fn a_pass_has_a_span_with_its_result_and_a_child_for_each_write() {
    let (namespace, _controller, collector) = traced(Otlp::Http, "always_on").await;
    let pod = namespace.ready_pod(json!({})).await;
    namespace.edit_policy("web", json!({"slotCount": 7})).await;
    pod.until_generation(2).await;

    let write = collector.until_span("the write", |span| span.name == "write config").await;
    assert_eq!((write.kind, write.failed), (SpanKind::Client, false));
    assert_eq!(write.attributes, json!({"ringcache.object": "web-0"}));
    let pass = collector.until_span("its pass", |span| write.is_child_of(span)).await;
    let writes = collector.spans().iter().filter(|span| span.is_child_of(&pass)).count();
    assert_eq!((pass.name.as_str(), &pass.parent, pass.failed), ("reconcile", &None, false));
    let expected =
        json!({"k8s.namespace.name": namespace.name, "ringcache.result": "success", "ringcache.writes": writes});
    assert_eq!(pass.attributes, expected);
}

#[tokio::test]
async fn in_a_pod_the_log_is_json_and_sidecars_get_the_collector() {
    let namespace = Namespace::new().await;
    let variables =
        [("KUBERNETES_SERVICE_HOST", "127.0.0.1"), ("RINGCACHE_SIDECAR_TRACING_ENDPOINT", "http://collector:4318")];
    let controller = Controller::lead_with(&namespace.api, &variables).await;
    namespace.add_policy("web", json!({})).await;
    let pod = namespace.admit("web-0", json!({})).await;
    let endpoint = json!({"name": "OTEL_EXPORTER_OTLP_ENDPOINT", "value": "http://collector:4318"});
    assert!(sidecar_of(&pod)["env"].as_array().unwrap().contains(&endpoint), "{pod}");

    let line = eventually("the injection in the log", async || {
        let log = controller.log();
        let lines: Result<Vec<Value>, _> = log.lines().map(serde_json::from_str).collect();
        lines.into_iter().flatten().find(|line| line["message"] == "injected the sidecar").ok_or(log)
    })
    .await;
    assert_eq!(line["pod"], format!("{}/web-0", namespace.name));
}
