//! The shared tier: entries on the fleet's server, and the leases by which one pod fetches for all.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use redis::Script;
use ringcache_core::{Entry, Request, Time};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::time::{Instant, sleep, timeout};

use super::Fleet;
use super::connect::Fault;
use super::log::with_marks;

/// A holder renews its lease three times in this, so it is also how long a dead one delays the others.
const SHORTEST_LEASE: Duration = Duration::from_secs(1);
const FIRST_POLL: Duration = Duration::from_millis(2);
const SLOWEST_POLL: Duration = Duration::from_millis(50);
const LONGEST_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);
/// Fetches that use the tier at once. Further ones go straight to the app.
const MAX_FETCHES: usize = 1024;
/// Calls that may carry a body at once, which bounds the memory for copies.
const MAX_TRANSFERS: usize = 16;

static GET: LazyLock<Script> = LazyLock::new(|| with_marks(include_str!("scripts/get.lua")));
static PUT: LazyLock<Script> = LazyLock::new(|| with_marks(include_str!("scripts/put.lua")));
static LEASE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("scripts/lease.lua")));

pub struct Tier {
    fetches: Arc<Semaphore>,
    transfers: Semaphore,
    counts: [AtomicU64; TierEvent::ALL.len()],
}

#[derive(Clone, Copy)]
pub enum TierEvent {
    Hit,
    Miss,
    Unavailable,
    Stored,
    Conflict,
    NotStored,
}

/// An entry that another pod stored this long ago.
pub struct Found {
    pub bytes: Vec<u8>,
    pub waited: Duration,
}

/// The right to store what a fetch brings, as of the moment before it began. It may also hold the lease.
pub struct Claim {
    fleet: Arc<Fleet>,
    request: Arc<Request>,
    /// Keeps namespaces, policies and revisions apart.
    scope: Arc<str>,
    by_path: bool,
    holder: String,
    /// The key that was looked up last.
    key: String,
    epoch: String,
    serial: u64,
    /// Dropped unused, it tells the waiting pods to ask their own apps.
    lease: Option<oneshot::Sender<()>>,
    _place: OwnedSemaphorePermit,
}

impl TierEvent {
    pub const ALL: [Self; 6] =
        [Self::Hit, Self::Miss, Self::Unavailable, Self::Stored, Self::Conflict, Self::NotStored];

    pub fn name(self) -> &'static str {
        ["hit", "miss", "unavailable", "stored", "conflict", "not-stored"][self as usize]
    }
}

impl Tier {
    pub fn new() -> Self {
        Self {
            fetches: Arc::new(Semaphore::new(MAX_FETCHES)),
            transfers: Semaphore::new(MAX_TRANSFERS),
            counts: Default::default(),
        }
    }

    pub fn note(&self, event: TierEvent) {
        self.counts[event as usize].fetch_add(1, Relaxed);
    }

    pub fn count(&self, event: TierEvent) -> u64 {
        self.counts[event as usize].load(Relaxed)
    }
}

impl Fleet {
    /// Waits while another pod is fetching. `None` if the tier cannot be used now.
    pub async fn look_up(self: Arc<Self>, request: Arc<Request>, by_path: bool) -> Option<(Claim, Option<Found>)> {
        let claim = self.tier.fetches.clone().try_acquire_owned().ok().map(|place| Claim {
            scope: self.scope.load().as_str().into(),
            holder: format!("{:016x}", fastrand::u64(..)),
            fleet: self.clone(),
            request,
            by_path,
            key: String::new(),
            epoch: String::new(),
            serial: 0,
            lease: None,
            _place: place,
        });
        if let Some(mut claim) = claim
            && let Ok(found) = claim.find().await
        {
            return Some((claim, found));
        }
        self.tier.note(TierEvent::Unavailable);
        None
    }

