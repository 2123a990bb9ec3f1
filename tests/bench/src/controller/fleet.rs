//! A namespace with one policy and its pods.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use k8s_openapi::api::core::v1::{Namespace, Pod};
use kube::api::{ApiResource, DynamicObject, GroupVersionKind, ListParams, Patch, PostParams, WatchEvent};
use kube::core::PartialObjectMeta;
use kube::{Api, Client, ResourceExt};
use serde_json::{Value, from_value, json};

use super::{PATIENCE, until};

const POD: &str = include_str!("../../templates/pod.json");
const POLICY: &str = "storefront";
const CONFIG: &str = "ringcache.io/config";
const CREATORS: usize = 4;

pub struct Fleet {
    size: u32,
    pods: Api<Pod>,
    metadata: Api<PartialObjectMeta<Pod>>,
    policies: Api<DynamicObject>,
}

impl Fleet {
    pub async fn create(client: &Client, size: u32) -> Result<Self> {
        let namespace = from_value(json!({"metadata": {"generateName": "bench-"}}))?;
        let namespace = Api::<Namespace>::all(client.clone()).create(&Default::default(), &namespace).await?.name_any();
        let kind = GroupVersionKind::gvk("ringcache.io", "v1alpha1", "RingCachePolicy");
        let resource = ApiResource::from_gvk_with_plural(&kind, "ringcachepolicies");
        let fleet = Self {
            size,
            pods: Api::namespaced(client.clone(), &namespace),
            metadata: Api::namespaced(client.clone(), &namespace),
            policies: Api::namespaced_with(client.clone(), &namespace, &resource),
        };
        let policy = DynamicObject::new(POLICY, &resource).data(json!({"spec": {"selector": {}}}));
        fleet.policies.create(&Default::default(), &policy).await?;

        let pod: Pod = serde_json::from_str(POD)?;
        let dry_run = PostParams { dry_run: true, ..Default::default() };
        until("the webhook to inject", async || {
            Ok(fleet.pods.create(&dry_run, &pod).await.ok().filter(|pod| pod.annotations().contains_key(CONFIG)))
        })
        .await?;
        stream::iter(0..size).map(|_| fleet.run_pod(&pod)).buffer_unordered(CREATORS).try_collect::<()>().await?;
        Ok(fleet)
    }

    /// Creates a pod, and gives it the status that a kubelet would.
    async fn run_pod(&self, pod: &Pod) -> Result<()> {
        let pod = self.pods.create(&Default::default(), pod).await?;
        ensure!(pod.annotations().contains_key(CONFIG), "the webhook missed {}", pod.name_any());
        let time = "2026-01-01T00:00:00Z";
        let running = |container: &Value| {
            let digest = "5b".repeat(32);
            json!([{
                "name": container["name"], "image": container["image"], "resources": container["resources"],
                "imageID": format!("registry.example/image@sha256:{digest}"),
                "containerID": format!("containerd://{digest}"),
                "ready": true, "started": true, "restartCount": 0, "state": {"running": {"startedAt": time}},
            }])
        };
        let conditions = ["PodScheduled", "PodReadyToStartContainers", "Initialized", "ContainersReady", "Ready"]
            .map(|kind| json!({"type": kind, "status": "True", "lastTransitionTime": time}));
        let spec = json!(pod.spec);
        let status = json!({"status": {
            "phase": "Running", "podIP": "127.0.0.1", "podIPs": [{"ip": "127.0.0.1"}], "startTime": time,
            "conditions": conditions,
            "containerStatuses": running(&spec["containers"][0]),
            "initContainerStatuses": running(&spec["initContainers"][0]),
        }});
        self.pods.patch_status(&pod.name_any(), &Default::default(), &Patch::Merge(status)).await?;
        Ok(())
    }

    /// The config of any one pod.
    pub async fn config(&self) -> Result<String> {
        let pods = self.metadata.list(&ListParams::default().limit(1)).await?;
        pods.items.first().and_then(|pod| pod.annotations().get(CONFIG).cloned()).context("no pod has a config")
    }

    /// Changes the policy, and returns how long it took for every pod's annotation to carry the change.
    pub async fn change(&self, spec: Value) -> Result<Duration> {
        let mut version = self.metadata.list(&ListParams::default().limit(1)).await?.metadata.resource_version;
        let started = Instant::now();
        let policy = self.policies.patch(POLICY, &Default::default(), &Patch::Merge(json!({"spec": spec}))).await?;
        let mut written = HashSet::new();
        while started.elapsed() < PATIENCE {
            let since = version.clone().unwrap_or_default();
            let mut events = self.metadata.watch(&Default::default(), &since).await?.boxed();
            while let Some(event) = events.try_next().await? {
                let pod = match event {
                    WatchEvent::Modified(pod) => pod,
                    WatchEvent::Error(error) => bail!("the watch on pods failed: {error}"),
                    _ => continue,
                };
                version = pod.resource_version();
                let config: Value = serde_json::from_str(pod.annotations().get(CONFIG).context("a config is gone")?)?;
                if config["policy"]["generation"].as_i64() == policy.metadata.generation {
                    written.insert(pod.name_any());
                }
                if written.len() == self.size as usize {
                    return Ok(started.elapsed());
                }
            }
        }
        bail!("only {} of {} pods got the change", written.len(), self.size)
    }

    pub async fn until_ready(&self) -> Result<()> {
        until("the policy to be Ready", async || {
            let policy = self.policies.get(POLICY).await?;
            let status = &policy.data["status"];
            let mut conditions = status["conditions"].as_array().into_iter().flatten();
            let is_ready = conditions.any(|condition| condition["type"] == "Ready" && condition["status"] == "True");
            let is_current = status["observedGeneration"].as_i64() == policy.metadata.generation;
            Ok((is_ready && is_current && status["updatedPods"] == self.size).then_some(()))
        })
        .await
    }

    pub async fn delete(self) -> Result<()> {
        self.policies.delete(POLICY, &Default::default()).await?;
        // One by one, because a request to delete thousands can time out.
        let pods = self.metadata.list(&Default::default()).await?;
        let delete = async |pod: &PartialObjectMeta<Pod>| {
            self.metadata.delete(&pod.name_any(), &Default::default()).await.map(drop)
        };
        Ok(stream::iter(&pods.items).map(delete).buffer_unordered(CREATORS).try_collect().await?)
    }
}
