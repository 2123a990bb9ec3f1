//! Label selectors.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub type Labels = BTreeMap<String, String>;

const MAX_ITEMS: u32 = 64;
/// A prefix of 253 characters, a slash and a name of 63.
const MAX_KEY_LENGTH: u32 = 317;
const KEY: &str = "^([a-z0-9]([-a-z0-9.]*[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$";
const KEY_FIX: &str = "write a label's key, such as app or app.kubernetes.io/name";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-map-type" = "atomic"))]
pub struct Selector {
    /// Labels that a pod must have.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = MAX_ITEMS, "additionalProperties" = label_value()))]
    #[schemars(extend("x-kubernetes-validations" = [key_rule(format!("self.all(key, key.matches('{KEY}'))"))]))]
    pub match_labels: Labels,

    /// Requirements that a pod's labels must all meet.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_ITEMS))]
    pub match_expressions: Vec<Requirement>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(extend("x-kubernetes-validations" = values_fit_operator()))]
pub struct Requirement {
    /// The label.
    #[schemars(length(max = MAX_KEY_LENGTH))]
    #[schemars(extend("x-kubernetes-validations" = [key_rule(format!("self.matches('{KEY}')"))]))]
    pub key: String,

    /// In, NotIn, Exists or DoesNotExist.
    pub operator: Operator,

    /// The values for In and NotIn.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_ITEMS), extend("items" = label_value()))]
    pub values: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Operator {
    In,
    NotIn,
    Exists,
    DoesNotExist,
}

impl Selector {
    pub fn matches(&self, labels: &Labels) -> bool {
        self.match_labels.iter().all(|(key, value)| labels.get(key) == Some(value))
            && self.match_expressions.iter().all(|Requirement { key, operator, values }| {
                let listed = labels.get(key).map(|value| values.contains(value));
                match operator {
                    Operator::In => listed == Some(true),
                    Operator::NotIn => listed != Some(true),
                    Operator::Exists => listed.is_some(),
                    Operator::DoesNotExist => listed.is_none(),
                }
            })
    }
}

fn key_rule(rule: String) -> Value {
    json!({"rule": rule, "message": format!("no pod can have this label; {KEY_FIX}")})
}

fn label_value() -> Value {
    json!({
        "type": "string",
        "maxLength": 63,
        "x-kubernetes-validations": [{
            "rule": "self.matches('^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$')",
            "message": "no label can have this value; write one value in letters, digits, '-', '_' and '.'",
        }],
    })
}

fn values_fit_operator() -> Value {
    json!([
        {
            "rule": "!(self.operator in ['In', 'NotIn']) || has(self.values) && self.values.size() > 0",
            "message": "In and NotIn need values; list some, or use Exists or DoesNotExist",
        },
        {
            "rule": "self.operator in ['In', 'NotIn'] || !has(self.values) || self.values.size() == 0",
            "message": "Exists and DoesNotExist take no values; remove them, or use In or NotIn",
        },
    ])
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn operators_treat_a_missing_label_as_kubernetes_does() {
        let verdicts = |operator| {
            let requirement = json!({"key": "tier", "operator": operator, "values": ["web"]});
            let selector: Selector = from_value(json!({"matchExpressions": [requirement]})).unwrap();
            [json!({"tier": "web"}), json!({"tier": "db"}), json!({})]
                .map(|labels| selector.matches(&from_value(labels).unwrap()))
        };
        assert_eq!(verdicts("In"), [true, false, false]);
        assert_eq!(verdicts("NotIn"), [false, true, true]);
        assert_eq!(verdicts("Exists"), [true, true, false]);
        assert_eq!(verdicts("DoesNotExist"), [false, false, true]);
    }
}
