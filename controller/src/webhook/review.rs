//! The answer to an AdmissionReview. No pod is ever refused: without a sidecar it still serves.

use std::sync::Arc;

use k8s_openapi::ByteString;
use serde::Deserialize;
use serde_json::{Value, json};
use tracing::{info, warn};

use crate::inject::{Decision, Installation, inject};
use crate::policy::{Labels, Policy};

pub struct Answer {
    /// The label in the metrics.
    pub outcome: &'static str,
    pub body: Value,
    pub namespace: Option<String>,
    /// The one that selects the pod.
    pub policy: Option<String>,
}

#[derive(Deserialize)]
struct Review {
    request: Request,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Request {
    uid: String,
    kind: Kind,
    operation: String,
    sub_resource: Option<String>,
    /// The pod itself need not state one.
    namespace: Option<String>,
    #[serde(default)]
    object: Value,
}

#[derive(Deserialize)]
struct Kind {
    #[serde(default)]
    group: String,
    kind: String,
}

/// `None` if the body is not a review.
pub fn review(
    body: &[u8],
    policies_in: impl FnOnce(&str) -> Vec<Arc<Policy>>,
    installation: &Installation,
) -> Option<Answer> {
    let Review { request } = serde_json::from_slice(body).ok()?;
    let mut response = json!({"uid": request.uid, "allowed": true});
    let namespace = request.namespace.as_deref().unwrap_or_default();
    let policies = if request.creates_pod() { policies_in(namespace) } else { Vec::new() };
    let outcome = if policies.is_empty() {
        "unchanged"
    } else {
        mutate(&request.object, namespace, &policies, installation, &mut response)
    };
    let body = json!({"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview", "response": response});
    let labels = Labels::deserialize(&request.object["metadata"]["labels"]).unwrap_or_default();
    let policy = Policy::owner(&policies, &labels).map(|policy| policy.id.name.clone());
    let namespace = request.namespace.map(|name| format!("{name:.63}"));
    Some(Answer { outcome, body, namespace, policy })
}

impl Request {
    fn creates_pod(&self) -> bool {
        let is_pod = self.kind.group.is_empty() && self.kind.kind == "Pod" && self.object.is_object();
        is_pod && self.operation == "CREATE" && self.sub_resource.as_deref().is_none_or(str::is_empty)
    }
}

fn mutate(
    before: &Value,
    namespace: &str,
    policies: &[Arc<Policy>],
    installation: &Installation,
    response: &mut Value,
) -> &'static str {
    let name = ["name", "generateName"].iter().find_map(|key| before["metadata"][key].as_str()).unwrap_or_default();
    let pod = format!("{namespace:.63}/{name:.253}");
    let mut after = before.clone();
    let (outcome, problem) = match inject(&mut after, policies, installation) {
        Ok(Decision::Unchanged) => ("unchanged", None),
        Ok(Decision::Injected) => {
            info!(pod, "injected the sidecar");
            ("injected", None)
        }
        Ok(Decision::Skipped(skip)) => ("skipped", Some(skip.to_string())),
        Err(error) => ("invalid", Some(format!("it cannot be read ({:.200})", error.to_string()))),
    };
    if let Some(reason) = problem {
        warn!(pod, reason, "left a pod without the sidecar");
        response["warnings"] = json!([format!("ringcache left this pod without a cache: {reason}")]);
    }
    if after != *before {
        response["patchType"] = "JSONPatch".into();
        response["patch"] = json!(ByteString(json_patch::diff(before, &after).to_string().into_bytes()));
    }
    outcome
}

#[cfg(test)]
mod tests {
    use kube::api::DynamicObject;
    use serde_json::{from_slice, from_value};

    use super::*;

    fn pod() -> Value {
        let app = json!({"name": "app", "novelty": 1, "ports": [{"name": "http", "containerPort": 80}]});
        json!({"metadata": {"generateName": "web-"}, "spec": {"containers": [app]}})
    }

