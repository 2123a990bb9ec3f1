//! What spans say, and how they hang together.

use std::time::SystemTime;

use ringcache_harness::{Answer, App, Collector, Exchange, Otlp, Protocol, Reader, Sidecar, Span, SpanKind, replies};
use serde_json::{Value, json};

use crate::{all_spans, assert_has, follow, lead, start, start_as, start_traced, traced};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const CALLER: &str = "00f067aa0ba902b7";
const SAMPLED: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
const UNSAMPLED: &str = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-00";

#[tokio::test]
async fn a_herd_gives_one_leader_with_its_fetch_then_linked_followers_then_a_hit() {
    for protocol in Otlp::ALL {
        let collector = Collector::start();
        let (app, sidecar) =
            start_as(|launch| traced(launch, &collector).env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol.name())).await;
        let (leader, exchange) = lead(&app, &sidecar, "/a").await;
        let followers = follow(&sidecar, 20, "/a").await;
        exchange.answer(Answer::cacheable("body")).await;
        replies(followers.into_iter().chain([leader])).await;
        sidecar.settle().await;
        sidecar.get("/a").await;

        let spans = all_spans(sidecar, &collector).await;

        assert!(collector.exports().iter().all(|export| export.protocol == protocol));
        assert_eq!(spans.len(), 23, "{spans:#?}");
        let (leader, fetch, hit) = (one(served(&spans, "leader")), to_the_app(&spans), one(served(&spans, "hit")));
        assert!(fetch.is_child_of(leader), "{spans:#?}");
        assert_has(&fetch.attributes, json!({"ringcache.followers": 20, "http.response.status_code": 200}));
        assert_eq!(app.requests()[0].header("traceparent"), Some(traceparent(fetch)));
        assert_eq!(served(&spans, "follower").len(), 20);
        for follower in served(&spans, "follower") {
            assert!(follower.links_to(fetch) && follower.links.len() == 1, "{follower:#?}");
            assert!(follower.parent.is_none() && follower.trace != leader.trace, "{follower:#?}");
        }
        assert!([leader, hit].iter().all(|span| span.parent.is_none() && span.links.is_empty()), "{spans:#?}");
    }
}

#[tokio::test]
async fn a_server_span_describes_the_request_and_its_answer() {
    let (app, sidecar, collector) = start_traced().await;
    app.serve("/", Answer::ok("created").status(201));

    sidecar.call("POST", "/a?page=2").over(Protocol::H2).header("user-agent", "browser/1").await;

    let spans = all_spans(sidecar, &collector).await;
    let span = one(served(&spans, "bypass"));
    assert_eq!((span.name.as_str(), span.failed), ("POST", false));
    let expected = json!({
        "http.request.method": "POST", "url.path": "/a", "url.scheme": "http", "url.query": "page=REDACTED",
        "server.address": "localhost", "client.address": "127.0.0.1", "network.protocol.version": "2",
        "user_agent.original": "browser/1", "http.response.status_code": 201, "http.response.body.size": 7,
        "error.type": null, "ringcache.reason": "method",
    });
    assert_has(&span.attributes, expected);
}

#[tokio::test]
async fn a_callers_trace_continues_to_the_app_for_a_fetch_and_for_a_bypass() {
    for (method, outcome) in [("GET", "leader"), ("POST", "bypass")] {
        let (app, sidecar, collector) = start_traced().await;
        app.serve("/", Answer::cacheable("body"));

        sidecar.call(method, "/a").header("traceparent", SAMPLED).header("tracestate", "shop=1").await;

        let spans = all_spans(sidecar, &collector).await;
        let (server, client, request) = (one(served(&spans, outcome)), to_the_app(&spans), &app.requests()[0]);
        assert_eq!((server.trace.as_str(), server.parent.as_deref()), (TRACE, Some(CALLER)));
        assert!(client.is_child_of(server), "{spans:#?}");
        assert_eq!(request.header("traceparent"), Some(traceparent(client)));
        assert_eq!(request.header("tracestate").as_deref(), Some("shop=1"));
    }
}

#[tokio::test]
async fn with_tracing_off_the_context_passes_untouched() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::cacheable("body"));

    sidecar.get("/a").header("traceparent", SAMPLED).await;
    sidecar.get("/b").header("traceparent", "nonsense").await;
    sidecar.get("/c").await;

    let seen: Vec<_> = app.requests().iter().map(|request| request.header("traceparent")).collect();
    assert_eq!(seen, [Some(SAMPLED.into()), Some("nonsense".into()), None]);
    assert_eq!(sidecar.status().await.get("tracing"), Some(&Value::Null));
}

#[tokio::test]
async fn an_unsampled_request_keeps_its_context_and_leaves_no_span() {
    let (app, sidecar, collector) = start_traced().await;
    app.serve("/", Answer::cacheable("body"));

    for method in ["GET", "POST"] {
        sidecar.call(method, "/a").header("traceparent", UNSAMPLED).await;
    }

    let seen: Vec<_> = app.requests().iter().map(|request| request.header("traceparent").unwrap()).collect();
    assert_eq!(seen, [UNSAMPLED; 2]);
    assert_eq!(all_spans(sidecar, &collector).await.len(), 0);
}

