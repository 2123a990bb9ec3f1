//! Where spans go, how many of them, and what a bad collector or setting costs.

use ringcache_harness::{Answer, Collector, Otlp, Port, Sidecar, Span, SpanKind};

use crate::{all_spans, start_as, start_traced, start_with, traced, visit};

const EXPORTED: &str = r#"ringcache_spans_total{result="exported"}"#;
const FAILED: &str = r#"ringcache_spans_total{result="failed"}"#;
const DROPPED: &str = r#"ringcache_spans_total{result="dropped"}"#;

#[tokio::test]
async fn sigterm_sends_the_spans_that_are_queued_with_the_headers_from_the_environment() {
    for protocol in Otlp::ALL {
        let collector = Collector::start();
        let (app, sidecar) = start_as(|launch| {
            traced(launch, &collector)
                .env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol.name())
                .env("OTEL_EXPORTER_OTLP_HEADERS", "authorization=Bearer%20key,x-tenant=shop")
                .env("OTEL_BSP_SCHEDULE_DELAY", "3600000")
        })
        .await;
        app.serve("/", Answer::ok("body"));
        sidecar.get("/a").await;
        assert!(collector.exports().is_empty());

        assert_eq!(all_spans(sidecar, &collector).await.len(), 2);

        let headers = &collector.exports()[0].headers;
        assert_eq!([&headers["authorization"], &headers["x-tenant"]], ["Bearer key", "shop"]);
    }
}

#[tokio::test]
async fn the_ratio_and_the_switch_change_live() {
    let collector = Collector::start();
    let (app, sidecar) = start_as(|launch| traced(launch, &collector).config("tracing: {sampleRatio: 0}")).await;
    app.serve("/", Answer::ok("body"));
    visit(&sidecar, "/none/", 0..20).await;

    sidecar.reconfigure("tracing: {sampleRatio: 1}").await;
    visit(&sidecar, "/all/", 0..20).await;
    sidecar.reconfigure("tracing: {sampleRatio: 0.25}").await;
    assert_eq!(sidecar.status().await["tracing"]["sampleRatio"], 0.25);
    visit(&sidecar, "/some/", 0..400).await;
    sidecar.reconfigure("tracing: {enabled: false}").await;
    visit(&sidecar, "/off/", 0..20).await;

    let spans = all_spans(sidecar, &collector).await;
    assert_eq!(["/none/", "/all/", "/off/"].map(|prefix| requests(&spans, prefix)), [0, 20, 0]);
    // Nearly six standard deviations on either side.
    assert!((50..=150).contains(&requests(&spans, "/some/")), "{}", requests(&spans, "/some/"));
}

#[tokio::test]
async fn the_endpoint_and_the_protocol_change_live() {
    let (first, second) = (Collector::start(), Collector::start());
    let (app, sidecar) = start_with("capacity: 1Mi").await;
    app.serve("/", Answer::ok("body"));
    sidecar.get("/before").await;

    sidecar.reconfigure(format!("tracing: {{endpoint: '{}'}}", first.endpoint())).await;
    sidecar.get("/first").await;
    sidecar.reconfigure(format!("tracing: {{endpoint: '{}', protocol: GRPC}}", second.endpoint())).await;
    sidecar.get("/second").await;

    let (second_spans, first_spans) = (all_spans(sidecar, &second).await, first.spans());
    assert_eq!((first_spans.len(), requests(&first_spans, "/first")), (2, 1));
    assert_eq!((second_spans.len(), requests(&second_spans, "/second")), (2, 1));
    assert_eq!([first.exports()[0].protocol, second.exports()[0].protocol], [Otlp::Http, Otlp::Grpc]);
}

#[tokio::test]
async fn exported_spans_are_counted() {
    let (app, sidecar, _collector) = start_traced().await;
    app.serve("/", Answer::ok("body"));

    visit(&sidecar, "/", 0..5).await;

    sidecar.until_metrics(&[(EXPORTED, 10), (FAILED, 0), (DROPPED, 0)]).await;
}

#[tokio::test]
async fn a_dead_collector_costs_spans_and_is_used_again_when_it_is_back() {
    for protocol in Otlp::ALL {
        let port = Port::default();
        let (app, sidecar) = start_as(|launch| {
            launch
                .env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://{}", port.addr()))
                .env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol.name())
                .env("OTEL_BSP_SCHEDULE_DELAY", "20")
        })
        .await;
        app.serve("/", Answer::ok("body"));

        visit(&sidecar, "/", 0..5).await;

        sidecar.until_metrics(&[(EXPORTED, 0), (FAILED, 10)]).await;
        assert!(sidecar.status().await["tracing"]["error"].is_string());
        let collector = Collector::start_on(&port);
        sidecar.get("/back").await;
        assert_eq!(requests(&collector.until_spans(2).await, "/back"), 1);
        sidecar.until_status("the error to go", |status| status["tracing"]["error"].is_null()).await;
        assert_eq!(sidecar.until_logged("again").await.matches("spans are lost").count(), 1);
    }
}

