//! The counts behind `/metrics` and `/status`. Each thread adds to its own copy, and a reader sums them.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use http::StatusCode;
use ringcache_core::Reason;

use crate::proxy::Role;

const STRIPES: usize = 8;
/// The last place is for requests that had no reason.
const REASONS: usize = Reason::ALL.len() + 1;
const BOUNDS_IN_MICROS: [u64; 14] = [
    100, 250, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000,
    60_000_000,
];

pub struct Counts {
    stripes: Box<[Stripe; STRIPES]>,
    /// Purges, and the entries that they found.
    purges: [[Count; 2]; PurgeCause::ALL.len()],
}

#[derive(Clone, Copy)]
pub enum PurgeCause {
    Write,
    Purge,
    Fleet,
}

/// The requests that had one outcome for one reason.
pub struct Series {
    pub role: Role,
    pub reason: Option<Reason>,
    pub requests: u64,
    pub bytes: u64,
}

pub struct Histogram {
    pub seconds: f64,
    /// Upper bounds in seconds, each with the number since the one before.
    pub buckets: Vec<(f64, u64)>,
}

#[repr(align(128))]
struct Stripe {
    /// Requests and bytes.
    answers: [[[Count; 2]; REASONS]; Role::ALL.len()],
    classes: [Count; 5],
    durations: [Times; Role::ALL.len()],
    app_times: Times,
    abandoned: Count,
    fetches: Count,
    fetches_saved: Count,
}

#[derive(Default)]
struct Times {
    nanos: Count,
    buckets: [Count; BOUNDS_IN_MICROS.len() + 1],
}

#[derive(Default)]
struct Count(AtomicU64);

impl PurgeCause {
    pub const ALL: [Self; 3] = [Self::Write, Self::Purge, Self::Fleet];

    pub fn name(self) -> &'static str {
        ["write", "purge", "fleet"][self as usize]
    }
}

impl Default for Counts {
    fn default() -> Self {
        let stripe = |_| Stripe {
            answers: std::array::from_fn(|_| std::array::from_fn(|_| Default::default())),
            classes: Default::default(),
            durations: Default::default(),
            app_times: Times::default(),
            abandoned: Count::default(),
            fetches: Count::default(),
            fetches_saved: Count::default(),
        };
        Self { stripes: Box::new(std::array::from_fn(stripe)), purges: Default::default() }
    }
}

impl Counts {
    pub fn note_answer(&self, role: Role, reason: Option<Reason>, status: StatusCode, sent: u64, took: Duration) {
        let stripe = self.own_stripe();
        let [requests, bytes] = &stripe.answers[role as usize][place(reason)];
        requests.add(1);
        bytes.add(sent);
        stripe.classes[usize::from(status.as_u16() / 100).clamp(1, 5) - 1].add(1);
        stripe.durations[role as usize].add(took);
    }

    pub(super) fn note_abandoned(&self) {
        self.own_stripe().abandoned.add(1);
    }

    pub fn note_app_time(&self, took: Duration) {
        self.own_stripe().app_times.add(took);
    }

    pub fn note_fetch(&self) {
        self.own_stripe().fetches.add(1);
    }

    pub fn note_fetch_saved(&self) {
        self.own_stripe().fetches_saved.add(1);
    }

    pub fn note_purge(&self, cause: PurgeCause, entries: usize) {
        let [purges, found] = &self.purges[cause as usize];
        purges.add(1);
        found.add(entries as u64);
    }

    /// Each outcome without a reason, and with each reason that it has had.
    pub fn series(&self) -> impl Iterator<Item = Series> {
        let reasons = || [None].into_iter().chain(Reason::ALL.iter().copied().map(Some));
        let all = Role::ALL.into_iter().flat_map(move |role| reasons().map(move |reason| (role, reason)));
        all.map(|(role, reason)| {
            let [requests, bytes] =
                [0, 1].map(|at| self.sum(|stripe| &stripe.answers[role as usize][place(reason)][at]));
            Series { role, reason, requests, bytes }
        })
        .filter(|series| series.reason.is_none() || series.requests > 0)
    }

    /// From 1xx to 5xx.
    pub fn classes(&self) -> [u64; 5] {
        std::array::from_fn(|class| self.sum(|stripe| &stripe.classes[class]))
    }

    pub fn durations(&self, role: Role) -> Histogram {
        self.histogram(|stripe| &stripe.durations[role as usize])
    }

    pub fn app_times(&self) -> Histogram {
        self.histogram(|stripe| &stripe.app_times)
    }

    pub fn abandoned(&self) -> u64 {
        self.sum(|stripe| &stripe.abandoned)
    }

    pub fn fetches(&self) -> u64 {
        self.sum(|stripe| &stripe.fetches)
    }

    pub fn fetches_saved(&self) -> u64 {
        self.sum(|stripe| &stripe.fetches_saved)
    }

    /// Purges, and the entries that they found.
    pub fn purges(&self, cause: PurgeCause) -> [u64; 2] {
        self.purges[cause as usize].each_ref().map(Count::get)
    }

    fn histogram(&self, times: impl Fn(&Stripe) -> &Times) -> Histogram {
        let bounds = BOUNDS_IN_MICROS.into_iter().map(|micros| micros as f64 / 1e6).chain([f64::INFINITY]);
        Histogram {
            seconds: self.sum(|stripe| &times(stripe).nanos) as f64 / 1e9,
            buckets: bounds
                .enumerate()
                .map(|(at, bound)| (bound, self.sum(|stripe| &times(stripe).buckets[at])))
                .collect(),
        }
    }

    fn sum(&self, count: impl Fn(&Stripe) -> &Count) -> u64 {
        self.stripes.iter().map(|stripe| count(stripe).get()).fold(0, u64::wrapping_add)
    }

    fn own_stripe(&self) -> &Stripe {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static NUMBER: usize = THREADS.fetch_add(1, Relaxed));
        &self.stripes[NUMBER.with(|number| *number) % STRIPES]
    }
}

fn place(reason: Option<Reason>) -> usize {
    reason.map_or(REASONS - 1, |reason| reason as usize)
}

impl Times {
    fn add(&self, took: Duration) {
        let nanos = took.as_nanos() as u64;
        self.nanos.add(nanos);
        self.buckets[BOUNDS_IN_MICROS.iter().take_while(|&&bound| nanos > bound * 1000).count()].add(1);
    }
}

impl Count {
    fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}
