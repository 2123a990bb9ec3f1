//! What the hit ratio would be at other sizes.
//!
//! A share of the keys, chosen by hash, is played through miniatures of the cache at each size (Waldspurger and others,
//! "Cache Modeling and Optimization using Miniature Simulations", 2017). The share shrinks as needed to keep them small.
//! Only the differences between miniatures are used: today's ratio is counted exactly, which cancels most of the error.

mod miniature;

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use parking_lot::Mutex;

pub(crate) use self::miniature::Room;
use self::miniature::{Item, Miniature};
use crate::protocol::directives::duration;
use crate::{Entry, Time};

const SCALES: [f64; 5] = [0.25, 0.5, 1.0, 2.0, 4.0];
const TODAY: usize = 2;
const LARGEST: usize = 4;
/// Entries in the largest miniature. It fills a hash table of 4,096 places.
const SAMPLE_SIZE: usize = 3500;
const SETTLED_PLACES: usize = 16_384;
/// Older requests fade once this many have been counted.
const WINDOW: f64 = 1e6;
const LEAST_REQUESTS: f64 = 100.0;
const LONG_AGO: Time = Time::from_secs(0);

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Advice {
    /// What keeps the cache from holding more, if it is full.
    pub binding_limit: Option<Limit>,
    /// From the smallest size to the largest; empty until there have been enough requests.
    pub curve: Vec<Estimate>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    Capacity,
    SlotCount,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// Of both `capacity` and `slotCount`.
    pub scale: f64,
    /// Hits, out of hits and the fetches that brought an entry.
    pub hit_ratio: f64,
}

/// Why an entry is being stored.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Arrival {
    Absent,
    /// The cache had it, so no size would have helped.
    Outdated,
    /// No client has missed it.
    Unasked,
}

#[derive(Debug)]
pub(crate) struct Advisor {
    highest_print: AtomicU32,
    /// Prints that another hit would change nothing for, so that hot keys do not take the lock.
    settled: Box<[AtomicU32]>,
    sample: Mutex<Sample>,
}

#[derive(Debug, Default)]
struct Sample {
    room: Room,
    miniatures: [Miniature; SCALES.len()],
    /// Scaled up to all keys.
    misses: [f64; SCALES.len()],
    true_hits: f64,
    true_misses: f64,
    counted: Counts,
}

/// Since the start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub hits: u64,
    pub misses: u64,
}

impl Default for Advisor {
    fn default() -> Self {
        let settled = (0..SETTLED_PLACES).map(|_| AtomicU32::default()).collect();
        Self { highest_print: u32::MAX.into(), settled, sample: Mutex::default() }
    }
}

impl Advisor {
    pub(crate) fn resize(&self, room: Room, counts: Counts) {
        let mut sample = self.sample.lock();
        if sample.room == room {
            return;
        }
        // A sample that was thinned for a far larger cache would be too thin for this one.
        let starts_over = room.bytes < sample.room.bytes / 2 || room.slots < sample.room.slots / 2;
        let mut miniatures = std::mem::take(&mut sample.miniatures);
        if starts_over {
            miniatures = Default::default();
            self.highest_print.store(u32::MAX, Relaxed);
        }
        self.settled.iter().for_each(|place| place.store(0, Relaxed));
        *sample = Sample { room, miniatures, counted: counts, ..Sample::default() };
        self.fit(&mut sample);
    }

    #[inline]
    pub(crate) fn note_hit(&self, entry: &Entry, now: Time) {
        if self.is_sampled(entry) && self.place(entry.print).load(Relaxed) != entry.print {
            self.visit(&mut self.sample.lock(), entry, now);
        }
    }

    pub(crate) fn note_stored(&self, entry: &Entry, arrival: Arrival, counts: impl FnOnce() -> Counts) {
        let now = entry.freshness().born;
        match arrival {
            Arrival::Unasked => return self.set_expiry(entry, item(entry, now).expires),
            Arrival::Outdated => self.set_expiry(entry, LONG_AGO),
            Arrival::Absent => {}
        }
        if self.is_sampled(entry) {
            let mut sample = self.sample.lock();
            self.visit(&mut sample, entry, now);
            sample.catch_up(counts());
        }
    }