#[tokio::test]
async fn a_hanging_collector_holds_up_neither_requests_nor_the_exit() {
    for protocol in Otlp::ALL {
        let collector = Collector::hanging();
        let (app, sidecar) = start_as(|launch| {
            traced(launch, &collector)
                .env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol.name())
                .env("OTEL_EXPORTER_OTLP_TIMEOUT", "3600000")
                .env("OTEL_BSP_MAX_QUEUE_SIZE", "16")
        })
        .await;
        app.serve("/", Answer::ok("body"));
        sidecar.get("/first").await;
        let stuck = collector.until_spans(1).await.len();

        visit(&sidecar, "/", 0..99).await;

        sidecar.until_metrics(&[(EXPORTED, 0), (DROPPED, 200 - stuck - 16)]).await;
        sidecar.terminate();
        assert_eq!(sidecar.exit().await.code, Some(0));
    }
}

#[tokio::test]
async fn an_export_that_times_out_counts_as_failed() {
    for protocol in Otlp::ALL {
        let collector = Collector::hanging();
        let (app, sidecar) = start_as(|launch| {
            traced(launch, &collector)
                .env("OTEL_EXPORTER_OTLP_PROTOCOL", protocol.name())
                .env("OTEL_EXPORTER_OTLP_TIMEOUT", "50")
        })
        .await;
        app.serve("/", Answer::ok("body"));

        sidecar.get("/a").await;

        sidecar.until_metrics(&[(EXPORTED, 0), (FAILED, 2)]).await;
    }
}

#[tokio::test]
async fn a_bad_variable_is_reported_and_costs_only_tracing() {
    let collector = Collector::start();
    let without_scheme = collector.endpoint().replace("http://", "");
    let mistakes = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", without_scheme.as_str(), "http://"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json", "http/protobuf"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "zip", "gzip"),
        ("OTEL_TRACES_SAMPLER", "sometimes", "traceidratio"),
        ("OTEL_TRACES_SAMPLER_ARG", "5%", "0 to 1"),
    ];
    for (name, value, hint) in mistakes {
        let (app, sidecar) =
            start_as(|launch| traced(launch, &collector).env("OTEL_TRACES_SAMPLER", "traceidratio").env(name, value))
                .await;
        app.serve("/", Answer::cacheable("body"));

        assert_caches(&sidecar).await;

        let status = sidecar.status().await;
        assert!(status["tracing"]["error"].as_str().is_some_and(|error| error.contains(hint)), "{name}: {status}");
        sidecar.until_logged(hint).await;
        assert_eq!(all_spans(sidecar, &collector).await.len(), 0, "{name}");
    }
}

#[tokio::test]
async fn an_absurd_number_in_a_variable_is_reported_and_costs_only_tracing() {
    let collector = Collector::start();
    let names = ["BSP_MAX_QUEUE_SIZE", "BSP_MAX_EXPORT_BATCH_SIZE", "BSP_SCHEDULE_DELAY", "EXPORTER_OTLP_TIMEOUT"];
    for name in names {
        for value in ["0", "-1", "18446744073709551615"] {
            let (app, sidecar) =
                start_as(|launch| traced(launch, &collector).env(&format!("OTEL_{name}"), value)).await;
            app.serve("/", Answer::cacheable("body"));

            assert_caches(&sidecar).await;

            let tracing = sidecar.status().await["tracing"].take();
            assert!(tracing["error"].as_str().is_some_and(|error| error.contains(name)), "{name}={value}: {tracing}");
            sidecar.terminate();
            assert_eq!(sidecar.exit().await.code, Some(0), "{name}={value}");
        }
    }
}

async fn assert_caches(sidecar: &Sidecar) {
    sidecar.fill(sidecar.get("/a")).await;
    assert_eq!(sidecar.get("/a").await.outcome(), "hit");
}

/// How many server spans have a path that starts with `prefix`.
fn requests(spans: &[Span], prefix: &str) -> usize {
    let paths = spans.iter().filter(|span| span.kind == SpanKind::Server).map(|span| &span.attributes["url.path"]);
    paths.filter(|path| path.as_str().unwrap().starts_with(prefix)).count()
}
