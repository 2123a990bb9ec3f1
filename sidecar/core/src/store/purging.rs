//! Carrying out a purge. Locks are held for a small batch at a time, so that hits go on meanwhile.
//!
//! Fetches are dealt with before entries. One that commits in between is then found as an entry.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Store;
use super::labels::Label;
use crate::flight::{Flight, PurgedTags};
use crate::key::{Key, split_key};
use crate::protocol::fields::split_once;
use crate::purge::{Search, Target};
use crate::{Entry, Purge, Time};

const BATCH: usize = 256;

struct Run<'a> {
    store: &'a Store,
    purge: &'a Purge,
    now: Time,
    removed: usize,
    /// The addresses of the entries marked stale, since several targets may find the same one.
    marked: HashSet<usize>,
}

impl Store {
    /// Returns the number of entries removed or marked stale.
    pub(crate) fn purge(&self, purge: &Purge, now: Time) -> usize {
        let mut run = Run { store: self, purge, now, removed: 0, marked: HashSet::new() };
        let (mut searches, mut labels) = (Vec::new(), HashSet::new());
        for target in &purge.targets {
            match target {
                Target::Url { host, target } => run.by_url(host, target),
                Target::Queries { host, path } => drop(labels.insert(Label::Queries { host, path })),
                Target::Tag(tag) => drop(labels.insert(Label::Tag(tag))),
                Target::Search(search) => searches.push(search),
            }
        }
        if !searches.is_empty() || !labels.is_empty() {
            run.stop_fetches(&searches, &labels);
        }
        let unlabelled: Vec<_> = labels.iter().filter_map(|label| self.search_in_place_of(label)).collect();
        searches.extend(&unlabelled);
        labels.into_iter().for_each(|label| run.by_label(label));
        if !searches.is_empty() {
            run.by_search(&searches);
        }
        run.removed + run.marked.len()
    }

    fn search_in_place_of(&self, label: &Label<'_>) -> Option<Search> {
        let Label::Queries { host, path } = *label else { return None };
        let search = || Search { host: Some(host.into()), start: [path, b"?"].concat(), exact: false };
        (self.rings.lock().labels.unlabelled_queries > 0).then(search)
    }
}

impl Run<'_> {
    fn by_url(&mut self, host: &[u8], target: &[u8]) {
        let hash = self.store.hash(Key::new(host, target).url());
        let is_wanted = |key: &[u8]| split_key(key) == (host, target);
        let mut shard = self.store.shard(hash).write();
        let flights: Vec<_> =
            shard.flights(hash).filter(|flight| is_wanted(flight.key()) && !self.spares(flight)).cloned().collect();
        flights.iter().for_each(|flight| shard.invalidate_flight(flight));
        let entries: Vec<_> = shard.entries(hash).filter(|entry| is_wanted(entry.key())).cloned().collect();
        drop(shard);
        entries.iter().for_each(|entry| self.take(entry));
    }

    fn stop_fetches(&self, searches: &[&Search], labels: &HashSet<Label<'_>>) {
        let mut tags = PurgedTags::default();
        labels.iter().filter(|label| matches!(label, Label::Tag(_))).for_each(|tag| tags.insert(*tag));
        let is_wanted = |key: &[u8]| {
            let (host, target) = split_key(key);
            labels.contains(&Label::Queries { host, path: split_once(target, b'?').0 })
                || searches.iter().any(|search| search.finds(key))
        };
        for shard in self.store.shards() {
            let flights: Vec<_> = shard.read().all_flights().filter(|flight| !self.spares(flight)).cloned().collect();
            for flight in flights {
                if is_wanted(flight.key()) {
                    shard.write().invalidate_flight(&flight);
                } else {
                    // Under the lock, so that the fetch has either committed or will see this when it does.
                    let _shard = shard.read();
                    flight.note_purged(&tags);
                }
            }
        }
    }

    fn by_label(&mut self, label: Label<'_>) {
        let mut from = 0;
        loop {
            let batch = self.store.rings.lock().labels.find(label, from, BATCH);
            batch.iter().filter(|entry| entry.labels().any(|own| own == label)).for_each(|entry| self.take(entry));
            let Some(last) = batch.get(BATCH - 1) else { return };
            from = Arc::as_ptr(last).addr() + 1;
        }
    }

    fn by_search(&mut self, searches: &[&Search]) {
        for shard in self.store.shards() {
            // A table that changes would lose a cursor's place, so the list is copied, and matched outside the lock.
            let entries: Vec<_> = shard.read().all_entries().cloned().collect();
            entries
                .into_iter()
                .filter(|entry| searches.iter().any(|search| search.finds(entry.key())))
                .for_each(|entry| self.take(&entry));
        }
    }

    fn take(&mut self, entry: &Arc<Entry>) {
        self.store.advisor.note_purged(entry);
        if self.purge.soft {
            entry.expire(self.now);
            self.marked.insert(Arc::as_ptr(entry).addr());
        } else {
            // If it is no longer stored, a validation may just have replaced it.
            let mut next = Some(entry.clone());
            while let Some(entry) = next.take() {
                entry.condemned.store(true, Relaxed);
                if self.store.remove(&entry) {
                    self.removed += 1;
                } else {
                    next = self
                        .store
                        .shard(entry.hash)
                        .read()
                        .entries(entry.hash)
                        .find(|other| other.shares_body_with(&entry))
                        .cloned();
                }
            }
        }
    }

    fn spares(&self, flight: &Arc<Flight>) -> bool {
        self.purge.spare.as_ref().is_some_and(|spare| Arc::ptr_eq(spare, flight))
    }
}