    pub(crate) fn note_purged(&self, entry: &Entry) {
        self.set_expiry(entry, LONG_AGO);
    }

    pub(crate) fn curve(&self, counts: Counts) -> Vec<Estimate> {
        let mut sample = self.sample.lock();
        sample.catch_up(counts);
        let Sample { misses, true_hits, true_misses, .. } = *sample;
        let requests = true_hits + true_misses;
        let estimate = |size: usize| {
            // A larger cache is never said to be worse, nor a smaller one better.
            let missed = match size {
                ..TODAY => true_misses + misses[size..=TODAY].iter().copied().fold(0.0, f64::max) - misses[TODAY],
                _ if misses[TODAY] == 0.0 => true_misses,
                _ => true_misses * misses[TODAY..=size].iter().copied().fold(f64::MAX, f64::min) / misses[TODAY],
            };
            Estimate { scale: SCALES[size], hit_ratio: (1.0 - missed / requests).clamp(0.0, 1.0) }
        };
        if requests < LEAST_REQUESTS { Vec::new() } else { (0..SCALES.len()).map(estimate).collect() }
    }

    fn visit(&self, sample: &mut Sample, entry: &Entry, now: Time) {
        let (share, disturb) = (self.share(), |print| self.unsettle(print));
        let Sample { room, miniatures, misses, .. } = sample;
        for ((miniature, misses), scale) in miniatures.iter_mut().zip(misses).zip(SCALES) {
            if !miniature.visit(item(entry, now), now, room.scaled(scale * share), &disturb) {
                *misses += 1.0 / share;
            }
        }
        if miniatures.iter_mut().all(|miniature| miniature.is_settled(entry.print)) {
            self.place(entry.print).store(entry.print, Relaxed);
        }
        if miniatures[LARGEST].len() > SAMPLE_SIZE {
            let highest = self.highest_print.load(Relaxed) / 8 * 7;
            self.highest_print.store(highest, Relaxed);
            miniatures.iter_mut().for_each(|miniature| miniature.keep_prints_up_to(highest));
            self.fit(sample);
        }
    }

    fn fit(&self, Sample { room, miniatures, .. }: &mut Sample) {
        for (miniature, scale) in miniatures.iter_mut().zip(SCALES) {
            miniature.fit(room.scaled(scale * self.share()), &|print| self.unsettle(print));
        }
    }

    fn set_expiry(&self, entry: &Entry, expires: Time) {
        if self.is_sampled(entry) {
            self.sample.lock().miniatures.iter_mut().for_each(|miniature| miniature.set_expiry(entry.print, expires));
        }
    }

    fn is_sampled(&self, entry: &Entry) -> bool {
        entry.print <= self.highest_print.load(Relaxed)
    }

    fn share(&self) -> f64 {
        (f64::from(self.highest_print.load(Relaxed)) + 1.0) / (f64::from(u32::MAX) + 1.0)
    }

    fn place(&self, print: u32) -> &AtomicU32 {
        &self.settled[print as usize % SETTLED_PLACES]
    }

    fn unsettle(&self, print: u32) {
        if self.place(print).load(Relaxed) == print {
            self.place(print).store(0, Relaxed);
        }
    }
}

fn item(entry: &Entry, now: Time) -> Item {
    let freshness = entry.freshness();
    let expires = now + freshness.lifetime() + duration(freshness.stale_while_revalidate);
    Item { print: entry.print, cost: u32::try_from(entry.cost()).unwrap_or(u32::MAX), expires }
}

impl Sample {
    fn catch_up(&mut self, counts: Counts) {
        self.true_hits += counts.hits.saturating_sub(self.counted.hits) as f64;
        self.true_misses += counts.misses.saturating_sub(self.counted.misses) as f64;
        self.counted =
            Counts { hits: counts.hits.max(self.counted.hits), misses: counts.misses.max(self.counted.misses) };
        let fade = (WINDOW / (self.true_hits + self.true_misses)).min(1.0);
        self.misses.iter_mut().chain([&mut self.true_hits, &mut self.true_misses]).for_each(|count| *count *= fade);
    }
}
