//! An app whose pods are one cache, through the chart's Valkey and sniffer. Its database is in the client's pod.

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::cluster::{Cluster, Pod, SYSTEM};
use crate::manifests::{self, APP_PORT};
use crate::shop::ADMIN_PORT;
use crate::steps::{check, eventually, say};
use crate::traffic::{CLIENT, Reply, replies};

pub const NAME: &str = "test-fleet";
/// Five pass too, but can take an emulated node seven minutes.
pub const REPLICAS: usize = 3;
/// The client's flag that gives a path the same key in every pod.
pub const HOST: &str = "--host=test-fleet";
pub const VALKEY: &str = "ringcache-valkey";
pub const SNIFFER: &str = "ringcache-sniffer";
/// With what a shell or a config file would trip over.
const PASSWORD: &str = r#"a "b" 'c' $(d) \e #f"#;

pub struct Fleet<'a> {
    pub cluster: &'a Cluster,
    pub database: String,
    pub pods: Vec<Pod>,
}

impl<'a> Fleet<'a> {
    pub async fn open(cluster: &'a Cluster) -> Self {
        let client = Pod(cluster.get(&["pod", CLIENT]).await);
        let database = format!("http://{}:{APP_PORT}/db", client.address());
        let invalidate = format!("{}.{NAME}=url:http://{NAME}/watched/{{id}}", cluster.namespace);
        let values = json!({
            "valkey": {"enabled": true, "password": PASSWORD},
            "sniffer": {"enabled": true, "databases": [database], "invalidate": [invalidate]},
        });
        let upgrade = cluster.upgrade().args(&["--values", "-"]).input(values.to_string()).run();
        let (url, secret) = (format!("redis://{VALKEY}.{SYSTEM}:6379"), json!({"password": PASSWORD}));
        let start_app = async {
            let secret =
                json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": VALKEY}, "stringData": secret});
            // The waits suit an emulated node.
            let fleet =
                json!({"url": url, "secretName": VALKEY, "sharedTier": true, "timeout": "2s", "leaseWait": "1m"});
            let policy = manifests::policy(NAME, json!({"capacity": "8Mi", "followerTimeout": "1m", "fleet": fleet}));
            cluster.apply(&manifests::list(&[secret, policy])).await;
            cluster.await_injection(NAME).await;
            let mut deployment = manifests::deployment(NAME, &cluster.testpod_image);
            deployment["spec"]["replicas"] = REPLICAS.into();
            let app = &mut deployment["spec"]["template"]["spec"]["containers"][0];
            app["args"] = json!(["--database", database]);
            // Probes are much of an emulated node's load.
            app["readinessProbe"] = Value::Null;
            cluster.apply(&deployment).await;
            cluster.await_rollout(NAME).await;
        };
        let (notes, ()) = tokio::join!(upgrade, start_app);
        assert!(notes.contains(&format!("url: {url}")) && notes.contains(&format!("secretName: {VALKEY}")), "{notes}");
        say("         its pods are ready");

        let fleet = Self { cluster, database, pods: cluster.pods(&cluster.namespace, &format!("app={NAME}")).await };
        assert_eq!(fleet.pods.iter().filter(|pod| pod.has_sidecar()).count(), REPLICAS);
        fleet.await_in_step(&fleet.pods).await;
        fleet
    }

    pub async fn close(self) {
        self.cluster.kubectl(&["delete", "deployment,ringcachepolicy", NAME]).run().await;
        self.cluster.upgrade().run().await;
    }

    pub async fn statuses(&self, pods: &[Pod]) -> Vec<Value> {
        join_all(pods.iter().map(|pod| self.cluster.ask(pod, ADMIN_PORT, "/status"))).await
    }

    pub async fn await_fleet(&self, what: &str, pods: &[Pod], holds: impl Fn(&Value) -> bool) {
        eventually(what, async || {
            let states = Value::from_iter(self.statuses(pods).await.into_iter().map(|mut all| all["fleet"].take()));
            check((0..pods.len()).all(|index| holds(&states[index])), &states)
        })
        .await;
    }

    pub async fn await_in_step(&self, pods: &[Pod]) {
        self.await_fleet("the pods to be connected", pods, |fleet| fleet["connected"] == true && fleet["queued"] == 0)
            .await;
    }

    /// Asks for each URL in turn.
    pub async fn visit(&self, urls: &[String]) -> Vec<Reply> {
        let urls: Vec<_> = urls.iter().map(String::as_str).collect();
        let replies = replies(&self.cluster.client(&["get", HOST]).args(&urls).run().await);
        assert!(replies.len() == urls.len() && replies.iter().all(|reply| reply.status == 200), "{replies:?}");
        replies
    }
}