    /// It comes after this pod's own invalidations, or the pod could read back what it has just purged.
    async fn call_tier<T: redis::FromRedisValue>(
        &self,
        script: &Script,
        fill: impl FnOnce(&mut redis::ScriptInvocation<'_>),
    ) -> Result<T, Fault> {
        let limit = self.timeout();
        // A server that will not say who it is could be replaced unseen, by one that has missed invalidations.
        if !self.link.knows_its_server() {
            return Err(Fault::Disconnected);
        }
        self.until_sent(self.outbox.newest()).await?;
        let _turn = timeout(limit, self.tier.transfers.acquire()).await.map_err(|_| Fault::Timeout)?;
        let call = |mut server, run_id: String| {
            let mut call = self.link.site.prepare(script, &run_id);
            fill(&mut call);
            async move { call.invoke_async(&mut server).await }
        };
        self.link.call(limit, call).await
    }

    fn lease_time(&self) -> Duration {
        SHORTEST_LEASE.max(self.timeout() * 3)
    }

    async fn keep_lease(self: Arc<Self>, key: String, holder: String, mut stored: oneshot::Receiver<()>) {
        let (time, limit) = (self.lease_time(), self.timeout());
        loop {
            let next = match timeout(time / 3, &mut stored).await {
                Ok(Ok(())) => return,
                Ok(Err(_)) => "pass",
                Err(_) => &holder,
            };
            let mut call = LEASE.key(&key);
            call.arg((&holder, next, time.as_millis() as u64));
            // A lease that cannot be reached runs out by itself.
            let _ =
                self.link.call(limit, |mut server, _| async move { call.invoke_async::<()>(&mut server).await }).await;
            if next != holder {
                return;
            }
        }
    }
}

impl Claim {
    async fn find(&mut self) -> Result<Option<Found>, Fault> {
        let (fleet, mut pause) = (self.fleet.clone(), FIRST_POLL);
        let deadline = Instant::now() + fleet.settings.load().lease_wait.get();
        let base = self.key_for(b"");
        self.key = base.clone();
        loop {
            let fill = |call: &mut redis::ScriptInvocation<'_>| {
                self.describe(call, &self.key);
                call.arg(fleet.lease_time().as_millis() as u64);
            };
            let (verdict, data, age): (String, Vec<u8>, u64);
            (verdict, self.epoch, self.serial, data, age) = fleet.call_tier(&GET, fill).await?;
            match verdict.as_str() {
                "hit" => return Ok(Some(Found { bytes: data, waited: Duration::from_millis(age) })),
                "vary" if self.key == base && self.key_for(&data) != base => self.key = self.key_for(&data),
                "wait" if Instant::now() < deadline => {
                    sleep(pause).await;
                    pause = SLOWEST_POLL.min(pause * 3 / 2);
                }
                "lease" => {
                    let (lease, stored) = oneshot::channel();
                    tokio::spawn(fleet.keep_lease(self.lease_key(), self.holder.clone(), stored));
                    self.lease = Some(lease);
                    return Ok(None);
                }
                "busy" => return Err(Fault::Timeout),
                _ => return Ok(None),
            }
        }
    }

    /// Whether a body of this length could be stored.
    pub fn takes(&self, length: u64) -> bool {
        length <= self.fleet.settings.load().max_entry_size.bytes()
    }

    pub async fn store(mut self, entry: Arc<Entry>, now: Time) {
        let (fleet, settings) = (self.fleet.clone(), self.fleet.settings.load_full());
        let (compress_above, max_body) = (settings.compress_above.bytes(), settings.max_entry_size.bytes());
        if !entry.can_export(&self.request, now, max_body) {
            return;
        }
        // Encoded only once it is this call's turn, so that waiting stores hold no copies.
        let fill = |call: &mut redis::ScriptInvocation<'_>| {
            let export = entry.export(&self.request, now, compress_above);
            self.describe(call, &self.key_for(&export.vary));
            let lifetime = export.lifetime.min(LONGEST_LIFETIME).as_millis() as u64;
            call.key(self.key_for(b"")).arg((&self.epoch, self.serial, export.tags.join(&b' '), export.vary));
            call.arg(lifetime).arg(export.bytes);
        };
        let event = match fleet.call_tier::<String>(&PUT, fill).await.as_deref() {
            Ok("stored") => TierEvent::Stored,
            Ok("conflict") => TierEvent::Conflict,
            _ => return fleet.tier.note(TierEvent::NotStored),
        };
        fleet.tier.note(event);
        self.lease.take().map(|lease| lease.send(()));
    }

    fn describe(&self, call: &mut redis::ScriptInvocation<'_>, entry_key: &str) {
        call.key(entry_key).key(self.lease_key()).arg((self.request.key_target(), self.by_path, &self.holder));
    }

    fn key_for(&self, vary: &[u8]) -> String {
        let named = [self.scope.as_bytes(), b"\0", &self.request.identity(vary)].concat();
        let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, &named);
        let hex: String = digest.as_ref().iter().take(16).map(|byte| format!("{byte:02x}")).collect();
        self.fleet.link.site.key(&format!("entry:{hex}"))
    }

    fn lease_key(&self) -> String {
        format!("{}:lease", self.key)
    }
}
