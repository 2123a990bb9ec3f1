//! The bounded store: a sharded index for lookups, and one set of rings for the order of eviction.
//!
//! A hit takes one shard's read lock. Whatever adds or removes an entry takes the rings' lock first, so the index and
//! the rings always agree. Locks are taken in the order rings, shard, flight.

mod advising;
mod labels;
mod purging;
mod recent;
mod rings;
mod shard;

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::{Mutex, RwLock};
use ringcache_config::Settings;
use smallvec::SmallVec;

pub(crate) use self::labels::{LABEL_COST, Label, Labelling};
pub(crate) use self::recent::Recent;
pub(crate) use self::rings::SMALL_SHARE;
use self::rings::{Pressure, Rings};
pub(crate) use self::shard::Shard;
use self::shard::{MARKER_COST, Marker};
use crate::advice::Advisor;
use crate::budget::{Budget, Charge};
use crate::flight::Flight;
use crate::hot_copy::HOT_COPY_SHARE;
use crate::{Entry, Reason, Request, Time};

const SHARDS: usize = 16;
/// An entry's share of the index, of the rings and of the ghosts, with the slack that they keep for growth.
pub(crate) const SLOT_COST: usize = 56;
/// Markers take at most one part in this many of the capacity.
const MARKER_SHARE: usize = 256;
const MARKER_LIFETIME: Duration = Duration::from_secs(60);
/// Bodies up to this size may use all of the capacity.
const SMALL_BODY: u64 = 64 * 1024;

/// Keeps the locks of neighbouring shards out of each other's cache lines.
#[derive(Debug)]
#[repr(align(128))]
struct Padded {
    shard: RwLock<Shard>,
    /// Beside the lock, which a hit has just written to anyway.
    hits: AtomicU64,
}

#[derive(Debug, Default)]
pub(crate) struct Limits {
    pub slots: AtomicUsize,
    pub entry_bytes: AtomicUsize,
    pub followers: AtomicUsize,
    pub variants: AtomicUsize,
    pub index_queries: AtomicBool,
}

#[derive(Debug)]
pub(crate) struct Store {
    pub budget: Arc<Budget>,
    /// The part of it that hot copies may take.
    pub hot_copies: Arc<Budget>,
    pub limits: Limits,
    pub evictions: AtomicU64,
    /// Keyed, because clients choose the URLs.
    hasher: RandomState,
    shards: [Padded; SHARDS],
    rings: Mutex<Rings>,
    advisor: Advisor,
    misses: AtomicU64,
    /// Evictions up to the last change of limits.
    earlier_evictions: AtomicU64,
}

impl Store {
    pub(crate) fn new(settings: &Settings) -> Self {
        let budget = Arc::new(Budget::default());
        let store = Self {
            shards: std::array::from_fn(|_| Padded {
                shard: RwLock::new(Shard::new(budget.empty_charge())),
                hits: AtomicU64::default(),
            }),
            budget,
            hot_copies: Arc::default(),
            limits: Limits::default(),
            evictions: AtomicU64::default(),
            hasher: RandomState::new(),
            rings: Mutex::new(Rings::new(settings.eviction)),
            advisor: Advisor::default(),
            misses: AtomicU64::default(),
            earlier_evictions: AtomicU64::default(),
        };
        store.configure(settings);
        store
    }

    pub(crate) fn configure(&self, settings: &Settings) {
        // A cache that is switched off sees no reads, so it would keep its memory for nothing.
        self.limits.slots.store(if settings.enabled { settings.slots() } else { 0 }, Relaxed);
        self.limits.entry_bytes.store(settings.max_entry_bytes(), Relaxed);
        self.limits.followers.store(settings.follower_limit(), Relaxed);
        self.limits.variants.store(settings.variant_limit(), Relaxed);
        let mut write_rules = settings.rules.iter().filter_map(|rule| rule.writes.as_ref());
        self.limits.index_queries.store(write_rules.any(|writes| !writes.invalidate_paths.is_empty()), Relaxed);
        self.budget.set_capacity(settings.capacity_bytes());
        self.hot_copies.set_capacity(settings.capacity_bytes() / HOT_COPY_SHARE);
        self.rings.lock().eviction = settings.eviction;
        let markers = if settings.enabled { self.markers_per_shard() } else { 0 };
        self.shards().for_each(|shard| shard.write().limit_markers(markers));
        // The lock is given up after each eviction, so that a large cut holds up no fetch.
        while self.evict_if_over_limits(&mut self.rings.lock()) {}
        self.note_limits(settings.eviction);
    }

    pub(crate) fn hash(&self, url: &[u8]) -> u64 {
        self.hasher.hash_one(url)
    }

    pub(crate) fn shard(&self, hash: u64) -> &RwLock<Shard> {
        &self.padded(hash).shard
    }

    fn padded(&self, hash: u64) -> &Padded {
        // The tables use the lowest and the highest bits.
        &self.shards[(hash >> 40) as usize % SHARDS]
    }

    pub(crate) fn shards(&self) -> impl Iterator<Item = &RwLock<Shard>> {
        self.shards.iter().map(|padded| &padded.shard)
    }

    pub(crate) fn entries(&self) -> usize {
        self.rings.lock().entries()
    }

    /// Charges `bytes`, evicting as needed. The caller must hold no lock.
    pub(crate) fn reserve(&self, bytes: usize) -> Option<Charge> {
        let capacity = self.budget.capacity();
        self.budget.try_charge(bytes).or_else(|| self.reserve_within(bytes, capacity, capacity))
    }

