//! Config files as people and the controller write them.

use std::time::Duration;

use ringcache_config::{Config, ConfigError, Eviction, Period, PolicyRef, SetCookie, Settings, Size};

const EVERY_KEY: &str = "\
# Größe
enabled: true
capacity: 128Mi
slotCount: 5000
maxEntrySize: 1MB
eviction: FIFO
defaultTTL: 1h30m
heuristicFreshness: true
setCookie: Strip
staleIfError: 5m
maxFollowers: 100
followerTimeout: 250ms
appTimeout: 10s
maxVariants: 8
";

fn settings(file: impl AsRef<[u8]>) -> Settings {
    Config::parse(file.as_ref()).unwrap().settings
}

fn refusal(file: impl AsRef<[u8]>) -> ConfigError {
    Config::parse(file.as_ref()).unwrap_err()
}

#[test]
fn an_empty_mapping_gives_the_defaults() {
    let defaults = settings("{}");
    assert_eq!(defaults, Settings::default());
    assert!(defaults.enabled);
    assert_eq!((defaults.capacity_bytes(), defaults.slots(), defaults.max_entry_bytes()), (64 << 20, 65_536, 16 << 20));
}

#[test]
fn every_key_is_read_and_survives_a_round_trip_through_json() {
    let read = settings(EVERY_KEY);
    assert_eq!((read.capacity_bytes(), read.slots(), read.max_entry_bytes()), (128 << 20, 5000, 1_000_000));
    assert_eq!((read.eviction, read.set_cookie, read.heuristic_freshness), (Eviction::Fifo, SetCookie::Strip, true));
    assert_eq!((read.follower_limit(), read.variant_limit()), (100, 8));
    assert_eq!(read.follower_timeout.get(), Duration::from_millis(250));
    let periods = [read.default_ttl, read.stale_if_error, read.app_timeout];
    assert_eq!(periods, [5400, 300, 10].map(|seconds| Some(Period::from_secs(seconds))));
    assert_eq!(settings(serde_json::to_vec_pretty(&read).unwrap()), read);
}

#[test]
fn settings_can_be_flattened_into_a_larger_struct() {
    #[derive(serde::Deserialize)]
    struct Spec {
        port: u16,
        #[serde(flatten)]
        settings: Settings,
    }
    let spec: Spec = serde_json::from_str(r#"{"port": 80, "capacity": 1048576, "slotCount": 7}"#).unwrap();
    assert_eq!((spec.port, spec.settings.capacity_bytes(), spec.settings.slots()), (80, 1 << 20, 7));
}

#[test]
fn text_in_json_is_read_as_written_whatever_its_characters() {
    for character in "\0\u{7F}\u{85}\u{9F}\u{A0}é\u{2028}\u{FEFF}\u{FFFD}\u{FFFF}\u{1F600}".chars() {
        let version = format!("v {character} 1");
        let file = serde_json::json!({"cacheVersion": version}).to_string();
        assert_eq!(settings(file).cache_version, Some(version));
    }
}

#[test]
fn the_way_a_file_was_saved_does_not_change_its_meaning() {
    let expected = settings(EVERY_KEY);
    for mark in ["", "\u{FEFF}"] {
        for newline in ["\n", "\r\n", "\r"] {
            let text = format!("{mark}{}", EVERY_KEY.replace('\n', newline));
            assert_eq!(settings(&text), expected);
            for order in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_eq!(settings(text.encode_utf16().flat_map(order).collect::<Vec<_>>()), expected);
            }
        }
    }
    assert_eq!(settings(b"# Gr\xF6\xDFe\ncapacity: 1Mi").capacity_bytes(), 1 << 20);
    assert_eq!(settings("{\n\t\"capacity\": \"1Mi\"\n}").capacity_bytes(), 1 << 20);
}

#[test]
fn sizes_are_read_in_their_usual_spellings() {
    for (text, bytes) in [
        ("64Mi", 64 << 20),
        ("64MiB", 64 << 20),
        ("64 MiB", 64 << 20),
        ("64mib", 64 << 20),
        ("64MB", 64_000_000),
        ("64M", 64_000_000),
        ("1.5Gi", 3 << 29),
        ("100k", 100_000),
        ("1e6", 1_000_000),
        ("1048576", 1 << 20),
        ("'1048576'", 1 << 20),
    ] {
        assert_eq!(settings(format!("capacity: {text}")).capacity.bytes(), bytes, "{text}");
    }
}

#[test]
fn quotes_case_and_the_snake_case_alias_are_accepted() {
    let read = settings("slot_count: '12'\nenabled: 'false'\neviction: s3-fifo\nsetCookie: share\ndefaultTTL:");
    assert_eq!((read.slots(), read.enabled, read.default_ttl), (12, false, None));
    assert_eq!((read.eviction, read.set_cookie), (Eviction::S3Fifo, SetCookie::Share));
}

#[test]
fn an_entry_is_never_larger_than_the_capacity() {
    assert_eq!(settings("capacity: 1Mi\nmaxEntrySize: 1Gi").max_entry_bytes(), 1 << 20);
}

