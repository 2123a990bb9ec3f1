//! Writes `docs/policy.md` from the CRD's schema.

use serde_json::Value;

const TEMPLATE: &str = include_str!("reference.md");

pub struct Field<'a> {
    pub path: String,
    pub schema: &'a Value,
    required: bool,
}

pub fn page(definition: &Value) -> String {
    let parts = &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"];
    let spec = fields("", &parts["spec"]).into_iter().map(|field| {
        let default = match &field.schema["default"] {
            _ if field.required => "required".to_owned(),
            Value::Null => String::new(),
            default => code(default),
        };
        format!("| `{}` | {} | {default} | {} |", field.path, kind(field.schema), meaning(field.schema))
    });
    let status = fields("", &parts["status"])
        .into_iter()
        .map(|field| format!("| `{}` | {} |", field.path, meaning(field.schema)));
    TEMPLATE
        .replace("{spec}", &spec.collect::<Vec<_>>().join("\n"))
        .replace("{status}", &status.collect::<Vec<_>>().join("\n"))
}

/// Every field under `schema`, each followed by its own. Required ones come first.
pub fn fields<'a>(prefix: &str, schema: &'a Value) -> Vec<Field<'a>> {
    let is_required = |name: &str| schema["required"].as_array().is_some_and(|names| names.contains(&name.into()));
    let mut children: Vec<_> = schema["properties"].as_object().into_iter().flatten().collect();
    children.sort_by_key(|(name, _)| (!is_required(name), *name));
    let mut found = Vec::new();
    for (name, child) in children {
        let path = format!("{prefix}{name}");
        found.push(Field { path: path.clone(), schema: child, required: is_required(name) });
        found.extend(fields(&format!("{path}."), child));
        found.extend(fields(&format!("{path}[]."), &child["items"]));
    }
    found
}

fn kind(schema: &Value) -> String {
    if let Some(choices) = schema["enum"].as_array() {
        return choices.iter().map(code).collect::<Vec<_>>().join(", ");
    }
    let rules = schema["x-kubernetes-validations"].to_string();
    if let Some(name) = ["size", "duration"].into_iter().find(|name| rules.contains(&format!("not a {name};"))) {
        return format!("[{name}](#values)");
    }
    let at_most = |keyword: &str| schema.get(keyword).map(|most| format!(", at most {most}")).unwrap_or_default();
    match schema["type"].as_str() {
        None => "integer or string".to_owned(),
        Some("integer") if schema["maximum"].is_number() => format!("{} to {}", schema["minimum"], schema["maximum"]),
        Some("array") => format!("list{}", at_most("maxItems")),
        Some("object") if schema["additionalProperties"].is_object() => format!("map{}", at_most("maxProperties")),
        Some(name) => name.to_owned(),
    }
}

fn meaning(schema: &Value) -> String {
    schema["description"].as_str().unwrap_or_default().replace('|', "\\|")
}

fn code(value: &Value) -> String {
    format!("`{}`", value.to_string().trim_matches('"'))
}
