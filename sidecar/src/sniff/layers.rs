//! Publishing changes to caches that read through each other, innermost first.
//!
//! An outer cache that is invalidated too early refills from a stale inner one. So it is invalidated once every inner
//! pod has confirmed. If one is slow to, the outer cache is invalidated anyway, and again when that pod has caught up
//! or left.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use redis::aio::MultiplexedConnection;
use redis::{RedisResult, cmd};
use ringcache_config::ServerUrl;
use tokio::sync::mpsc::{self, Receiver};
use tokio::time::{sleep, timeout};

use super::QUEUED_CHANGES;
use super::database::Database;
use super::feed::Change;
use super::health::{Check, Health};
use super::template::Template;
use crate::backoff::Backoff;
use crate::fleet::{Link, Message, Site};

/// No client waits for a call, so it is given longer than a sidecar's.
const CALL_TIME: Duration = Duration::from_secs(2);
const CONFIRMATION_TIME: Duration = Duration::from_millis(200);
const SLOWEST_POLL: Duration = Duration::from_millis(250);
/// While nothing changes, the server is tried this often, so that `/healthz` stays true.
const IDLE_PROBE: Duration = Duration::from_secs(2);
/// Batches that wait for a slow pod. Beyond this, publishing waits too.
const UNSETTLED_BATCHES: usize = 256;

pub struct Layers {
    /// Stands in this process's messages.
    pub id: String,
    /// Never empty.
    layers: Vec<Layer>,
    log_length: u32,
    health: Arc<Health>,
}

pub struct Layer {
    pub link: Arc<Link>,
    pub templates: Vec<Template>,
    check: Check,
}

struct Batch {
    changes: Vec<Change>,
    /// The first layer that did not confirm in time, and the message that it has to reach.
    unconfirmed: Option<(usize, String)>,
}

impl Layers {
    pub fn start(
        url: &ServerUrl,
        secret_dir: Option<PathBuf>,
        templates: Vec<Template>,
        log_length: u32,
        health: Arc<Health>,
    ) -> Arc<Self> {
        let mut layers = Vec::<Layer>::new();
        for template in templates {
            if let Some(layer) = layers.iter_mut().find(|layer| layer.link.site.name == template.fleet) {
                layer.templates.push(template);
                continue;
            }
            let (name, check) = (template.fleet.clone(), health.check("fleet", &template.fleet));
            let link = Arc::new(Link::new(Site { url: url.clone(), name, secret_dir: secret_dir.clone() }));
            layers.push(Layer { link: link.clone(), templates: vec![template], check });
            tokio::spawn(async move { link.keep_connected().await });
        }
        Arc::new(Self { id: format!("sniffer-{:016x}", fastrand::u64(..)), layers, log_length, health })
    }

    pub fn outermost(&self) -> &Layer {
        &self.layers[self.layers.len() - 1]
    }

    pub async fn publish_all(self: Arc<Self>, mut queue: Receiver<Change>) {
        let (unsettled, batches) = mpsc::channel(UNSETTLED_BATCHES);
        tokio::spawn(self.clone().settle_all(batches));
        for (number, layer) in self.layers.iter().enumerate() {
            let (link, layers) = (layer.link.clone(), self.clone());
            tokio::spawn(async move { link.after_each_failover(|| layers.empty_from(number)).await });
        }
        let mut changes = Vec::new();
        self.probe().await;
        loop {
            match timeout(IDLE_PROBE, queue.recv_many(&mut changes, QUEUED_CHANGES)).await {
                Ok(0) => return,
                Ok(_) => {}
                Err(_) => {
                    self.probe().await;
                    continue;
                }
            }
            let mut unconfirmed = None;
            for number in 0..self.layers.len() {
                let position = self.publish(number, &changes).await;
                if timeout(CONFIRMATION_TIME, self.until_confirmed(number, &position)).await.is_err() {
                    unconfirmed.get_or_insert((number, position));
                }
            }
            self.health.changes.inc_by(changes.len() as u64);
            let _ = unsettled.send(Batch { changes: std::mem::take(&mut changes), unconfirmed }).await;
        }
    }

