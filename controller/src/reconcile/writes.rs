//! Every write that the reconciler makes to the API server.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use k8s_openapi::api::core::v1::{ObjectReference, Pod};
use kube::api::{ApiResource, DynamicObject, Patch, PatchParams};
use kube::runtime::events::{Event, EventType, Recorder, Reporter};
use kube::{Api, Client, Resource};
use serde_json::json;

use crate::cluster::{Cluster, PodView, View};
use crate::metrics::Metrics;
use crate::policy::{Condition, Policy, RingCachePolicy, Status};
use crate::spans::PassSpan;
use crate::{MANAGER, inject, names};

const TIMEOUT: Duration = Duration::from_secs(15);

pub struct WriteError {
    pub message: String,
    /// Whether the same write is bound to fail again.
    pub invalid: bool,
}

/// What the writes of all passes share.
pub struct Writer {
    client: Client,
    cluster: Arc<Cluster>,
    metrics: Arc<Metrics>,
    recorder: Recorder,
    params: PatchParams,
}

/// The writes of one pass. Each patch names the object's UID, so that it cannot land on a successor of the same name.
pub struct Writes<'a> {
    writer: &'a Writer,
    span: &'a PassSpan,
    count: AtomicU32,
}

impl Writer {
    pub fn new(client: Client, cluster: Arc<Cluster>, metrics: Arc<Metrics>, identity: String) -> Self {
        let recorder = Recorder::new(client.clone(), Reporter { controller: MANAGER.into(), instance: Some(identity) });
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        Self { client, cluster, metrics, recorder, params }
    }

    pub fn within<'a>(&'a self, span: &'a PassSpan) -> Writes<'a> {
        Writes { writer: self, span, count: AtomicU32::new(0) }
    }
}

impl Writes<'_> {
    /// Including those that failed.
    pub fn count(&self) -> u32 {
        self.count.load(Relaxed)
    }

    pub async fn config(&self, namespace: &str, pod: &PodView, config: &str) -> Result<(), WriteError> {
        let patch = Patch::Merge(json!({"metadata": {"uid": pod.uid, "annotations": {names::CONFIG: config}}}));
        let pods = Api::<Pod>::namespaced(self.writer.client.clone(), namespace);
        self.write::<PodView>("config", &pod.name, pods.patch(&pod.name, &self.writer.params, &patch)).await
    }

    pub async fn resize(&self, namespace: &str, pod: &PodView, mebibytes: u64) -> Result<(), WriteError> {
        let sidecar = json!({"name": names::CONTAINER, "resources": inject::memory(mebibytes)});
        let patch = Patch::Strategic(json!({"metadata": {"uid": pod.uid}, "spec": {"initContainers": [sidecar]}}));
        let pods = Api::<Pod>::namespaced(self.writer.client.clone(), namespace);
        self.write::<PodView>(
            "resize",
            &pod.name,
            pods.patch_subresource("resize", &pod.name, &self.writer.params, &patch),
        )
        .await
    }

    pub async fn status(&self, namespace: &str, policy: &Policy, status: &Status) -> Result<(), WriteError> {
        let patch = Patch::Merge(json!({"metadata": {"uid": policy.id.uid}, "status": status}));
        let resource = ApiResource::erase::<RingCachePolicy>(&());
        let policies = Api::<DynamicObject>::namespaced_with(self.writer.client.clone(), namespace, &resource);
        self.write::<Policy>(
            "status",
            &policy.id.name,
            policies.patch_status(&policy.id.name, &self.writer.params, &patch),
        )
        .await
    }

    /// An Event that is lost is not sent again: the condition says the same.
    pub async fn warn(&self, namespace: &str, policy: &Policy, problem: &Condition) {
        let event = Event {
            type_: EventType::Warning,
            reason: problem.reason.clone(),
            note: Some(problem.message.clone()),
            action: "Reconcile".into(),
            secondary: None,
        };
        let regarding = ObjectReference {
            api_version: Some(RingCachePolicy::api_version(&()).into()),
            kind: Some(RingCachePolicy::kind(&()).into()),
            namespace: Some(namespace.into()),
            name: Some(policy.id.name.clone()),
            uid: Some(policy.id.uid.clone()),
            ..ObjectReference::default()
        };
        let _ = self.call("event", &policy.id.name, self.writer.recorder.publish(&event, &regarding)).await;
    }

    async fn write<V: View>(
        &self,
        what: &'static str,
        name: &str,
        patch: impl Future<Output = kube::Result<V::Object>>,
    ) -> Result<(), WriteError> {
        if let Some(object) = self.call(what, name, patch).await? {
            self.writer.cluster.record::<V>(object);
        }
        Ok(())
    }

    /// `None` if the object has gone meanwhile, which is no failure.
    async fn call<T>(
        &self,
        what: &'static str,
        name: &str,
        call: impl Future<Output = kube::Result<T>>,
    ) -> Result<Option<T>, WriteError> {
        self.writer.metrics.wrote(what);
        self.count.fetch_add(1, Relaxed);
        let span = self.span.write(what, name);
        let (message, invalid) = match tokio::time::timeout(TIMEOUT, call).await {
            Ok(Ok(answer)) => return Ok(Some(answer)),
            Ok(Err(kube::Error::Api(status))) => match status.code {
                // Without the name, what is missing is the subresource.
                404 if status.details.is_some_and(|details| details.name == name) => return Ok(None),
                code => (status.message, what == "resize" && matches!(code, 404 | 422)),
            },
            Ok(Err(error)) => (error.to_string(), false),
            Err(_) => ("the API server did not answer in time".into(), false),
        };
        span.fail();
        tracing::warn!(what, name, error = message, "a write failed");
        Err(WriteError { message, invalid })
    }
}