#[tokio::test]
async fn a_malformed_context_starts_a_new_trace() {
    let (app, sidecar, collector) = start_traced().await;
    app.serve("/", Answer::cacheable("body"));

    sidecar.get("/a").header("traceparent", "00-nonsense-01").await;

    let spans = all_spans(sidecar, &collector).await;
    assert_eq!(one(served(&spans, "leader")).parent, None);
    assert_eq!(app.requests()[0].header("traceparent"), Some(traceparent(to_the_app(&spans))));
}

#[tokio::test]
async fn a_sampled_follower_of_an_unsampled_leader_links_to_a_fetch_in_a_trace_of_its_own() {
    let (app, sidecar, collector) = start_traced().await;
    let ask = |context| sidecar.get("/a").header("traceparent", context).send();
    let (leader, exchange) = (ask(UNSAMPLED), app.next().await);
    let fetch_began_by = SystemTime::now();
    let followers = [ask(SAMPLED), ask(UNSAMPLED)];
    sidecar.until("followers", 2).await;

    exchange.answer(Answer::cacheable("body")).await;
    replies(followers.into_iter().chain([leader])).await;

    let spans = all_spans(sidecar, &collector).await;
    let (follower, fetch) = (one(served(&spans, "follower")), to_the_app(&spans));
    assert_eq!((spans.len(), follower.trace.as_str()), (2, TRACE));
    assert!(follower.links_to(fetch), "{spans:#?}");
    assert!(fetch.parent.is_none() && fetch.trace != TRACE && !UNSAMPLED.contains(&fetch.trace), "{fetch:#?}");
    assert!(fetch.start <= fetch_began_by, "{fetch:#?}");
    assert_has(&fetch.attributes, json!({"ringcache.followers": 2}));
    assert_eq!(app.requests()[0].header("traceparent").as_deref(), Some(UNSAMPLED));
}

#[tokio::test]
async fn spans_end_when_the_body_does() {
    for method in ["GET", "POST"] {
        let (app, sidecar, collector) = start_traced().await;
        let (client, exchange) = amid_a_body(&app, &sidecar, method).await;

        let before_the_end = SystemTime::now();
        exchange.finish("second").await;
        client.reply().await;

        let spans = collector.until_spans(2).await;
        assert!(spans.iter().all(|span| span.start < before_the_end && before_the_end < span.end), "{spans:#?}");
        let server = one(spans.iter().filter(|span| span.kind == SpanKind::Server).collect());
        assert_has(&server.attributes, json!({"http.response.body.size": 12}));
    }
}

#[tokio::test]
async fn a_leader_that_leaves_early_ends_its_span_and_the_fetch_goes_on() {
    let (app, sidecar, collector) = start_traced().await;
    let (leader, exchange) = lead(&app, &sidecar, "/a").await;
    let followers = follow(&sidecar, 1, "/a").await;

    drop(leader);
    let left = collector.until_spans(1).await.remove(0);
    exchange.answer(Answer::cacheable("body")).await;
    replies(followers).await;

    assert_eq!(left.kind, SpanKind::Server);
    assert_has(&left.attributes, json!({"url.path": "/a", "http.response.status_code": null}));
    let spans = all_spans(sidecar, &collector).await;
    let fetch = to_the_app(&spans);
    assert!(fetch.is_child_of(&left) && fetch.end > left.end && !fetch.failed, "{spans:#?}");
    assert!(one(served(&spans, "follower")).links_to(fetch), "{spans:#?}");
}

#[tokio::test]
async fn no_whole_answer_is_taken_for_an_error_however_it_is_framed() {
    let (app, sidecar, collector) = start_traced().await;
    app.serve("/sized", Answer::cacheable("body").header("etag", "\"v1\""));
    app.serve("/chunked", Answer::cacheable("body").chunked());
    app.serve("/empty", Answer::cacheable(""));
    app.serve("/nothing", Answer::ok("").status(204));

    for protocol in Protocol::PLAIN {
        for path in ["/sized", "/chunked", "/empty", "/nothing"] {
            let call = |method| sidecar.call(method, &format!("{path}/{protocol:?}")).over(protocol);
            let (conditional, part) =
                (call("GET").header("if-none-match", "\"v1\""), call("GET").header("range", "bytes=0-"));
            let calls = [call("HEAD"), call("GET"), call("GET"), conditional, call("POST")];
            for call in calls.into_iter().chain((path == "/sized").then_some(part)) {
                call.await;
                sidecar.settle().await;
            }
        }
    }

    let spans = all_spans(sidecar, &collector).await;
    assert_eq!(spans.iter().filter(|span| span.kind == SpanKind::Server).count(), 42);
    let failed: Vec<_> = spans.iter().filter(|span| span.failed).map(|span| span.attributes.to_string()).collect();
    assert!(failed.is_empty(), "{failed:#?}");
}