    /// Empties a layer, and then those that read through it.
    async fn empty_from(&self, first: usize) {
        for number in first..self.layers.len() {
            let position = self.publish_targets(number, &[("all", "1".into())]).await;
            self.until_confirmed(number, &position).await;
        }
    }

    async fn probe(&self) {
        for layer in &self.layers {
            layer.insist(|server, _| layer.link.site.pods_behind(server, "0-0")).await;
        }
    }

    /// A checkpoint moves only past changes that need nothing more, so that a successor repeats the others.
    async fn settle_all(self: Arc<Self>, mut batches: Receiver<Batch>) {
        while let Some(Batch { changes, unconfirmed }) = batches.recv().await {
            if let Some((slow, mut position)) = unconfirmed {
                for number in slow + 1..self.layers.len() {
                    self.until_confirmed(number - 1, &position).await;
                    position = self.publish(number, &changes).await;
                }
            }
            let reached: BTreeMap<_, _> = changes
                .iter()
                .filter_map(|change| Some((self.subject(&change.database), change.checkpoint.as_ref()?)))
                .collect();
            for (subject, checkpoint) in reached {
                let save = cmd("HSET").arg((self.layers[0].link.site.key("checkpoints"), subject, checkpoint)).take();
                // A lost checkpoint costs only repeated invalidations, so a full server does not open the breaker.
                let _ = self.layers[0]
                    .link
                    .call(CALL_TIME, |mut server, _| async move { Ok(save.exec_async(&mut server).await) })
                    .await;
            }
        }
    }

    pub async fn checkpoint(&self, database: &Database) -> Option<String> {
        let load = &cmd("HGET").arg((self.layers[0].link.site.key("checkpoints"), self.subject(database))).take();
        self.layers[0].insist(|mut server, _| async move { load.query_async(&mut server).await }).await
    }

    /// Sniffers share a checkpoint only if they do the same work.
    fn subject(&self, database: &Database) -> String {
        let templates = self.layers.iter().flat_map(|layer| &layer.templates);
        templates.fold(database.url.clone(), |text, Template { fleet, kind, text: own }| {
            format!("{text} {fleet}={kind}:{own}")
        })
    }

    /// Gives the id of the last message.
    async fn publish(&self, number: usize, changes: &[Change]) -> String {
        let layer = &self.layers[number];
        let mut targets = Vec::new();
        for Change { database, id, .. } in changes {
            match id {
                Some(id) => {
                    targets.extend(layer.templates.iter().flat_map(|template| template.fill_in(&database.name, id)))
                }
                None => targets.push(("all", "1".into())),
            }
        }
        targets.sort_unstable();
        targets.dedup();
        self.publish_targets(number, &targets).await
    }

    async fn publish_targets(&self, number: usize, targets: &[(&str, String)]) -> String {
        let layer = &self.layers[number];
        let messages = Message::listing(targets, &self.id, if number + 1 < self.layers.len() { &["ack"] } else { &[] });
        layer.insist(|server, run_id| layer.link.site.publish(server, run_id, &messages, self.log_length)).await
    }

    /// A pod that stays silent is soon struck off the list, so this ends.
    async fn until_confirmed(&self, number: usize, position: &str) {
        let (layer, mut pause) = (&self.layers[number], Duration::from_millis(1));
        let count = |server, _| layer.link.site.pods_behind(server, position);
        while number + 1 < self.layers.len() && layer.insist(count).await > 0 {
            sleep(pause).await;
            pause = SLOWEST_POLL.min(2 * pause);
        }
    }
}

impl Layer {
    /// Tries until the server takes the call. Meanwhile changes wait in their database, so none is lost.
    async fn insist<T, F>(&self, call: impl Fn(MultiplexedConnection, String) -> F) -> T
    where
        F: Future<Output = RedisResult<T>>,
    {
        let mut backoff = Backoff::new();
        loop {
            let _ = timeout(CALL_TIME, self.link.until_connected()).await;
            match self.link.call(CALL_TIME, &call).await {
                Ok(answer) => {
                    self.check.pass();
                    return answer;
                }
                Err(fault) => self.check.fail(&self.link.error().unwrap_or_else(|| fault.to_string())),
            }
            backoff.wait().await;
        }
    }
}