    fn creation(object: Value) -> Value {
        let kind = json!({"group": "", "version": "v1", "kind": "Pod"});
        json!({"uid": "42", "kind": kind, "operation": "CREATE", "namespace": "shop", "object": object})
    }

    /// Only the namespace `shop` has a policy.
    fn answer(body: &[u8]) -> Option<Answer> {
        let policy: DynamicObject = from_value(json!({"metadata": {"name": "all"}, "spec": {"selector": {}}})).unwrap();
        let policies = |namespace: &str| Vec::from_iter((namespace == "shop").then(|| Arc::new(policy.into())));
        review(body, policies, &Installation::default())
    }

    fn allowed(request: Value) -> (&'static str, Value) {
        let Answer { outcome, body, .. } = answer(json!({"request": request}).to_string().as_bytes()).unwrap();
        assert_eq!((&body["response"]["uid"], &body["response"]["allowed"]), (&json!("42"), &json!(true)));
        (outcome, body["response"].clone())
    }

    fn patched(mut pod: Value, response: &Value) -> Value {
        let ByteString(patch) = from_value(response["patch"].clone()).unwrap();
        json_patch::patch(&mut pod, &from_slice::<json_patch::Patch>(&patch).unwrap()).unwrap();
        pod
    }

    #[test]
    fn the_patch_adds_the_sidecar_and_a_second_call_has_none() {
        let (outcome, response) = allowed(creation(pod()));
        assert_eq!(outcome, "injected");
        let pod = patched(pod(), &response);
        assert_eq!(pod["spec"]["initContainers"][0]["name"], "ringcache");
        assert_eq!(pod["spec"]["containers"][0]["novelty"], 1);
        assert_eq!(allowed(creation(pod)), ("unchanged", json!({"uid": "42", "allowed": true})));
    }

    #[test]
    fn a_skipped_pod_gets_a_warning_and_an_annotation() {
        let mut pod = pod();
        pod["spec"]["hostNetwork"] = true.into();
        let (outcome, response) = allowed(creation(pod.clone()));
        assert_eq!(outcome, "skipped");
        assert!(response["warnings"][0].as_str().unwrap().contains("hostNetwork"));
        assert!(patched(pod, &response)["metadata"]["annotations"]["ringcache.io/skipped"].is_string());
    }

    #[test]
    fn only_a_new_pod_in_the_namespace_of_a_policy_is_changed() {
        let others = [
            ("operation", json!("UPDATE")),
            ("subResource", json!("binding")),
            ("kind", json!({"group": "example.com", "kind": "Pod"})),
            ("namespace", json!("other")),
            ("object", json!([])),
            ("object", Value::Null),
        ];
        for (key, value) in others {
            let mut request = creation(pod());
            request[key] = value;
            assert_eq!(allowed(request), ("unchanged", json!({"uid": "42", "allowed": true})), "{key}");
        }
    }

    #[test]
    fn a_pod_with_any_part_of_the_wrong_type_is_still_allowed() {
        let parts = "metadata metadata/labels metadata/annotations spec spec/volumes spec/initContainers spec/containers \
                     spec/containers/0 spec/containers/0/lifecycle spec/containers/0/ports spec/containers/0/ports/0";
        for part in parts.split_whitespace() {
            for value in [json!(null), json!(7), json!("text"), json!([]), json!([[]]), json!([null]), json!({})] {
                let mut pod = pod();
                let patch = json!([{"op": "add", "path": format!("/{part}"), "value": value}]);
                json_patch::patch(&mut pod, &from_value::<json_patch::Patch>(patch).unwrap()).unwrap();
                allowed(creation(pod));
            }
        }
    }

    #[test]
    fn a_body_that_is_no_review_has_no_answer() {
        let deep = format!(r#"{{"request":{{"object":{}"#, "[".repeat(100_000));
        for body in ["", "null", "{}", r#"{"request":{}}"#, &deep] {
            assert!(answer(body.as_bytes()).is_none(), "{body:.20}");
        }
    }
}
