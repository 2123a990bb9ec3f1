//! Rules as people and the controller write them.

use ringcache_config::Config;

#[test]
fn a_mistake_in_a_rule_is_named_with_its_line_key_and_fix() {
    for (rule, line, key, fix) in [
        ("forceTLL: 1h", 3, ".forceTLL", "did you mean `forceTTL`?"),
        ("match:\n      paht: /a", 4, ".match.paht", "did you mean `path`?"),
        ("key:\n      dropquery: [a]", 4, ".key.dropquery", "did you mean `dropQuery`?"),
        ("match:\n      path: static/*", 4, ".match.path", "start it with / or *"),
        ("match: {path: '/a?b=1'}", 3, ".match.path", "leave out spaces and the query"),
        ("match: {host: 'a.test:80'}", 3, ".match.host", "no scheme, port or path"),
        ("match: {cookie: a=1}", 3, ".match.cookie", "no space, value"),
        (
            "writes:\n      invalidatePaths:\n      - /a\n      - /*/b",
            6,
            ".writes.invalidatePaths[1]",
            "only at the end",
        ),
        ("key:\n      dropQuery: utm_*", 4, ".key.dropQuery", "write `[a, b]`"),
        ("key:\n      cookies:", 4, ".key.cookies", "write `[a, b]`"),
        ("match:\n    forceTTL: 1h", 3, ".match", "indent its keys"),
        ("match:\n      path:", 4, ".match.path", "such as `/static/*`"),
        ("match: /a", 3, ".match", "write `{key: value}`"),
        ("match: [a.test]", 3, ".match", "write `{key: value}`"),
        ("maxTTL:", 3, ".maxTTL", "the value is missing"),
        ("bypass", 3, "", "write keys with values"),
    ] {
        let error = Config::parse(format!("rules:\n  - bypass: false\n  - {rule}\n").as_bytes()).expect_err(rule);
        assert_eq!((error.line, error.key.clone()), (Some(line), Some(format!("rules[1]{key}"))), "{error}");
        assert!(error.message.contains(fix), "{error}");
    }
}

#[test]
fn a_rule_from_a_newer_controller_becomes_a_bypass_and_leaves_the_others_alone() {
    for (rule, unknown) in [
        (r#"{"forceTTL": "1h", "bypass": false, "novel": 1}"#, "rules[1].novel"),
        (r#"{"forceTTL": "1h", "match": {"novel": 1}}"#, "rules[1].match.novel"),
        (r#"{"forceTTL": "1h", "key": {"novel": 1}}"#, "rules[1].key.novel"),
    ] {
        let policy = r#"{"name": "web", "uid": "1", "generation": 1}"#;
        let file = format!(r#"{{"policy": {policy}, "rules": [{{"maxTTL": "1m"}}, {rule}]}}"#);
        let config = Config::parse(file.as_bytes()).unwrap();
        let bypasses: Vec<_> = config.settings.rules.iter().map(|rule| rule.bypass).collect();
        assert_eq!(bypasses, [None, Some(true)]);
        assert_eq!(config.ignored, [unknown]);
    }
}

#[test]
fn every_example_in_the_manual_parses_and_survives_a_round_trip_through_json() {
    let page = include_str!("../../../docs/rules.md");
    let examples: Vec<_> = page.split("```yaml").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(!examples.is_empty());
    for example in examples {
        let settings = Config::parse(example.as_bytes()).unwrap_or_else(|error| panic!("{example}{error}")).settings;
        assert!(!settings.rules.is_empty(), "{example}");
        assert_eq!(Config::parse(&serde_json::to_vec(&settings).unwrap()).unwrap().settings, settings);
    }
}