#[test]
fn a_bad_setting_is_reported_with_its_line_key_and_fix() {
    for (setting, words) in [
        ("capacity: 64m", "write `64Mi`"),
        ("capacity: 0", "`enabled: false`"),
        ("capacity: 64", "64 bytes is too small"),
        ("capacity: 2Ti", "from 64Ki to 1Ti"),
        ("capacity: -1", "positive number"),
        ("capacity: 1,5Gi", "not a size"),
        ("capacity:", "missing"),
        ("capacity: [1]", "a list"),
        ("maxEntrySize: 1.5", "add a unit"),
        ("slotCount: 0", "from 1 to 100000000"),
        ("slot_count: 50k", "plain digits"),
        ("maxFollowers: 0", "does not mean unlimited"),
        ("maxVariants: 1025", "from 1 to 1024"),
        ("defaultTTL: 60", "write `60s`"),
        ("defaultTTL: 0s", "remove the key"),
        ("appTimeout: 0", "remove the key"),
        ("staleIfError: 1M", "not a duration"),
        ("followerTimeout: 99999d", "at most `3650d`"),
        ("eviction: LRU", "`S3FIFO` or `FIFO`"),
        ("heuristicFreshness: maybe", "`true` or `false`"),
        ("capcity: 1Mi", "did you mean `capacity`"),
        ("default_ttl: 1s", "did you mean `defaultTTL`"),
        ("ttl: 1s", "did you mean `defaultTTL`"),
        ("colour: red", "use one of"),
        ("upstream: localhost", "`--upstream`"),
        ("sidecar: {port: 8000}", "belongs in a RingCachePolicy"),
        ("policy: LRU", "`eviction`"),
        ("enabled: false", "set twice"),
    ] {
        let error = refusal(format!("# tuned\r\nenabled: true\r\n{setting}\r\nsetCookie: Bypass\r\n"));
        assert_eq!((error.line, error.key.as_deref()), (Some(3), setting.split(':').next()), "{error}");
        assert!(error.message.contains(words), "{error}");
    }
}

#[test]
fn a_file_that_is_not_a_config_is_explained() {
    for (file, words) in [
        (&b""[..], "write `{}`"),
        (b"# capacity: 1Mi\n", "write `{}`"),
        (b"\xEF\xBB\xBF---\n", "write `{}`"),
        (b"capacity:64Mi", "space after the colon"),
        (b"capacity: 1Mi\n\tslotCount: 5", "line 2: the line is indented with a tab"),
        (b"capacity:\xC2\xA01Mi", "line 1: the line has a no-break space"),
        (b"{\n\t// small\n\t\"capacity\": \"1Mi\"\n}", "line 2: `//` does not start a comment"),
        (b"```yaml\ncapacity: 1Mi\n```", "line 1: the line is a Markdown code fence"),
        (b"appTimeout: .inf", "not a finite number"),
        (b"policy:\n\tname: a\n", "line 2: the line is indented with a tab"),
        (b"{\"capacity\": \"1Mi\"", "not valid YAML or JSON"),
        (b"capacity: 1Mi\n---\ncapacity: 2Mi", "several YAML documents"),
        (b"slotCount: 1\nslot_count: 2", "line 2: slot_count: the key is set twice"),
        (b"apiVersion: ringcache.io/v1alpha1\nkind: RingCachePolicy\nspec: {}", "kubectl apply"),
        (b"capacity: 1Mi\n\0slotCount: 5", "not text"),
        (b"capacity: 64\xA0Mi", "UTF-8"),
        (b"\xFF\xFEc\0a", "damaged"),
        (&[b'['; 10_000], "not valid YAML or JSON"),
        (&vec![b'#'; Config::MAX_BYTES + 1], "larger than 1 MiB"),
    ] {
        let error = refusal(file).to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn a_newer_controllers_keys_are_listed_and_ignored() {
    let file = r#"{"policy": {"name": "shop", "uid": "u", "generation": 3, "hash": 1}, "capacity": "1Mi", "x": [1]}"#;
    let config = Config::parse(file.as_bytes()).unwrap();
    assert_eq!(config.policy, Some(PolicyRef { name: "shop".into(), uid: "u".into(), generation: 3 }));
    assert_eq!(config.ignored, ["policy.hash", "x"]);
    assert_eq!(config.settings.capacity_bytes(), 1 << 20);
    assert_eq!(refusal(file.replace("1Mi", "0")).key.as_deref(), Some("capacity"));
}

#[test]
fn a_file_is_read_from_disk_and_a_missing_one_is_explained() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("config.yaml");
    assert!(Config::read(&path).unwrap_err().message.contains("correct the path"));
    std::fs::write(&path, EVERY_KEY).unwrap();
    assert_eq!(Config::read(&path).unwrap().settings, settings(EVERY_KEY));
}

#[test]
fn sizes_and_periods_read_back_as_they_display() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let size = Size::from_bytes(random.u64(1..5000) * [1, 1000, 1 << 20, 1 << 40][random.usize(..4)]);
        assert_eq!(size.to_string().parse(), Ok(size));
        let period = Period::from_secs(random.u64(1..3000) * [1, 60, 86_400][random.usize(..3)]);
        assert_eq!(period.to_string().parse(), Ok(period));
    }
}

#[test]
fn a_damaged_file_gives_sound_settings_or_a_one_line_error_and_never_a_panic() {
    let pieces: Vec<_> =
        "\n|\t|\0|\x1b|: |- |&a |*a|<<: |!!binary |? |[|{|\"|\\n|.|0|é|\u{2028}|1e999|99999999999999999999"
            .split('|')
            .collect();
    let mut random = fastrand::Rng::with_seed(2);
    let mut accepted = 0;
    for _ in 0..3000 {
        let mut file = EVERY_KEY.as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let start = random.usize(..file.len());
            let end = file.len().min(start + random.usize(..6));
            let piece = if random.u8(..4) == 0 { &[random.u8(..)] } else { random.choice(&pieces).unwrap().as_bytes() };
            file.splice(start..end, piece.iter().copied());
        }
        match Config::parse(&file) {
            Ok(Config { settings, .. }) => {
                accepted += 1;
                assert!(settings.slots() > 0 && (1..=settings.capacity_bytes()).contains(&settings.max_entry_bytes()));
            }
            Err(error) => assert!(!error.to_string().contains(char::is_control), "{error:?}"),
        }
    }
    assert!((1..3000).contains(&accepted));
}
