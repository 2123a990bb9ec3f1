//! What the API server accepts, refuses and shows.

use std::fs;

use ringcache_harness::{Launch, eventually};
use serde_json::{Value, json};

use crate::support::{self, CONTROLLER_BINARY, Namespace, app_pod, assert_names, kubectl, sidecar_binary};

/// The spec as it would be stored, or the refusal.
async fn verdict(namespace: &Namespace, spec: &Value) -> Result<Value, String> {
    let policy = Namespace::manifest("web", spec.clone());
    Ok(namespace.api.dry_run(&namespace.path("ringcachepolicies"), &policy).await?["spec"].take())
}

async fn assert_sidecar_accepts(mut spec: Value) {
    spec.as_object_mut().unwrap().retain(|key, _| !["selector", "port", "tls", "sidecar"].contains(&key.as_str()));
    if spec["fleet"]["secretName"].is_string() {
        spec["policy"] = json!({"name": "web", "uid": "1", "generation": 1});
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, spec.to_string()).unwrap();
    let exit = Launch::new(sidecar_binary()).args(["check"]).args([file.path()]).run().await;
    assert_eq!(exit.code, Some(0), "the API server accepts {spec}, but: {}", exit.stderr);
}

async fn assert_controller_accepts(spec: Value) {
    let dir = tempfile::tempdir().unwrap();
    let (policy, pod) = (dir.path().join("policy.json"), dir.path().join("pod.json"));
    fs::write(&policy, Namespace::manifest("web", spec.clone()).to_string()).unwrap();
    fs::write(&pod, support::merged(app_pod("web"), json!({"apiVersion": "v1", "kind": "Pod"})).to_string()).unwrap();
    let exit = Launch::new(CONTROLLER_BINARY).args(["inject", "--policy"]).args([policy, pod]).run().await;
    assert_eq!(exit.code, Some(0), "the API server accepts {spec}, but: {}", exit.stderr);
    assert_names(&exit.stdout, &["ringcache.io/config"]);
}

fn expression(requirement: Value) -> Value {
    json!({"selector": {"matchExpressions": [requirement]}})
}

fn fleet(settings: Value) -> Value {
    json!({"fleet": support::merged(json!({"url": "redis://valkey:6379"}), settings)})
}

#[tokio::test]
async fn usual_spellings_pass_the_api_server_the_controller_and_the_sidecar() {
    let namespace = Namespace::new().await;
    let sizes = ["64Mi", "64MiB", "64MB", "64mb", "64 Mi", "1.5Gi", "64Ki", "1Ti", "1024Gi", "100K", "65536", "70000B"];
    let periods = ["1ms", "30s", "1.5h", "1h30m", "1h 30m", "7d", "86400s", "8760h", "3650d", "0h5m"];
    let others = [
        json!({"capacity": 1u64 << 40, "maxEntrySize": 1, "slotCount": 100_000_000}),
        json!({"capacity": null, "slotCount": null, "tls": null}),
        json!({"selector": {}, "port": 8080, "eviction": "FIFO", "setCookie": "Strip", "enabled": false}),
        json!({"tls": {"secretName": "web.example-tls", "port": 8443}, "sidecar": {"port": 9000, "adminPort": 9001}}),
        json!({"sidecar": {"cpuRequest": "0.3", "cpuLimit": "300m", "extraMemory": "1Gi"}}),
        json!({"sidecar": {"cpuRequest": "1500m", "cpuLimit": 2}}),
        json!({"sidecar": {"adminTokenSecretName": "web-admin"}}),
        json!({"tracing": {"enabled": false}}),
        json!({"tracing": {"endpoint": "https://[::1]:4317/otlp", "protocol": "GRPC", "sampleRatio": 0.25}}),
        json!({"tracing": {"endpoint": "http://collector.monitoring:4318", "protocol": "HTTP", "sampleRatio": 1}}),
        fleet(json!({"name": "Shop_1.web", "secretName": "valkey.a-1", "sharedTier": true, "maxStaleness": "20s"})),
        fleet(json!({"timeout": "2s", "logLength": 10_000_000, "leaseWait": "1m"})),
        fleet(json!({"compressAbove": 1, "maxEntrySize": "8Mi"})),
        fleet(json!({"url": "valkeys://[fd00::1]:6380/2"})),
        fleet(json!({"url": "rediss://node-1:6379,node-2"})),
        fleet(json!({"url": "redis+sentinel://sentinel-1:26379,sentinel-2:26379/mymaster"})),
        json!({"cacheVersion": 2}),
        json!({"cacheVersion": "release 1.5", "rules": []}),
        expression(json!({"key": "app", "operator": "In", "values": ["web", ""]})),
        expression(json!({"key": "app.kubernetes.io/name", "operator": "DoesNotExist"})),
    ];
    let sizes = sizes.map(|size| json!({"capacity": size}));
    for spec in sizes.into_iter().chain(periods.map(|period| json!({"defaultTTL": period}))).chain(others) {
        let stored = verdict(&namespace, &spec).await.unwrap_or_else(|refusal| panic!("{spec}: {refusal}"));
        assert_sidecar_accepts(stored.clone()).await;
        assert_controller_accepts(stored).await;
    }
}

