//! The order of eviction: S3-FIFO, or one plain FIFO ring.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ringcache_config::Eviction;

use super::labels::LabelIndex;
use super::recent::Recent;
use crate::Entry;

/// The small ring gives up entries while it holds more than one part in this many.
pub(crate) const SMALL_SHARE: usize = 10;
const SMALL: usize = 0;
const MAIN: usize = 1;

/// The limit that an eviction is to make room under.
#[derive(Clone, Copy)]
pub(super) enum Pressure {
    Bytes,
    Slots,
}

/// New entries go to the small ring. Those used while there move on to the main ring; the others leave a ghost, so
/// that they go straight to the main ring if they are soon asked for again. FIFO uses the main ring alone.
#[derive(Debug)]
pub(super) struct Rings {
    pub eviction: Eviction,
    /// Kept here, because every entry that comes or goes passes through the rings.
    pub labels: LabelIndex,
    rings: [Ring; 2],
    ghosts: Recent<()>,
}

impl Rings {
    pub(super) fn new(eviction: Eviction) -> Self {
        Self {
            eviction,
            labels: LabelIndex::default(),
            rings: [Ring::new(SMALL), Ring::new(MAIN)],
            ghosts: Recent::default(),
        }
    }

    pub(super) fn entries(&self) -> usize {
        self.rings.iter().map(|ring| ring.entries).sum()
    }

    pub(super) fn bytes(&self) -> usize {
        self.rings.iter().map(|ring| ring.bytes).sum()
    }

    pub(super) fn insert(&mut self, entry: Arc<Entry>) {
        self.labels.insert(&entry);
        let to_main = self.eviction == Eviction::Fifo || self.ghosts.remove(entry.hash);
        self.rings[if to_main { MAIN } else { SMALL }].push(entry);
    }

    /// A refreshed entry inherits what the old one has earned.
    pub(super) fn replace(&mut self, old: &Entry, new: Arc<Entry>) {
        new.uses.store(old.uses.load(Relaxed), Relaxed);
        new.note_use();
        self.labels.remove(old);
        self.labels.insert(&new);
        let ring = &mut self.rings[ring_of(old)];
        ring.remove(old);
        ring.push(new);
    }

    pub(super) fn remove(&mut self, entry: &Entry) {
        self.labels.remove(entry);
        self.rings[ring_of(entry)].remove(entry);
        self.ghosts.truncate(self.entries());
    }

    pub(super) fn evict(&mut self, pressure: Pressure) -> Option<Arc<Entry>> {
        let victim = match self.eviction {
            Eviction::Fifo => self.rings[SMALL].pop().or_else(|| self.rings[MAIN].pop()),
            Eviction::S3Fifo => self.evict_least_used(pressure),
        };
        // No more ghosts than entries, whose slots pay for them.
        self.ghosts.truncate(self.entries());
        victim.inspect(|victim| self.labels.remove(victim))
    }

    fn evict_least_used(&mut self, pressure: Pressure) -> Option<Arc<Entry>> {
        loop {
            let [small, main] = &mut self.rings;
            let (in_small, in_main) = (small.load(pressure), main.load(pressure));
            let from_small = in_small > (in_small + in_main) / SMALL_SHARE;
            let entry = if from_small { small.pop() } else { main.pop() }?;
            match entry.uses.load(Relaxed) {
                0 => {
                    if from_small {
                        self.ghosts.insert(entry.hash, ());
                    }
                    return Some(entry);
                }
                uses => entry.uses.store(if from_small { 0 } else { uses - 1 }, Relaxed),
            }
            main.push(entry);
        }
    }
}

fn ring_of(entry: &Entry) -> usize {
    (entry.slot.load(Relaxed) & 1) as usize
}

/// A queue whose entries know their place in it. Removing one leaves a gap, and gaps are closed once they are half of
/// the ring.
#[derive(Debug)]
struct Ring {
    number: usize,
    slots: VecDeque<Option<Arc<Entry>>>,
    /// The serial number of the front slot.
    oldest: u64,
    entries: usize,
    bytes: usize,
}

impl Ring {
    fn new(number: usize) -> Self {
        Self { number, slots: VecDeque::new(), oldest: 0, entries: 0, bytes: 0 }
    }

    fn load(&self, pressure: Pressure) -> usize {
        match pressure {
            Pressure::Bytes => self.bytes,
            Pressure::Slots => self.entries,
        }
    }

    fn push(&mut self, entry: Arc<Entry>) {
        self.place(&entry, self.slots.len());
        self.entries += 1;
        self.bytes += entry.cost();
        self.slots.push_back(Some(entry));
    }

    fn pop(&mut self) -> Option<Arc<Entry>> {
        loop {
            let slot = self.slots.pop_front()?;
            self.oldest += 1;
            if let Some(entry) = slot {
                self.forget(&entry);
                return Some(entry);
            }
        }
    }

    fn remove(&mut self, entry: &Entry) {
        let index = (entry.slot.load(Relaxed) >> 1).wrapping_sub(self.oldest) as usize;
        if self.slots.get_mut(index).and_then(Option::take).is_some() {
            self.forget(entry);
        }
    }

    fn place(&self, entry: &Entry, index: usize) {
        entry.slot.store((self.oldest + index as u64) << 1 | self.number as u64, Relaxed);
    }

    fn forget(&mut self, entry: &Entry) {
        self.entries -= 1;
        self.bytes -= entry.cost();
        if self.entries < self.slots.len() / 2 {
            self.slots.retain(Option::is_some);
            self.slots.iter().flatten().enumerate().for_each(|(index, entry)| self.place(entry, index));
        }
        if self.slots.len() < self.slots.capacity() / 4 {
            self.slots.shrink_to_fit();
        }
    }
}
