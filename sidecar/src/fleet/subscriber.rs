//! Following the invalidation log, and emptying the cache whenever some of it may have been missed.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use ringcache_core::Purge;
use tokio::time::{Instant, sleep};

use super::Fleet;
use super::connect::{Connection, Fault, within};
use super::log::{BATCH, Logged};
use crate::backoff::Backoff;
use crate::observe::PurgeCause;
use crate::proxy::Proxy;

const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// The least time limit for work that no client waits for. Giving it up would only mean doing it again.
pub(super) const LEAST_PATIENCE: Duration = Duration::from_secs(1);
const RETURN_CHECK: Duration = Duration::from_millis(50);
const HEARTBEAT: Duration = Duration::from_secs(5);

/// What `/status` shows of following the log.
#[derive(Clone)]
pub struct Following {
    pub is_connected: bool,
    pub error: Option<String>,
    /// When the cache was last known to be in step with the log.
    pub in_step: Instant,
    pub received: u64,
    /// Times that the cache was emptied for want of proof.
    pub resets: u64,
}

struct Position {
    id: String,
    run_id: String,
    history: String,
}

impl Following {
    pub fn new() -> Self {
        Self { is_connected: false, error: None, in_step: Instant::now(), received: 0, resets: 0 }
    }
}

impl Fleet {
    pub(super) async fn follow(&self, proxy: &Arc<Proxy>) {
        let (mut position, mut backoff) = (None, Backoff::new());
        loop {
            let Err(fault) = self.follow_one_connection(proxy, &mut position).await;
            let was_reported = {
                let mut following = self.following.lock();
                if std::mem::take(&mut following.is_connected) {
                    self.link.reconnect();
                }
                following.error.replace(fault.to_string()).is_some()
            };
            if !was_reported {
                tracing::warn!(
                    fleet = self.name(),
                    error = fault.to_string(),
                    "cut off from the fleet's invalidations"
                );
            }
            backoff.wait().await;
        }
    }

    async fn follow_one_connection(
        &self,
        proxy: &Arc<Proxy>,
        position: &mut Option<Position>,
    ) -> Result<Infallible, Fault> {
        let connection = self.link.site.connect().await?;
        position.take_if(|known| {
            known.run_id.is_empty() || (&known.run_id, &known.history) != (&connection.run_id, &connection.history)
        });
        tokio::select! {
            outcome = self.read_on(proxy, &connection, position) => outcome,
            fault = self.link.site.until_replaced(&connection) => Err(fault),
        }
    }

    async fn read_on(
        &self,
        proxy: &Arc<Proxy>,
        connection: &Connection,
        position: &mut Option<Position>,
    ) -> Result<Infallible, Fault> {
        let (site, mut server, mut reported) = (&self.link.site, connection.commands.clone(), None::<Instant>);
        loop {
            let settings = self.settings.load_full();
            let patience = settings.timeout.get().max(LEAST_PATIENCE);
            let Some(Position { id, .. }) = position else {
                let id = within(patience, site.end_of_log(&mut server)).await?;
                self.start_afresh(proxy).await;
                *position =
                    Some(Position { id, run_id: connection.run_id.clone(), history: connection.history.clone() });
                reported = None;
                continue;
            };
            let longest = settings.max_staleness.map_or(LONGEST_WAIT, |limit| LONGEST_WAIT.min(limit.get() / 4));
            // The first read is only to show that nothing was missed.
            let wait = if reported.is_some() { longest } else { Duration::ZERO };
            let Some(messages) = within(wait + patience, site.read(&mut server, id, wait)).await? else {
                *position = None;
                continue;
            };
            let read = Instant::now();
            self.carry_out(proxy, &messages).await;
            messages.last().inspect(|(newest, _)| id.clone_from(newest));
            let is_awaited = messages.iter().any(|(_, message)| message.has("ack", "1"));
            // Being a write, the report also finds out if the server has become a replica.
            if is_awaited || reported.is_none_or(|reported| reported.elapsed() >= HEARTBEAT) {
                within(patience, site.report(&mut server, id, &self.pod)).await?;
                reported = Some(read);
            }
            self.note_progress(read, messages.len());
        }
    }

    fn note_progress(&self, read: Instant, messages: usize) {
        let mut following = self.following.lock();
        following.received += messages as u64;
        if messages < BATCH {
            following.in_step = read;
            following.error = None;
            if !std::mem::replace(&mut following.is_connected, true) {
                tracing::info!(fleet = self.name(), "following the fleet's invalidations");
            }
        }
    }

    async fn carry_out(&self, proxy: &Arc<Proxy>, messages: &[Logged]) {
        let mut purges = [Purge::new(false), Purge::new(true)];
        for (id, message) in messages.iter().filter(|(_, message)| !message.has("from", &self.pod)) {
            let purge = &mut purges[usize::from(message.has("soft", "1"))];
            if !proxy.with_rules(|rules| message.add_to(purge, rules)) {
                tracing::warn!(id, "a message in the fleet's log is not understood, so the cache is emptied");
                purges[0].add_everything();
            }
        }
        for purge in purges.into_iter().filter(|purge| !purge.is_empty()) {
            proxy.purge(purge, PurgeCause::Fleet).await;
        }
    }

    /// Keeps to `maxStaleness` while the log cannot be followed.
    pub(super) async fn cap_staleness(&self, proxy: &Arc<Proxy>) {
        let mut was_cut_off = false;
        loop {
            let limit = self.settings.load().max_staleness.map(|limit| limit.get());
            let left = limit.map(|limit| limit.saturating_sub(self.following.lock().in_step.elapsed()));
            let is_cut_off = left == Some(Duration::ZERO);
            // Entries are kept, since the log may yet show that they are good.
            proxy.cache().set_cut_off(is_cut_off);
            if is_cut_off && !was_cut_off {
                tracing::warn!(fleet = self.name(), "not caching, as the log has been out of reach for maxStaleness");
            }
            was_cut_off = is_cut_off;
            sleep(if is_cut_off { RETURN_CHECK } else { left.map_or(LONGEST_WAIT, |left| left.min(LONGEST_WAIT)) })
                .await;
        }
    }

    async fn start_afresh(&self, proxy: &Arc<Proxy>) {
        let entries = proxy.purge(Purge::everything(), PurgeCause::Fleet).await;
        self.following.lock().resets += 1;
        if entries > 0 {
            tracing::warn!(fleet = self.name(), entries, "emptied the cache, as invalidations may have been missed");
        }
    }
}