#[tokio::test]
async fn a_bad_value_is_refused_with_one_message_that_names_the_fix() {
    let namespace = Namespace::new().await;
    for (spec, fix) in [
        (json!({"capacity": "64m"}), "write Mi for mebibytes"),
        (json!({"capacity": 0}), "0 does not mean unlimited"),
        (json!({"capacity": 64}), "a bare number is bytes"),
        (json!({"capacity": "63Ki"}), "from 64Ki to 1Ti"),
        (json!({"capacity": "1025Gi"}), "from 64Ki to 1Ti"),
        (json!({"capacity": "lots"}), "as in 64Mi"),
        (json!({"capacity": "-1Gi"}), "a positive number"),
        (json!({"capacity": ""}), "not a size"),
        (json!({"maxEntrySize": "0Mi"}), "from 1 to 1Ti"),
        (json!({"sidecar": {"extraMemory": "64m"}}), "write Mi for mebibytes"),
        (json!({"slotCount": 0}), "greater than or equal to 1"),
        (json!({"maxVariants": 1025}), "less than or equal to 1024"),
        (json!({"eviction": "LRU"}), r#""S3FIFO", "FIFO""#),
        (json!({"defaultTTL": "30"}), "as in 30s"),
        (json!({"defaultTTL": "1 week"}), "as in 30s"),
        (json!({"followerTimeout": "0s"}), "remove the field"),
        (json!({"staleIfError": "3651d"}), "at most 3650d"),
        (json!({"port": 0}), "from 1 to 65535"),
        (json!({"port": "8080"}), "without quotes"),
        (json!({"port": "HTTP"}), "lower-case"),
        (json!({"tls": {}}), "secretName: Required"),
        (json!({"tls": {"secretName": "other/web"}}), "in the policy's namespace"),
        (json!({"sidecar": {"port": 80}}), "greater than or equal to 1024"),
        (json!({"sidecar": {"port": 9000, "adminPort": 9000}}), "sidecar.port and sidecar.adminPort"),
        (json!({"sidecar": {"port": 9000}, "tls": {"secretName": "a", "port": 9000}}), "sidecar.port and tls.port"),
        (json!({"sidecar": {"port": 9000}, "port": 9000}), "sidecar.port and port"),
        (json!({"sidecar": {"cpuRequest": "1001m", "cpuLimit": 1}}), "lower the request"),
        (json!({"sidecar": {"cpuRequest": "fast", "cpuLimit": 1}}), "such as 250m"),
        (json!({"sidecar": {"cpuLimit": "0m"}}), "such as 250m"),
        (json!({"sidecar": {"image": "mine"}}), "unknown field"),
        (json!({"sidecar": {"adminTokenSecretName": "other/web"}}), "in the policy's namespace"),
        (json!({"tracing": {"endpoint": "collector:4318"}}), "start it with http://"),
        (json!({"tracing": {"endpoint": "http://user:password@collector"}}), "leave out credentials"),
        (json!({"tracing": {"protocol": "UDP"}}), r#""HTTP", "GRPC""#),
        (json!({"tracing": {"sampleRatio": 1.5}}), "less than or equal to 1"),
        (json!({"tracing": {"sampleRatio": -0.1}}), "greater than or equal to 0"),
        (json!({"fleet": {}}), "url: Required"),
        (fleet(json!({"url": "valkey:6379"})), "start it with redis://"),
        (fleet(json!({"url": "redis://:password@valkey"})), "leave out credentials"),
        (fleet(json!({"url": "redis://valkey:65536"})), "not a server's URL"),
        (fleet(json!({"url": "redis+sentinel://sentinel"})), "not a server's URL"),
        (fleet(json!({"name": "{shop}"})), "letters, digits"),
        (fleet(json!({"secretName": "other/valkey"})), "not a Secret's name"),
        (fleet(json!({"timeout": "100"})), "as in 30s"),
        (fleet(json!({"logLength": 0})), "greater than or equal to 1"),
        (fleet(json!({"logLength": 10_000_001})), "less than or equal to"),
        (fleet(json!({"maxEntrySize": "1m"})), "write Mi for mebibytes"),
        (fleet(json!({"password": "secret"})), "unknown field"),
        (json!({"cacheVersion": " "}), "a number or a short text"),
        (json!({"rules": [{"match": {"path": null}}]}), "give a host, path, cookie or header"),
        (json!({"rules": [{"match": {"path": "static"}}]}), "start it with / or *"),
        (json!({"rules": [{"forceTTL": "1"}]}), "as in 30s"),
        (json!({"rules": [{"forceTLL": "1s"}]}), "unknown field"),
        (json!({"selector": null}), "selector: Required"),
        (json!({"selector": {"matchLabels": {"app=web": ""}}}), "write a label's key"),
        (json!({"selector": {"matchLabels": {"app": "web,api"}}}), "write one value"),
        (expression(json!({"key": "app", "operator": "Equals"})), r#""In", "NotIn""#),
        (expression(json!({"key": "app", "operator": "In"})), "need values"),
        (expression(json!({"key": "app", "operator": "Exists", "values": ["web"]})), "take no values"),
    ] {
        let refusal = verdict(&namespace, &spec).await.expect_err(&format!("{spec} is refused"));
        assert_names(&refusal, &[fix]);
        assert!(refusal.matches(" spec.").count() <= 2 && !refusal.contains("evaluating rule"), "{spec}: {refusal}");
        assert!(refusal.matches("Invalid value").count() <= 1, "{spec}: {refusal}");
    }
}

#[tokio::test]
async fn the_sidecar_accepts_every_random_value_that_the_api_server_does() {
    const SIZE_UNITS: &[&str] =
        &["", "B", "k", "K", "Ki", "kib", "m", "mb", "Mi", "MB", "G", "Gi", "T", "Ti", "Pi", "i"];
    const TIME_UNITS: &[&str] = &["d", "h", "m", "s", "ms", "d", "h", "m", "s", "ms", "", "S", "us"];
    let namespace = Namespace::new().await;
    let mut rng = fastrand::Rng::with_seed(4);
    let mut accepted = 0;
    for _ in 0..600 {
        let field = rng.choice(["capacity", "maxEntrySize", "defaultTTL", "followerTimeout"]).unwrap();
        let is_size = matches!(field, "capacity" | "maxEntrySize");
        let (units, terms) = if is_size { (SIZE_UNITS, 1) } else { (TIME_UNITS, rng.usize(1..=2)) };
        let term = |_| {
            let digits = rng.u32(1..=13);
            let (small, large) = (rng.u64(..100), rng.u64(..10u64.pow(digits)));
            let whole = rng.choice([0, 1, small, small, large, 999, 1024, 1100, 3650, 3651, 65_535, 87_601]).unwrap();
            let fraction = rng.choice(["", "", "", "", "", ".0", ".5", ".001", ".0001", ".000001", "."]).unwrap();
            format!("{whole}{fraction}{}{}", rng.choice(["", "", " "]).unwrap(), rng.choice(units).unwrap())
        };
        let value: String = (0..terms).map(term).collect();
        if let Ok(stored) = verdict(&namespace, &json!({field: value})).await {
            assert_sidecar_accepts(stored).await;
            accepted += 1;
        }
    }
    assert!((100..500).contains(&accepted), "{accepted} of 600 is too one-sided a sample");
}

#[tokio::test]
async fn the_api_server_adds_only_real_defaults() {
    let stored = verdict(&Namespace::new().await, &json!({"selector": {}})).await.unwrap();
    let defaults = json!(ringcache_config::Settings::default());
    assert_eq!(stored, support::merged(defaults, json!({"selector": {}, "port": "http"})));
}

#[tokio::test]
async fn kubectl_explains_fields_and_lists_policies() {
    let (namespace, _controller) = support::start().await;
    let explained = eventually("the published schema", async || kubectl(&["explain", "rcp.spec.tls"])).await;
    assert_names(&explained, &["Serve HTTPS", "secretName", "-required-", "tls.crt"]);

    let _pod = namespace.ready_pod(json!({"capacity": "8Mi"})).await;
    let table = namespace.kubectl(&["get", "rcp"]).unwrap();
    let rows: Vec<Vec<_>> = table.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(rows[0], ["NAME", "CAPACITY", "SLOTS", "SELECTED", "INJECTED", "UPDATED", "READY", "REASON", "AGE"]);
    assert_eq!(rows[1][..8], ["web", "8Mi", "8192", "1", "1", "1", "True", "InForce"]);
}

#[tokio::test]
async fn every_recipe_for_rules_passes_the_api_server_the_controller_and_the_sidecar() {
    let namespace = Namespace::new().await;
    let page = include_str!("../../../docs/rules.md");
    let recipes: Vec<_> = page.split("```yaml").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(!recipes.is_empty());
    for recipe in recipes {
        let spec: Value = serde_saphyr::from_str(recipe).unwrap();
        let stored = verdict(&namespace, &spec).await.unwrap_or_else(|refusal| panic!("{spec}: {refusal}"));
        assert_eq!(stored["rules"], spec["rules"]);
        assert_sidecar_accepts(stored.clone()).await;
        assert_controller_accepts(stored).await;
    }
}

#[tokio::test]
async fn the_sidecar_accepts_every_random_word_that_the_api_server_does() {
    let namespace = Namespace::new().await;
    let odd: Vec<_> = ('\0'..='\u{A0}').chain("é\u{2028}\u{FEFF}\u{FFFD}\u{FFFF}\u{1F600}".chars()).collect();
    let mut rng = fastrand::Rng::with_seed(5);
    let mut accepted = 0;
    for _ in 0..400 {
        let (start, end) = (rng.choice(["", "a", "/", "*"]).unwrap(), rng.choice(["", "z", "*"]).unwrap());
        let word = format!("{start}{}{end}", rng.choice(&odd).unwrap());
        let rules = [
            json!({"match": {"host": word}}),
            json!({"match": {"path": word}}),
            json!({"match": {"cookie": word}}),
            json!({"noStoreHeader": word}),
            json!({"key": {"dropQuery": [word]}}),
            json!({"writes": {"invalidatePaths": [word]}}),
        ];
        let others = [json!({"cacheVersion": word}), fleet(json!({"name": word})), fleet(json!({"secretName": word}))];
        let specs = rules.into_iter().map(|rule| json!({"rules": [rule]})).chain(others);
        if let Ok(stored) = verdict(&namespace, &rng.choice(specs.collect::<Vec<_>>()).unwrap()).await {
            assert_sidecar_accepts(stored).await;
            accepted += 1;
        }
    }
    assert!((60..340).contains(&accepted), "{accepted} of 400 is too one-sided a sample");
}

#[tokio::test]
async fn the_sidecar_accepts_every_random_url_that_the_api_server_does() {
    const SERVERS: &[&str] = &["redis", "rediss", "valkey", "valkeys", "redis+sentinel", "valkeys+sentinel", "http"];
    const HOSTS: &[&str] =
        &["a", "a.b-c_d", "10.0.0.1", "[::1]", "[fd00::A]", "-", "[:]", "[.]", "[]", "::1", "u@a", ""];
    const PORTS: &[&str] = &["", "", "", "", ":6379", ":0", ":00080", ":59999", ":65499", ":65535", ":65536", ":"];
    const PATHS: &[&str] = &["", "", "", "/", "/2", "/9999", "/65536", "/main", "/main/", "/main/2", "/2/", "//", "?a"];
    let namespace = Namespace::new().await;
    let mut rng = fastrand::Rng::with_seed(6);
    let mut accepted = [0; 2];
    for round in 0..600 {
        let is_server = round % 3 != 0;
        let count = if is_server { rng.usize(1..=2) } else { 1 };
        let mut pick = |choices: &[&'static str]| *rng.choice(choices).unwrap();
        let hosts: Vec<_> = (0..count).map(|_| [pick(HOSTS), pick(PORTS)].concat()).collect();
        let scheme = pick(if is_server { SERVERS } else { &["http", "https"] });
        let url = format!("{scheme}://{}{}", hosts.join(","), pick(PATHS));
        let spec = if is_server { fleet(json!({"url": url})) } else { json!({"tracing": {"endpoint": url}}) };
        if let Ok(stored) = verdict(&namespace, &spec).await {
            assert_sidecar_accepts(stored).await;
            accepted[usize::from(is_server)] += 1;
        }
    }
    assert!(accepted.iter().all(|count| (30..180).contains(count)), "{accepted:?} is too one-sided a sample");
}
