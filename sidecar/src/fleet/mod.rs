//! One cache across pods, through a Valkey or Redis server. Nothing here can fail a request or delay a hit.

mod connect;
mod link;
mod log;
mod membership;
mod message;
mod outbox;
mod subscriber;
mod tier;

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use ringcache_config as config;
use ringcache_core::Purge;
use serde::Serialize;

use self::connect::Fault;
pub use self::connect::Site;
pub use self::link::Link;
pub use self::membership::Membership;
pub use self::message::Message;
use self::outbox::Outbox;
use self::subscriber::{Following, LEAST_PATIENCE};
use self::tier::Tier;
pub use self::tier::{Claim, TierEvent};
use crate::backoff::Backoff;
use crate::proxy::Proxy;

/// This pod's part in one fleet.
pub struct Fleet {
    /// Random, since a pod's name outlives its process.
    pod: String,
    settings: ArcSwap<config::Fleet>,
    scope: ArcSwap<String>,
    link: Link,
    outbox: Outbox,
    following: Mutex<Following>,
    pub tier: Tier,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct FleetStatus {
    pub name: String,
    /// Whether the pod both follows the log and can write to it.
    pub connected: bool,
    pub error: Option<String>,
    pub seconds_since_in_step: f64,
    pub queued: usize,
    pub overflows: u64,
    pub received: u64,
    pub resets: u64,
    pub failures: u64,
    pub shared_tier: Option<serde_json::Map<String, serde_json::Value>>,
}

impl Fleet {
    fn new(site: Site, settings: config::Fleet, scope: String) -> Self {
        let pod = format!("{:016x}", fastrand::u64(..));
        Self {
            outbox: Outbox::new(pod.clone()),
            pod,
            settings: ArcSwap::from_pointee(settings),
            scope: ArcSwap::from_pointee(scope),
            link: Link::new(site),
            following: Mutex::new(Following::new()),
            tier: Tier::new(),
        }
    }

    async fn run(self: Arc<Self>, proxy: Arc<Proxy>) {
        let failovers = self.link.after_each_failover(|| async {
            if self.outbox.has_sent_any() {
                self.outbox.push(Message::everything(&self.pod));
            }
        });
        let publishing = async { tokio::join!(self.link.keep_connected(), self.send_outbox(), failovers) };
        tokio::join!(publishing, self.follow(&proxy), self.cap_staleness(&proxy));
    }

    /// Queues the purge at once. The future says whether it reached the log in time; if not, it is still sent later.
    pub fn publish(self: Arc<Self>, purge: &Purge) -> impl Future<Output = bool> + use<> {
        let flags: &[&str] = if purge.is_soft() { &["soft"] } else { &[] };
        let number = self.outbox.push(Message::listing(&purge.named_targets(), &self.pod, flags));
        async move { self.until_sent(number).await.is_ok() }
    }

    /// A wait that runs out counts towards the breaker, since the sender itself is more patient.
    async fn until_sent(&self, number: u64) -> Result<(), Fault> {
        let sent = |_, _| async {
            self.outbox.until_sent(number).await;
            Ok(())
        };
        if self.outbox.has_sent(number) { Ok(()) } else { self.link.call(self.timeout(), sent).await }
    }

    async fn send_outbox(&self) {
        let mut backoff = Backoff::new();
        loop {
            let ((batch, last), settings) = (self.outbox.next_batch().await, self.settings.load_full());
            let publish = |server, run_id| self.link.site.publish(server, run_id, &batch, settings.log_length);
            match self.link.call(settings.timeout.get().max(LEAST_PATIENCE), publish).await {
                Ok(_) => self.outbox.confirm(last),
                Err(Fault::Disconnected) => self.link.until_connected().await,
                Err(_) => backoff.wait().await,
            }
        }
    }

    pub fn has_shared_tier(&self) -> bool {
        self.settings.load().shared_tier
    }

    pub fn status(&self) -> FleetStatus {
        let following = self.following.lock().clone();
        let counts = || TierEvent::ALL.into_iter().map(|event| (event.name().into(), self.tier.count(event).into()));
        FleetStatus {
            name: self.name().into(),
            connected: following.is_connected && self.link.is_connected(),
            error: following.error.or(self.link.error()),
            seconds_since_in_step: following.in_step.elapsed().as_millis() as f64 / 1000.0,
            queued: self.outbox.queued(),
            overflows: self.outbox.overflows(),
            received: following.received,
            resets: following.resets,
            failures: self.link.failures(),
            shared_tier: self.has_shared_tier().then(|| counts().collect()),
        }
    }

    fn name(&self) -> &str {
        &self.link.site.name
    }

    fn timeout(&self) -> Duration {
        self.settings.load().timeout.get()
    }
}
