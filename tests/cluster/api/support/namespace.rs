use ringcache_harness::eventually;
use serde_json::{Value, json};
use tokio::sync::{Mutex, MutexGuard};

use super::{Api, Pod, READY, app_pod, kubectl, merged, text};

/// A cluster has one webhook, one Lease and one CRD, so tests take turns.
static TURN: Mutex<()> = Mutex::const_new(());

/// A test's own namespace, and its turn with the cluster.
pub struct Namespace {
    pub api: Api,
    pub name: String,
    _turn: MutexGuard<'static, ()>,
}

impl Namespace {
    pub async fn new() -> Self {
        let _turn = TURN.lock().await;
        let api = Api::connect().await;
        let created = api.create("/api/v1/namespaces", json!({"metadata": {"generateName": "test-"}})).await;
        let namespace = Self { api, name: text(&created["metadata"]["name"]).to_owned(), _turn };
        let account = namespace.path("serviceaccounts/default");
        eventually("the default account", async || namespace.api.send("GET", &account, &Value::Null).await).await;
        namespace
    }

    /// The path of `resource` or `resource/name`.
    pub fn path(&self, rest: &str) -> String {
        let group = match rest.split('/').next() {
            Some("ringcachepolicies") => "apis/ringcache.io/v1alpha1",
            Some("networkpolicies") => "apis/networking.k8s.io/v1",
            Some("events") => "apis/events.k8s.io/v1",
            _ => "api/v1",
        };
        format!("/{group}/namespaces/{}/{rest}", self.name)
    }

    pub fn kubectl(&self, args: &[&str]) -> Result<String, String> {
        kubectl(&[&["--namespace", &self.name], args].concat())
    }

    /// A policy that selects the pods of [`app_pod`], unless `spec` has a selector.
    pub fn manifest(name: &str, mut spec: Value) -> Value {
        spec.as_object_mut().unwrap().entry("selector").or_insert(json!({"matchLabels": {"app": "web"}}));
        json!({"apiVersion": "ringcache.io/v1alpha1", "kind": "RingCachePolicy", "metadata": {"name": name}, "spec": spec})
    }

    /// Creates a policy, and waits until the controller has seen it.
    pub async fn add_policy(&self, name: &str, spec: Value) {
        self.api.create(&self.path("ringcachepolicies"), Self::manifest(name, spec)).await;
        self.until_policy(name, "a status", |_| true).await;
    }

    pub async fn edit_policy(&self, name: &str, spec: Value) {
        self.api.patch(&self.path(&format!("ringcachepolicies/{name}")), json!({"spec": spec})).await;
    }

    pub async fn until(&self, object: &str, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(&format!("{what} in {object}"), async || {
            let mut found = self.api.send("GET", &self.path(object), &Value::Null).await?;
            found["metadata"]["managedFields"].take();
            if holds(&found) { Ok(found) } else { Err(found.to_string()) }
        })
        .await
    }

    /// Waits for a status that describes the latest generation, and returns it.
    pub async fn until_policy(&self, name: &str, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        let is_current = |policy: &Value| policy["status"]["observedGeneration"] == policy["metadata"]["generation"];
        let object = format!("ringcachepolicies/{name}");
        self.until(&object, what, |policy| is_current(policy) && holds(&policy["status"])).await["status"].take()
    }

    /// Waits for a condition written as `Ready=True InForce`, and returns its message.
    pub async fn until_condition(&self, policy: &str, wanted: &str) -> String {
        let message = |status: &Value| {
            let found = status["conditions"].as_array()?.iter().find(|it| {
                format!("{}={} {}", text(&it["type"]), text(&it["status"]), text(&it["reason"])) == wanted
                    && it["observedGeneration"] == status["observedGeneration"]
            });
            Some(text(&found?["message"]).to_owned())
        };
        message(&self.until_policy(policy, wanted, |status| message(status).is_some()).await).unwrap()
    }

    /// Waits for a false condition and its Event. Unless it is Routed, it must also be why the policy is not Ready.
    pub async fn until_problem(&self, policy: &str, condition: &str, reason: &str) -> String {
        let message = self.until_condition(policy, &format!("{condition}=False {reason}")).await;
        if condition != "Routed" {
            self.until_condition(policy, &format!("Ready=False {reason}")).await;
        }
        let is_warning = |event: &Value| {
            event["type"] == "Warning" && event["reason"] == reason && event["regarding"]["name"] == policy
        };
        self.until("events", reason, |events| events["items"].as_array().unwrap().iter().any(is_warning)).await;
        message
    }

    /// Creates a pod once the webhook is answering for it.
    pub async fn admit(&self, name: &str, changes: Value) -> Value {
        let pod = merged(app_pod(name), changes);
        eventually("the webhook to mark the pod", async || {
            let preview = self.api.dry_run(&self.path("pods"), &pod).await?;
            let is_marked = preview["metadata"]["annotations"].to_string().contains("ringcache.io/");
            if is_marked { Ok(()) } else { Err(preview.to_string()) }
        })
        .await;
        self.api.create(&self.path("pods"), pod).await
    }

    pub async fn run_pod(&self, name: &str) -> Pod<'_> {
        Pod::run(self, &self.admit(name, json!({})).await).await
    }

    /// A policy named `web`, in force in a pod named `web-0`.
    pub async fn ready_pod(&self, spec: Value) -> Pod<'_> {
        self.add_policy("web", spec).await;
        let pod = self.run_pod("web-0").await;
        self.until_condition("web", READY).await;
        pod
    }
}

impl Drop for Namespace {
    /// The next test's controller would otherwise look after what is left.
    fn drop(&mut self) {
        self.kubectl(&["delete", "--raw", &self.path("ringcachepolicies")]).ok();
        self.kubectl(&["delete", "--raw", &self.path("pods")]).ok();
    }
}
