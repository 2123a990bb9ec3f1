//! What the store tells the advisor, and the advice that comes of it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ringcache_config::Eviction;

use super::Store;
use crate::advice::{Arrival, Counts, Room};
use crate::protocol::freshness::Usability;
use crate::{Advice, Entry, Limit, Request, Time};

impl Store {
    #[inline]
    pub(crate) fn note_hit(&self, entry: &Entry, now: Time) {
        self.padded(entry.hash).hits.fetch_add(1, Relaxed);
        self.advisor.note_hit(entry, now);
    }

    pub(super) fn note_stored(&self, entry: &Entry, request: &Request, stale: Option<&Arc<Entry>>) {
        let arrival = match stale.map(|stale| stale.freshness().usability(request, entry.freshness().born)) {
            _ if !request.method.is_safe() => Arrival::Unasked,
            Some(Usability::UsableWhileRefreshed) => Arrival::Unasked,
            Some(_) => Arrival::Outdated,
            None => Arrival::Absent,
        };
        self.misses.fetch_add((arrival != Arrival::Unasked).into(), Relaxed);
        self.advisor.note_stored(entry, arrival, || self.counts());
    }

    pub(super) fn note_limits(&self, eviction: Eviction) {
        self.earlier_evictions.store(self.evictions.load(Relaxed), Relaxed);
        let room = Room { bytes: self.budget.capacity(), slots: self.limits.slots.load(Relaxed), eviction };
        self.advisor.resize(room, self.counts());
    }

    pub(crate) fn advice(&self) -> Advice {
        let share = |used: usize, limit: usize| used as f64 / limit.max(1) as f64;
        let bytes = share(self.budget.used(), self.budget.capacity());
        let slots = share(self.entries(), self.limits.slots.load(Relaxed));
        // One eviction of a large entry can leave much room free.
        let has_evicted = self.evictions.load(Relaxed) > self.earlier_evictions.load(Relaxed);
        let is_full = bytes.max(slots) >= if has_evicted { 0.5 } else { 0.98 };
        let binding_limit = is_full.then_some(if slots >= bytes { Limit::SlotCount } else { Limit::Capacity });
        Advice { binding_limit, curve: self.advisor.curve(self.counts()) }
    }

    fn counts(&self) -> Counts {
        Counts {
            hits: self.shards.iter().map(|padded| padded.hits.load(Relaxed)).sum(),
            misses: self.misses.load(Relaxed),
        }
    }
}
