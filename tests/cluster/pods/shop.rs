//! The app that most steps share: two replicas behind a Service, with a policy and TLS.

use std::cell::RefCell;

use rcgen::{CertificateParams, KeyPair};
use serde_json::{Value, json};

use crate::cluster::{Cluster, Pod, SYSTEM};
use crate::manifests::{self, APP_PORT};
use crate::steps::{check, eventually};
use crate::traffic::{CLIENT, Reply};

/// Not `shop`, which the chart's example takes.
pub const NAME: &str = "test-shop";
pub const POLICY: &str = "ringcachepolicy/test-shop";
const SECRET: &str = "test-shop-tls";
const SIDECAR_PORT: u16 = 10_000;
pub const ADMIN_PORT: u16 = 10_001;

pub struct Shop<'a> {
    pub cluster: &'a Cluster,
    /// The policy's spec, as last applied.
    spec: RefCell<Value>,
    /// The one in the Secret, as PEM.
    certificate: RefCell<String>,
}

impl<'a> Shop<'a> {
    pub async fn open(cluster: &'a Cluster) -> Self {
        let spec = json!({"capacity": "32Mi", "slotCount": 1000, "tls": {"secretName": SECRET}});
        let shop = Self { cluster, spec: spec.into(), certificate: RefCell::default() };
        shop.issue_certificate().await;
        shop.apply_policy(json!({})).await;
        cluster.await_injection(NAME).await;
        let deployment = manifests::deployment(NAME, &cluster.testpod_image);
        cluster.apply(&manifests::list(&[manifests::service(NAME), deployment])).await;
        cluster.await_rollout(NAME).await;
        assert!(shop.pods().await.iter().all(Pod::has_sidecar), "a pod has no sidecar");
        shop.await_counts().await;
        cluster.await_ready(POLICY).await;
        for pod in shop.pods().await {
            let from_pod = |reply: &Reply| reply.pod.as_deref() == Some(pod.name());
            cluster.await_reply("the Service to reach each pod", &format!("http://{NAME}/"), from_pod).await;
        }
        shop
    }

    /// Changes these fields of the spec, keeps the rest, and returns the policy's generation.
    pub async fn apply_policy(&self, changes: Value) -> Value {
        for (field, value) in changes.as_object().expect("fields") {
            self.spec.borrow_mut()[field] = value.clone();
        }
        let policy = manifests::policy(NAME, self.spec.borrow().clone());
        let applied = self.cluster.kubectl(&["apply", "-f", "-", "-o", "json"]).input(policy.to_string()).json().await;
        applied["metadata"]["generation"].clone()
    }

    /// Puts a new self-signed certificate in the Secret.
    pub async fn issue_certificate(&self) {
        let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).expect("a key");
        let params = CertificateParams::new([NAME.to_owned()]).expect("a valid name");
        let certificate = params.self_signed(&key).expect("a certificate").pem();
        self.cluster.apply(&manifests::tls_secret(SECRET, &certificate, &key.serialize_pem())).await;
        self.certificate.replace(certificate);
    }

    /// The client's flag for trusting the Secret's present certificate and no other.
    pub fn trust(&self) -> String {
        format!("--trust={}", self.certificate.borrow())
    }

    pub async fn pods(&self) -> Vec<Pod> {
        let pods = self.cluster.pods(&self.cluster.namespace, &format!("app={NAME}")).await;
        assert_eq!(pods.len(), 2, "the app has two replicas");
        pods
    }

    pub async fn status(&self, pod: &Pod) -> Value {
        self.cluster.ask(pod, ADMIN_PORT, "/status").await
    }

    /// How often the pod's app was asked for `path`.
    pub async fn count(&self, pod: &Pod, path: &str) -> u64 {
        self.cluster.ask(pod, APP_PORT, "/counts").await[path].as_u64().unwrap_or(0)
    }

    pub async fn await_counts(&self) {
        eventually("the policy to count two pods", async || {
            let status = &self.cluster.get(&[POLICY]).await["status"];
            check(["selectedPods", "injectedPods", "updatedPods"].iter().all(|count| status[count] == 2), status)
        })
        .await;
    }

    /// Requires that these are still the app's pods, and that none of their containers has ever ended.
    pub async fn assert_never_restarted(&self, before: &[Pod]) {
        for (before, now) in before.iter().zip(self.pods().await) {
            assert_eq!(now.name(), before.name());
            assert_eq!(now.containers().count(), 2);
            for container in now.containers() {
                assert!(container["restartCount"] == 0 && container["state"]["running"].is_object(), "{container}");
            }
        }
    }
}

impl Cluster {
    /// Installs the chart, and starts the client in the suite's namespace.
    pub async fn set_up(&self) {
        let start_client = async {
            self.apply(&manifests::namespace(&self.namespace)).await;
            eventually("the namespace's account", async || {
                self.kubectl(&["get", "serviceaccount", "default"]).try_run().await
            })
            .await;
            self.apply(&manifests::pod(CLIENT, &self.testpod_image)).await;
            self.await_ready(&format!("pod/{CLIENT}")).await;
        };
        // So that the chart's own pods have to be restricted too.
        self.apply(&manifests::namespace(SYSTEM)).await;
        tokio::join!(self.install(), start_client);
    }

    /// Waits until a pod labelled `app: NAME` would get a sidecar: the webhook learns of a policy a moment late.
    pub async fn await_injection(&self, name: &str) {
        let pod = manifests::pod(name, &self.testpod_image).to_string();
        eventually("the webhook to inject", async || {
            let dry_run = self.kubectl(&["create", "--dry-run=server", "-f", "-", "-o", "json"]);
            check(Pod(dry_run.input(pod.clone()).json().await).has_sidecar(), "the pod got no sidecar")
        })
        .await;
    }
}

/// The URL of `path` through one pod's sidecar, for when it matters which cache answers.
pub fn through(pod: &Pod, path: &str) -> String {
    format!("http://{}:{SIDECAR_PORT}{path}", pod.address())
}
