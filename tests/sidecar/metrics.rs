//! `GET /metrics`: each series moves by exactly what happened.

use std::ops::Range;
use std::time::{Duration, Instant};

use ringcache_harness::tls::Identity;
use ringcache_harness::{Answer, App, MIB, Port, Protocol, replies};
use serde_json::json;

use crate::{follow, lead, ringcache, start, start_as, start_with, visit};

#[tokio::test]
async fn a_herd_and_two_hits_are_counted_by_outcome() {
    let (app, sidecar) = start().await;
    let (leader, fetch) = lead(&app, &sidecar, "/a").await;
    let followers = follow(&sidecar, 5, "/a").await;
    let waiting =
        [("ringcache_fetches_in_flight", 1), ("ringcache_followers_waiting", 5), ("ringcache_app_requests", 1)];
    sidecar.until_metrics(&waiting).await;
    sidecar.until_metrics(&[("ringcache_connections", sidecar.stat("connections").await)]).await;

    fetch.answer(Answer::cacheable("0123456789")).await;
    replies(followers.into_iter().chain([leader])).await;
    sidecar.settle().await;
    sidecar.get("/a").await;
    sidecar.call("HEAD", "/a").await;

    sidecar.until_metrics(&waiting.map(|(series, _)| (series, 0))).await;
    let counted = [
        (r#"ringcache_requests_total{outcome="leader",reason="none"}"#, 1),
        (r#"ringcache_requests_total{outcome="follower",reason="none"}"#, 5),
        (r#"ringcache_requests_total{outcome="hit",reason="none"}"#, 2),
        (r#"ringcache_response_bytes_total{outcome="leader",reason="none"}"#, 10),
        (r#"ringcache_response_bytes_total{outcome="follower",reason="none"}"#, 50),
        (r#"ringcache_response_bytes_total{outcome="hit",reason="none"}"#, 10),
        (r#"ringcache_request_duration_seconds_count{outcome="leader"}"#, 1),
        (r#"ringcache_request_duration_seconds_count{outcome="follower"}"#, 5),
        (r#"ringcache_request_duration_seconds_count{outcome="hit"}"#, 2),
        (r#"ringcache_responses_total{class="2xx"}"#, 8),
        ("ringcache_app_response_seconds_count", 1),
        ("ringcache_fetches_total", 1),
        ("ringcache_fetches_saved_total", 5),
        ("ringcache_abandoned_requests_total", 0),
        ("ringcache_entries", 1),
    ];
    assert_eq!(sidecar.until_metrics(&counted).await.sum("ringcache_requests_total"), 8.0);
}

#[tokio::test]
async fn what_is_not_cached_is_counted_by_reason_and_status_class() {
    let (app, sidecar) = start().await;
    app.serve("/private", Answer::ok("mine").header("cache-control", "private"));
    app.serve("/form", Answer::ok("no").status(403));
    app.serve("/broken", Answer::ok("oops").status(503));

    for (method, target) in [("GET", "/private"), ("POST", "/form"), ("PUT", "/form"), ("GET", "/broken")] {
        sidecar.call(method, target).await;
    }

    let counted = [
        (r#"ringcache_requests_total{outcome="bypass",reason="method"}"#, 2),
        (r#"ringcache_response_bytes_total{outcome="bypass",reason="method"}"#, 4),
        (r#"ringcache_responses_total{class="2xx"}"#, 1),
        (r#"ringcache_responses_total{class="4xx"}"#, 2),
        (r#"ringcache_responses_total{class="5xx"}"#, 1),
        (r#"ringcache_app_errors_total{reason="app-error"}"#, 1),
        ("ringcache_app_response_seconds_count", 4),
        ("ringcache_fetches_saved_total", 0),
    ];
    let metrics = sidecar.until_metrics(&counted).await;
    let requests = metrics.starting_with("ringcache_requests_total");
    let private = requests.iter().filter(|(series, _)| series.contains(r#"reason="private""#));
    assert_eq!(private.map(|(_, count)| count).sum::<f64>(), 1.0, "{requests:?}");
    assert_eq!(metrics.sum("ringcache_requests_total"), 4.0);
}

#[tokio::test]
async fn the_apps_time_ends_at_the_head_and_the_requests_at_the_end_of_the_body() {
    let (app, sidecar) = start().await;
    let began = Instant::now();
    let (client, mut fetch) = lead(&app, &sidecar, "/a").await;
    fetch.start(Answer::cacheable("first ")).await;
    let client = client.reader().await;
    let to_the_head = began.elapsed().as_secs_f64();

    // The passing of time is the subject here.
    tokio::time::sleep(Duration::from_millis(300)).await;
    fetch.finish("second").await;
    client.reply().await;

    let metrics = sidecar.until_metrics(&[(r#"ringcache_request_duration_seconds_count{outcome="leader"}"#, 1)]).await;
    let app_time = metrics.sum("ringcache_app_response_seconds_sum");
    let whole = metrics.sum("ringcache_request_duration_seconds_sum");
    assert!(0.0 < app_time && app_time <= to_the_head, "{app_time} of {to_the_head}");
    assert!((0.3..began.elapsed().as_secs_f64()).contains(&whole), "{whole}");
    for (series, count) in metrics.starting_with("ringcache_request_duration_seconds_bucket") {
        let bound: f64 = series.split_once("le=\"").unwrap().1.split('"').next().unwrap().parse().unwrap();
        assert_eq!(count, f64::from(series.contains("leader") && whole <= bound), "{series} after {whole} s");
    }
}

#[tokio::test]
async fn a_failed_fetch_is_one_app_error_however_many_wait() {
    let (app, sidecar) = start().await;
    let (leader, fetch) = lead(&app, &sidecar, "/a").await;
    let followers = follow(&sidecar, 3, "/a").await;

    drop(fetch);
    replies(followers.into_iter().chain([leader])).await;

    let metrics = sidecar.until_metrics(&[(r#"ringcache_responses_total{class="5xx"}"#, 4)]).await;
    assert_eq!(metrics.get(r#"ringcache_app_errors_total{reason="app-failed"}"#), Some(1.0));
    assert_eq!(metrics.sum("ringcache_app_errors_total"), 1.0);
}

#[tokio::test]
async fn an_app_that_is_down_or_late_is_counted_as_such() {
    let port = Port::default();
    let sidecar = ringcache().upstream(port.addr()).config("appTimeout: 1s").start().await;
    assert_eq!(sidecar.get("/a").await.outcome(), "app-unreachable");
    let _silent = App::start_on(&port);
    assert_eq!(sidecar.get("/b").await.outcome(), "app-timeout");

    let counted = [
        (r#"ringcache_app_errors_total{reason="app-unreachable"}"#, 1),
        (r#"ringcache_app_errors_total{reason="app-timeout"}"#, 1),
    ];
    assert_eq!(sidecar.until_metrics(&counted).await.sum("ringcache_app_errors_total"), 2.0);
}

#[tokio::test]
async fn a_client_that_leaves_before_the_head_is_abandoned_and_has_no_status() {
    let (app, sidecar) = start().await;
    let (client, _fetch) = lead(&app, &sidecar, "/a").await;

    drop(client);

    let metrics = sidecar.until_metrics(&[("ringcache_abandoned_requests_total", 1)]).await;
    assert_eq!(metrics.sum("ringcache_responses_total"), 0.0);
}

#[tokio::test]
async fn the_ring_shows_its_size_its_content_and_its_evictions() {
    let (app, sidecar) = start_with("{capacity: 2Mi, slotCount: 10}").await;
    app.serve("/", Answer::cacheable("body"));

    visit(&sidecar, "/", 0..25).await;

    let entries = sidecar.stat("entries").await;
    assert!((1..=10).contains(&entries), "{entries}");
    let shown = [
        ("ringcache_capacity_bytes", 2 * MIB),
        ("ringcache_requested_capacity_bytes", 2 * MIB),
        ("ringcache_slots", 10),
        ("ringcache_entries", entries),
        ("ringcache_evictions_total", 25 - entries),
        ("ringcache_used_bytes", sidecar.stat("usedBytes").await),
        (concat!("ringcache_build_info{version=\"", env!("CARGO_PKG_VERSION"), "\"}"), 1),
    ];
    let resident = sidecar.until_metrics(&shown).await.sum("ringcache_resident_bytes");
    assert!((0.5..2.0).contains(&(resident / sidecar.resident_bytes() as f64)), "{resident}");
}

#[tokio::test]
async fn writes_and_purges_are_counted_with_the_entries_that_they_remove() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::cacheable("body"));
    visit(&sidecar, "/", 0..4).await;

    sidecar.call("PUT", "/0").await;
    sidecar.purge(json!({"all": true})).await;
    sidecar.purge(json!({"urls": ["/absent"]})).await;

    let counted = [
        (r#"ringcache_invalidations_total{cause="write"}"#, 1),
        (r#"ringcache_invalidated_entries_total{cause="write"}"#, 1),
        (r#"ringcache_invalidations_total{cause="purge"}"#, 2),
        (r#"ringcache_invalidated_entries_total{cause="purge"}"#, 3),
        ("ringcache_evictions_total", 0),
    ];
    sidecar.until_metrics(&counted).await;
}

#[tokio::test]
async fn reloads_are_counted_and_a_broken_file_shows_until_it_is_mended() {
    const RELOADS: [&str; 2] =
        [r#"ringcache_reloads_total{file="config"}"#, r#"ringcache_reloads_total{file="certificate"}"#];
    const FAILING: [&str; 2] =
        [r#"ringcache_reload_failing{file="config"}"#, r#"ringcache_reload_failing{file="certificate"}"#];
    let (_app, sidecar) = start_as(|launch| launch.config("capacity: 1Mi").tls(&Identity::default())).await;
    let metrics = sidecar.until_metrics(&RELOADS.map(|series| (series, 0))).await;
    assert!(metrics.sum("ringcache_certificate_expiry_timestamp_seconds") > 1e9);

    sidecar.save_config("capacty: 2Mi");
    sidecar.save_identity(&Identity { chain_pem: "broken".into(), ..Identity::default() });
    sidecar.until_metrics(&FAILING.map(|series| (series, 1))).await;
    sidecar.save_config("capacity: 2Mi");
    sidecar.save_identity(&Identity::default());

    sidecar.until_metrics(&FAILING.map(|series| (series, 0))).await;
    sidecar.until_metrics(&RELOADS.map(|series| (series, 1))).await;
}

#[tokio::test]
async fn series_that_do_not_apply_are_absent() {
    let (_app, sidecar) = start().await;

    let metrics = sidecar.until_metrics(&[("ringcache_log_lines_dropped_total", 0)]).await;

    for name in ["policy_generation", "certificate_expiry_timestamp_seconds", "estimated_hit_ratio"] {
        assert_eq!(metrics.starting_with(&format!("ringcache_{name}")), []);
    }
}

#[tokio::test]
async fn odd_methods_urls_hosts_and_statuses_add_no_series() {
    let (app, sidecar) = start().await;
    app.route("/", |request| Answer::ok("body").status(request.target[1..4].parse().unwrap()));
    let mut connection = sidecar.connect(Protocol::H1).await;
    let mut series_after = async |statuses: Range<usize>| {
        for status in statuses.clone() {
            let call = sidecar.call(&format!("ODD{status}"), &format!("/{status}%22?q={status}"));
            connection.call(call.host(&format!("host{status}.test"))).await;
        }
        let counted = [(r#"ringcache_requests_total{outcome="bypass",reason="method"}"#, statuses.end - 400)];
        sidecar.until_metrics(&counted).await.starting_with("").len()
    };

    let (at_first, later) = (series_after(400..401).await, series_after(401..700).await);

    assert_eq!(at_first, later);
}

#[tokio::test]
async fn a_policy_name_is_escaped_and_a_former_name_goes() {
    let policy = |name: &str, generation| json!({"policy": {"name": name, "uid": "u", "generation": generation}});
    let (_app, sidecar) = start_with(&policy("plain", 1).to_string()).await;
    sidecar.until_metrics(&[(r#"ringcache_policy_generation{policy="plain"}"#, 1)]).await;

    sidecar.reconfigure(policy("a\"b\\c\nd", 7).to_string()).await;

    let escaped = r#"ringcache_policy_generation{policy="a\"b\\c\nd"}"#;
    assert_eq!(sidecar.metrics().await.starting_with("ringcache_policy_generation"), [(escaped, 7.0)]);
}
