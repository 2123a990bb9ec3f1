//! Guesses what the writer of an unknown key meant.

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;

use crate::key_path::{KeyPath, Step};

/// The cause and fix for a key that `T` does not have.
pub(crate) fn explain<T: JsonSchema>(path: &KeyPath) -> String {
    let Some((Step::Key(key), parent)) = path.0.split_last() else { return "unknown key; remove it".to_owned() };
    if parent.is_empty()
        && let Some(home) = home_elsewhere(key)
    {
        return format!("not a key of the config file; {home}");
    }
    let known = keys_under::<T>(parent);
    match nearest(key, &known) {
        Some(meant) => format!("unknown key; did you mean `{meant}`?"),
        None => format!("unknown key; remove it or use one of {}", known.join(", ")),
    }
}

fn home_elsewhere(key: &str) -> Option<String> {
    match key {
        "upstream" | "listen" | "threads" => Some(format!("pass the flag `--{key}` instead")),
        "selector" | "port" | "tls" | "sidecar" => {
            Some("it belongs in a RingCachePolicy, so remove it here".to_owned())
        }
        "spec" => Some("remove this line and move the keys under it to the top level".to_owned()),
        _ => None,
    }
}

/// Taken from the schema, so that a new setting needs no second list.
fn keys_under<T: JsonSchema>(parent: &[Step]) -> Vec<String> {
    let generator = SchemaSettings::openapi3().with(|settings| settings.inline_subschemas = true).into_generator();
    let schema = generator.into_root_schema_for::<T>();
    let node = parent.iter().fold(schema.as_value(), |node, step| match step {
        Step::Key(key) => &node["properties"][key],
        Step::Index(_) => &node["items"],
    });
    node["properties"].as_object().map(|keys| keys.keys().cloned().collect()).unwrap_or_default()
}

fn nearest<'a>(key: &str, known: &'a [String]) -> Option<&'a String> {
    let typed: String = key.chars().filter(|c| c.is_alphanumeric()).take(64).flat_map(char::to_lowercase).collect();
    let ranked = known.iter().filter_map(|name| {
        let folded = name.to_lowercase();
        let distance = strsim::damerau_levenshtein(&typed, &folded);
        let is_part = typed.len() >= 3 && folded.contains(&typed);
        (distance <= folded.len() / 3 || is_part).then_some((distance, name))
    });
    ranked.min().map(|(_, name)| name)
}

#[cfg(test)]
mod tests {
    use serde::Serialize;

    use super::*;

    #[derive(Serialize, JsonSchema)]
    struct Outer {
        rules: Option<Vec<Inner>>,
    }

    #[derive(Serialize, JsonSchema)]
    struct Inner {
        prefix: String,
    }

    #[test]
    fn a_key_inside_a_list_is_compared_with_its_own_siblings() {
        let path = KeyPath::top("rules").then(Step::Index(2)).then(Step::Key("prefx".into()));
        assert_eq!(path.to_string(), "rules[2].prefx");
        assert_eq!(explain::<Outer>(&path), "unknown key; did you mean `prefix`?");
    }
}