    /// Charges `bytes` more for a body that will then be `length` long.
    ///
    /// Large bodies that are in flight, or evicted but still being read, may displace entries from only half of the
    /// capacity. Otherwise a few stalled clients could empty the cache and keep it empty.
    pub(crate) fn reserve_for_body(&self, bytes: usize, length: u64) -> Option<Charge> {
        if length <= SMALL_BODY {
            return self.reserve(bytes);
        }
        let (capacity, largest) = (self.budget.capacity(), self.limits.entry_bytes.load(Relaxed));
        let by_evicting = (capacity / 2).max(largest + largest / 4).min(capacity);
        self.reserve_within(bytes, by_evicting.max(capacity - capacity / 8), by_evicting)
    }

    /// The two limits are on the bytes that no eviction can free, these included.
    fn reserve_within(&self, bytes: usize, from_free_room: usize, by_evicting: usize) -> Option<Charge> {
        let mut rings = self.rings.lock();
        loop {
            let held = self.budget.used().saturating_sub(rings.bytes()).saturating_add(bytes);
            if held <= from_free_room
                && let Some(charge) = self.budget.try_charge(bytes)
            {
                return Some(charge);
            }
            if held > by_evicting || !self.evict(&mut rings, Pressure::Bytes) {
                return None;
            }
        }
    }

    /// Ends `flight` and stores its complete `entry` in one step, so that a lookup finds one or the other.
    pub(crate) fn commit(
        &self,
        flight: &Arc<Flight>,
        entry: &Arc<Entry>,
        request: &Request,
        stale: Option<&Arc<Entry>>,
    ) -> Result<(), Reason> {
        let mut rings = self.rings.lock();
        let mut shard = self.shard(entry.hash).write();
        shard.remove_flight(flight);
        let revives = stale.is_some_and(|stale| stale.condemned.load(Relaxed));
        if revives || flight.is_invalidated() || flight.has_purged_a_tag_of(entry) {
            return Err(Reason::Invalidated);
        }
        shard.remove_marker(entry.hash);
        let identity = (entry.key(), entry.variant(), entry.freshness().relies_on);
        let supersedes =
            |old: &Entry| old.matches(request) || (old.key(), old.variant(), old.freshness().relies_on) == identity;
        let (mut old, mut others): (SmallVec<[_; 2]>, SmallVec<[_; 2]>) =
            shard.entries(entry.hash).cloned().partition(|old| supersedes(old));
        // A slow fetch must not undo a later one that overtook it.
        let is_stale = |old| stale.is_some_and(|stale| Arc::ptr_eq(stale, old));
        if old.iter().any(|old| !is_stale(old) && old.freshness().born > entry.freshness().born) {
            return Ok(());
        }
        let replaced = old.pop();
        // At the cap, the least used variants go, and of those the oldest.
        let excess = (others.len() + 1).saturating_sub(self.limits.variants.load(Relaxed));
        if excess > 0 {
            others.sort_by_cached_key(|other| (other.uses.load(Relaxed), other.freshness().born));
        }
        for gone in old.into_iter().chain(others.into_iter().take(excess)) {
            shard.remove_entry(&gone);
            rings.remove(&gone);
        }
        shard.add_entry(entry.clone());
        match replaced {
            Some(replaced) => {
                shard.remove_entry(&replaced);
                rings.replace(&replaced, entry.clone());
            }
            None => rings.insert(entry.clone()),
        }
        drop(shard);
        while self.evict_if_over_limits(&mut rings) {}
        drop(rings);
        self.note_stored(entry, request, stale);
        Ok(())
    }

    /// Returns whether the entry was still stored.
    pub(crate) fn remove(&self, entry: &Arc<Entry>) -> bool {
        let mut rings = self.rings.lock();
        let was_stored = self.shard(entry.hash).write().remove_entry(entry);
        if was_stored {
            rings.remove(entry);
        }
        was_stored
    }

    pub(crate) fn shed(&self, bytes: usize) {
        let target = self.rings.lock().bytes().saturating_sub(bytes);
        let evict_one = |rings: &mut Rings| rings.bytes() > target && self.evict(rings, Pressure::Bytes);
        while evict_one(&mut self.rings.lock()) {}
    }

    pub(crate) fn mark_uncacheable(&self, hash: u64, reason: Reason, now: Time) {
        // Renewing only at half time keeps a busy URL from pushing the other markers out.
        if self.shard(hash).read().marker(hash, now + MARKER_LIFETIME / 2).is_some() {
            return;
        }
        if let Some(charge) = self.reserve(MARKER_COST) {
            let mut shard = self.shard(hash).write();
            shard.add_marker(hash, Marker { reason, until: now + MARKER_LIFETIME }, charge);
            shard.limit_markers(self.markers_per_shard());
        }
    }

    fn markers_per_shard(&self) -> usize {
        (self.budget.capacity() / MARKER_SHARE / MARKER_COST / SHARDS).max(2)
    }

    fn evict_if_over_limits(&self, rings: &mut Rings) -> bool {
        if rings.entries() > self.limits.slots.load(Relaxed) {
            self.evict(rings, Pressure::Slots)
        } else {
            self.budget.used() > self.budget.capacity() && self.evict(rings, Pressure::Bytes)
        }
    }

    fn evict(&self, rings: &mut Rings, pressure: Pressure) -> bool {
        let Some(victim) = rings.evict(pressure) else { return false };
        self.shard(victim.hash).write().remove_entry(&victim);
        self.evictions.fetch_add(1, Relaxed);
        true
    }
}
