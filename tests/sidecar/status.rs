//! What `/status` and `ringcache status` tell an operator: outcomes, reasons and advice on size.

use std::net::SocketAddr;

use ringcache_harness::{Answer, App, Exit, KIB, MIB, Port, Sidecar, payload};
use serde_json::{Value, json};

use crate::{ringcache, start, start_with, visit};

#[tokio::test]
async fn status_counts_outcomes_and_puts_the_most_frequent_reason_first() {
    let (app, sidecar) = start().await;

    let status = mixed_load(&app, &sidecar).await;

    assert_eq!((&status["requests"]["hit"], &status["requests"]["follower"]), (&json!(7), &json!(0)));
    let reasons = status["reasons"].as_array().unwrap();
    let counts: Vec<_> = reasons.iter().map(|row| json!([row["reason"], row["requests"]])).collect();
    assert_eq!(counts, [json!(["no-freshness", 3]), json!(["method", 2])]);
    assert!(reasons[0]["fix"].as_str().unwrap().contains("`defaultTTL`"), "{status}");
    assert!(reasons[1]["meaning"].as_str().unwrap().contains("GET"), "{status}");
    assert_eq!(status["advice"]["curve"], json!([]));
}

#[tokio::test]
async fn the_command_prints_outcomes_memory_advice_and_reasons_with_their_fixes() {
    let (app, sidecar) = start().await;
    let status = mixed_load(&app, &sidecar).await;

    let Exit { code, stdout, stderr } = run_status(sidecar.admin).await;

    assert_eq!((code, stderr.as_str()), (Some(0), ""));
    for text in ["13: hit 53.8%", "64Mi", status["advice"]["summary"].as_str().unwrap(), "no-freshness", "defaultTTL"] {
        assert!(stdout.contains(text), "no {text:?} in\n{stdout}");
    }
    assert!(stdout.lines().count() < 25, "{stdout}");
}

#[tokio::test]
async fn the_command_copes_with_a_sidecar_that_has_had_no_request() {
    let (_app, sidecar) = start().await;

    let exit = run_status(sidecar.admin).await;

    assert_eq!(exit.code, Some(0), "{exit:?}");
    assert!(exit.stdout.contains("64Mi") && !exit.stdout.contains("NaN") && !exit.stdout.contains("null"), "{exit:?}");
}

#[tokio::test]
async fn the_command_fails_and_names_the_address_if_no_sidecar_is_there() {
    let (nobody, stranger) = (Port::default(), App::start());
    stranger.serve("/", Answer::ok("<html>"));

    for addr in [nobody.addr(), stranger.addr()] {
        let exit = run_status(addr).await;

        assert_eq!((exit.code, exit.stdout.as_str()), (Some(1), ""));
        assert!(exit.stderr.contains(&addr.to_string()), "{exit:?}");
    }
}

#[tokio::test]
async fn a_loop_that_is_too_big_for_the_bytes_asks_for_capacity() {
    let (app, sidecar) = start_with("{capacity: 1Mi, slotCount: 10000}").await;
    app.serve("/", Answer::cacheable(payload(16 * KIB)));

    let (advice, _) = advice_after_loops(&sidecar, 150).await;

    assert_eq!(advice["bindingLimit"], "capacity", "{advice:#}");
    assert!(advice["summary"].as_str().unwrap().contains("capacity"), "{advice:#}");
    assert_eq!(column(&advice, "scale"), [0.25, 0.5, 1.0, 2.0, 4.0]);
    assert_eq!(column(&advice, "capacity"), [0.25, 0.5, 1.0, 2.0, 4.0].map(|scale| scale * MIB as f64));
    assert_rises(&advice);
    let limits =
        [(r#"ringcache_binding_limit{limit="capacity"}"#, 1), (r#"ringcache_binding_limit{limit="slotCount"}"#, 0)];
    let estimate = sidecar.until_metrics(&limits).await.sum(r#"ringcache_estimated_hit_ratio{scale="4"}"#);
    assert!((estimate - column(&advice, "hitRatio")[4]).abs() < 0.01, "{estimate} against {advice:#}");
}

#[tokio::test]
async fn a_loop_that_is_too_long_for_the_slots_asks_for_slots_and_gets_what_was_promised() {
    let (app, sidecar) = start_with("slotCount: 60").await;
    app.serve("/", Answer::cacheable("body"));

    let (advice, measured) = advice_after_loops(&sidecar, 150).await;

    assert_eq!(advice["bindingLimit"], "slotCount", "{advice:#}");
    assert!(advice["summary"].as_str().unwrap().contains("slotCount"), "{advice:#}");
    assert_eq!(column(&advice, "slotCount"), [15.0, 30.0, 60.0, 120.0, 240.0]);
    assert_rises(&advice);
    let larger = ringcache().upstream(app.addr()).config("slotCount: 240").start().await;
    let (estimates, (_, measured_larger)) = (column(&advice, "hitRatio"), advice_after_loops(&larger, 150).await);
    assert!((estimates[2] - measured).abs() < 0.1, "measured {measured}: {advice:#}");
    assert!((estimates[4] - measured_larger).abs() < 0.1, "measured {measured_larger}: {advice:#}");
}

#[tokio::test]
async fn a_loop_that_fits_has_no_binding_limit() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::cacheable("body"));

    let (advice, measured) = advice_after_loops(&sidecar, 50).await;

    assert_eq!(advice.get("bindingLimit"), Some(&Value::Null), "{advice:#}");
    assert_eq!(column(&advice, "hitRatio").len(), 5, "{advice:#}");
    assert!(column(&advice, "hitRatio").iter().all(|ratio| (ratio - measured).abs() < 0.1), "{measured}: {advice:#}");
}

/// One leader, seven hits, three answers without a lifetime and two writes. Returns the status that counts them all.
async fn mixed_load(app: &App, sidecar: &Sidecar) -> Value {
    app.serve("/", Answer::ok("body"));
    app.serve("/fresh", Answer::cacheable("body"));
    sidecar.fill(sidecar.get("/fresh")).await;
    for (count, method, target) in [(7, "GET", "/fresh"), (2, "POST", "/form"), (3, "GET", "/plain")] {
        for _ in 0..count {
            sidecar.call(method, target).await;
        }
    }
    let total = |status: &Value| status["requests"].as_object().unwrap().values().flat_map(Value::as_u64).sum::<u64>();
    sidecar.until_status("13 requests", |status| total(status) == 13).await
}

/// Goes round `keys` URLs several times. Returns the advice, and the hit ratio that the client saw.
async fn advice_after_loops(sidecar: &Sidecar, keys: usize) -> (Value, f64) {
    const ROUNDS: usize = 6;
    let mut hits = 0;
    for _ in 0..ROUNDS {
        hits += visit(sidecar, "/", 0..keys).await;
    }
    (sidecar.status().await["advice"].take(), hits as f64 / (ROUNDS * keys) as f64)
}

fn column(advice: &Value, name: &str) -> Vec<f64> {
    advice["curve"].as_array().unwrap().iter().map(|point| point[name].as_f64().unwrap()).collect()
}

#[track_caller]
fn assert_rises(advice: &Value) {
    let ratios = column(advice, "hitRatio");
    assert!(ratios.is_sorted() && ratios[4] > ratios[2] + 0.3 && ratios[4] <= 1.0, "{advice:#}");
}

async fn run_status(admin: SocketAddr) -> Exit {
    ringcache().args(["status", "--admin-listen", &admin.to_string()]).run().await
}
