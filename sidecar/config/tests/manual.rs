//! Keeps `docs/configuration.md` true.

use ringcache_config::{Config, Settings};

const PAGE: &str = include_str!("../../../docs/configuration.md");

#[test]
fn every_setting_has_a_row_with_its_default() {
    let schema = schemars::schema_for!(Settings);
    let settings = schema.as_value()["properties"].as_object().unwrap();
    assert!(settings.contains_key("capacity"));
    for (key, setting) in settings {
        let row = match setting.get("default").filter(|default| !default.is_null()) {
            Some(default) => format!("| `{key}` | `{}` |", default.to_string().trim_matches('"')),
            None => format!("| `{key}` |"),
        };
        assert!(PAGE.lines().any(|line| line.starts_with(&row)), "docs/configuration.md needs the row {row}");
    }
}

#[test]
fn every_yaml_example_is_a_good_config() {
    let examples: Vec<_> = PAGE.split("```yaml").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(!examples.is_empty());
    for example in examples {
        Config::parse(example.as_bytes()).unwrap();
    }
}
