//! The CustomResourceDefinition, made from the policy's types.

use kube::CustomResourceExt;
use serde_json::{Value, json};

use crate::policy::RingCachePolicy;

const HEADER: &str = "# Generated from the Rust types by `ringcache-controller crd`. Do not edit.\n";

pub fn yaml() -> String {
    let definition = definition();
    // JSON is YAML too.
    let text = serde_saphyr::to_string(&definition).unwrap_or_else(|_| format!("{definition:#}\n"));
    format!("{HEADER}{text}")
}

fn definition() -> Value {
    let mut definition = json!(RingCachePolicy::crd());
    let version = &mut definition["spec"]["versions"][0];
    version["additionalPrinterColumns"] = columns();
    let schema = &mut version["schema"]["openAPIV3Schema"];
    tidy(&mut schema["properties"]["spec"], true);
    // A default here would read as a report from the controller.
    tidy(&mut schema["properties"]["status"], false);
    definition.sort_all_objects();
    definition
}

fn columns() -> Value {
    let columns = [
        ("Capacity", "string", ".spec.capacity"),
        ("Slots", "integer", ".status.slotCount"),
        ("Selected", "integer", ".status.selectedPods"),
        ("Injected", "integer", ".status.injectedPods"),
        ("Updated", "integer", ".status.updatedPods"),
        ("Ready", "string", r#".status.conditions[?(@.type=="Ready")].status"#),
        ("Reason", "string", r#".status.conditions[?(@.type=="Ready")].reason"#),
        ("Age", "date", ".metadata.creationTimestamp"),
    ];
    columns.into_iter().map(|(name, kind, path)| json!({"name": name, "type": kind, "jsonPath": path})).collect()
}

/// Removes what is true of the Rust types but of no use to Kubernetes.
fn tidy(schema: &mut Value, keep_defaults: bool) {
    let Some(schema) = schema.as_object_mut() else { return };
    // The API server then drops a null, and the field takes its default.
    schema.remove("nullable");
    schema.retain(|keyword, value| match keyword.as_str() {
        "default" => keep_defaults && !value.is_null() && *value != json!([]) && *value != json!({}),
        // The API server warns of formats that it does not know.
        "format" => !value.as_str().is_some_and(|format| format.starts_with("uint")),
        _ => true,
    });
    for (keyword, value) in schema {
        match (keyword.as_str(), value) {
            ("description", Value::String(text)) => *text = text.replace('\n', " "),
            ("minimum" | "maximum", bound) => *bound = json!(bound.as_f64().map(|bound| bound as i64)),
            ("enum", Value::Array(choices)) => choices.retain(|choice| !choice.is_null()),
            ("properties", Value::Object(fields)) => fields.values_mut().for_each(|field| tidy(field, keep_defaults)),
            ("items" | "additionalProperties", inner) => tidy(inner, keep_defaults),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_yaml_reads_back_as_the_definition() {
        assert_eq!(serde_saphyr::from_str::<Value>(&yaml()).unwrap(), definition());
    }
}
