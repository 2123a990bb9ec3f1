//! The log's two formats, and the access log.

use ringcache_harness::{Answer, Collector, Launch, Raw, Sidecar};
use serde_json::{Value, json};

use crate::{assert_has, lead, start_as, start_with, traced};

#[tokio::test]
async fn in_a_pod_every_line_is_flat_json() {
    let (_app, sidecar) = start_as(|launch| in_a_pod(launch).config("capacty: 1Mi")).await;
    sidecar.reconfigure("capacity: 1Mi").await;
    sidecar.purge(json!({"all": true})).await;

    let events = events(&whole_log(sidecar).await);

    assert!(
        events.iter().any(|event| event["level"] != "INFO" && event.to_string().contains("capacty")),
        "{events:#?}"
    );
    for event in events {
        assert!(["timestamp", "level", "message"].iter().all(|key| event[key].is_string()), "{event}");
        assert!(!event.as_object().unwrap().values().any(Value::is_object), "{event}");
    }
}

#[tokio::test]
async fn the_log_is_text_outside_a_pod_and_a_flag_or_variable_overrides_either() {
    let is_json = async |customise: fn(Launch) -> Launch| {
        let log = whole_log(start_as(customise).await.1).await;
        assert!(!log.contains('\u{1b}'), "colours in a file: {log:?}");
        log.starts_with('{')
    };

    assert!(!is_json(|launch| launch).await);
    assert!(!is_json(|launch| in_a_pod(launch).args(["--log-format", "text"])).await);
    assert!(is_json(|launch| launch.env("RINGCACHE_LOG_FORMAT", "json")).await);
}

#[tokio::test]
async fn the_access_log_is_off_at_first_and_goes_on_and_off_live() {
    let (app, sidecar) = start_as(|launch| in_a_pod(launch).config("capacity: 1Mi")).await;
    app.serve("/", Answer::cacheable("body"));
    sidecar.fill(sidecar.get("/before")).await;

    sidecar.reconfigure("accessLog: true").await;
    sidecar.fill(sidecar.get("/during")).await;
    sidecar.until_logged("/during").await;
    sidecar.reconfigure("accessLog: false").await;
    sidecar.get("/after").await;

    let paths: Vec<_> = requests(sidecar).await.iter().map(|request| request["path"].clone()).collect();
    assert_eq!(paths, ["/during"]);
}

#[tokio::test]
async fn an_access_line_describes_the_request_and_names_its_trace_but_no_secret() {
    let collector = Collector::start();
    let (app, sidecar) = start_as(|launch| traced(in_a_pod(launch), &collector).config("accessLog: true")).await;
    app.serve("/", Answer::ok("created").status(201).header("set-cookie", "session=hush"));

    sidecar.call("POST", "/a?token=hush").header("authorization", "hush").header("cookie", "id=hush").await;

    let [request] = &requests(sidecar).await[..] else { panic!("not one line") };
    let expected = json!({
        "method": "POST", "host": "localhost", "path": "/a", "status": 201, "outcome": "bypass", "reason": "method",
        "bytes": 7, "client": "127.0.0.1", "trace_id": collector.spans()[0].trace,
    });
    assert_has(request, expected);
    assert!(request["duration_ms"].is_number() && !request.to_string().contains("hush"), "{request}");
}

#[tokio::test]
async fn a_client_that_leaves_early_is_logged() {
    let (app, sidecar) = start_with("accessLog: true").await;
    let (client, _fetch) = lead(&app, &sidecar, "/left").await;

    drop(client);

    assert_eq!(sidecar.until_logged("/left").await.matches("/left").count(), 1);
}

#[tokio::test]
async fn odd_paths_stay_on_one_line_in_either_format() {
    let paths = ["/odd%0A%0Dline", "/odd\"}{\\", "/odd\u{2028}\u{85}\u{9b}31m"];
    for format in ["text", "json"] {
        let (app, sidecar) = start_as(|launch| launch.config("accessLog: true").args(["--log-format", format])).await;
        app.serve("/", Answer::ok("body"));

        for path in paths {
            let mut client = Raw::connect(sidecar.http).await;
            client.send(format!("GET {path}?token=hush HTTP/1.1\r\nhost: shop\r\nconnection: close\r\n\r\n")).await;
            assert!(client.rest().await.starts_with("HTTP/1.1 200"), "{path}");
        }

        let log = whole_log(sidecar).await;
        assert_eq!(
            log.lines().filter(|line| line.contains("/odd") && line.contains("duration_ms")).count(),
            3,
            "{log}"
        );
        assert!(!log.contains("hush"), "{log}");
        if format == "json" {
            assert!(paths.iter().all(|path| events(&log).iter().any(|event| event["path"] == *path)), "{log}");
        } else {
            assert!(!log.contains(|sign: char| sign.is_control() && sign != '\n'), "{log:?}");
        }
    }
}

fn in_a_pod(launch: Launch) -> Launch {
    launch.env("KUBERNETES_SERVICE_HOST", "127.0.0.1")
}

/// Stops the sidecar, so that no line is still to come.
async fn whole_log(sidecar: Sidecar) -> String {
    sidecar.terminate();
    sidecar.exit().await.stderr
}

fn events(log: &str) -> Vec<Value> {
    log.lines().map(|line| serde_json::from_str(line).unwrap_or_else(|_| panic!("{line:?} is not JSON"))).collect()
}

async fn requests(sidecar: Sidecar) -> Vec<Value> {
    events(&whole_log(sidecar).await).into_iter().filter(|event| event["message"] == "request").collect()
}