#[tokio::test]
async fn a_follower_that_is_sent_on_has_a_call_of_its_own_and_does_not_count_as_served() {
    let (app, sidecar, collector) = start_traced().await;
    let (leader, exchange) = lead(&app, &sidecar, "/a").await;
    let followers = follow(&sidecar, 1, "/a").await;
    let private = Answer::ok("mine").header("cache-control", "private");
    app.serve("/a", private.clone());

    exchange.answer(private).await;
    replies(followers.into_iter().chain([leader])).await;

    sidecar.until_metrics(&[("ringcache_fetches_saved_total", 0)]).await;
    let spans = all_spans(sidecar, &collector).await;
    assert_eq!(spans.len(), 4, "{spans:#?}");
    for server in spans.iter().filter(|span| span.kind == SpanKind::Server) {
        let call = one(spans.iter().filter(|span| span.is_child_of(server)).collect());
        assert_eq!(call.attributes["ringcache.followers"].as_u64().unwrap_or(0), 0, "{call:#?}");
    }
}

#[tokio::test]
async fn an_app_that_fails_marks_both_spans_as_errors() {
    let (app, sidecar, collector) = start_traced().await;
    let (client, exchange) = lead(&app, &sidecar, "/a").await;

    drop(exchange);

    assert_eq!(client.reply().await.status, 502);
    let spans = all_spans(sidecar, &collector).await;
    assert_eq!(spans.len(), 2, "{spans:#?}");
    assert!(spans.iter().all(|span| span.failed && span.attributes["error.type"].is_string()), "{spans:#?}");
}

#[tokio::test]
async fn a_body_that_is_cut_short_marks_both_spans_as_errors() {
    for method in ["GET", "POST"] {
        let (app, sidecar, collector) = start_traced().await;
        let (client, exchange) = amid_a_body(&app, &sidecar, method).await;

        drop(exchange);

        assert!(client.try_reply().await.is_err());
        let spans = collector.until_spans(2).await;
        assert!(spans.iter().all(|span| span.failed && span.attributes["error.type"].is_string()), "{spans:#?}");
    }
}

#[tokio::test]
async fn no_credential_cookie_query_value_or_body_is_exported() {
    let (app, sidecar, collector) = start_traced().await;
    app.serve("/", Answer::cacheable("hush").header("set-cookie", "session=hush"));
    let fields = ["authorization", "proxy-authorization", "cookie", "x-api-key", "referer", "baggage"];

    for (method, target) in [("GET", "/a?token=hush&b=c=hush"), ("POST", "/b?token=hush"), ("GET", "/c?hush")] {
        fields.iter().fold(sidecar.call(method, target), |call, name| call.header(name, "key=hush")).await;
    }
    sidecar.get("/d").over(Protocol::H2).host("user:hush@localhost").await;

    assert!(all_spans(sidecar, &collector).await.len() >= 7);
    let exported: String = collector.exports().iter().map(|export| String::from_utf8_lossy(&export.body)).collect();
    assert!(exported.contains("token=REDACTED") && !exported.contains("hush"), "{:#?}", collector.spans());
}

#[tokio::test]
async fn the_resource_names_the_service_the_pod_and_the_policy() {
    let collector = Collector::start();
    let (app, sidecar) = start_as(|launch| {
        traced(launch, &collector)
            .config("policy: {name: catalogue, uid: u, generation: 1}")
            .env("POD_NAME", "shop-0")
            .env("POD_NAMESPACE", "retail")
            .env("OTEL_SERVICE_NAME", "shop-cache")
            .env("OTEL_RESOURCE_ATTRIBUTES", "team=web,service.name=overridden")
    })
    .await;
    app.serve("/", Answer::ok("body"));

    sidecar.get("/a").await;

    let expected = json!({
        "service.name": "shop-cache", "service.version": env!("CARGO_PKG_VERSION"), "k8s.pod.name": "shop-0",
        "k8s.namespace.name": "retail", "ringcache.policy": "catalogue", "team": "web",
    });
    assert_has(&collector.until_spans(1).await[0].resource, expected);
}

/// A client that has read the first six bytes of a body, and the app's side, which holds the rest.
async fn amid_a_body(app: &App, sidecar: &Sidecar, method: &str) -> (Reader, Exchange) {
    let (client, mut exchange) = (sidecar.call(method, "/a").send(), app.next().await);
    exchange.start(Answer::cacheable("first ")).await;
    let mut client = client.reader().await;
    client.expect("first ").await;
    (client, exchange)
}

fn served<'a>(spans: &'a [Span], outcome: &str) -> Vec<&'a Span> {
    spans
        .iter()
        .filter(|span| span.kind == SpanKind::Server && span.attributes["ringcache.outcome"] == outcome)
        .collect()
}

#[track_caller]
fn to_the_app(spans: &[Span]) -> &Span {
    one(spans.iter().filter(|span| span.kind == SpanKind::Client).collect())
}

#[track_caller]
fn one(spans: Vec<&Span>) -> &Span {
    assert_eq!(spans.len(), 1, "{spans:#?}");
    spans[0]
}

fn traceparent(span: &Span) -> String {
    format!("00-{}-{}-01", span.trace, span.id)
}
