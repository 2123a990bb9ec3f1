//! The store alone: how a lookup's time grows with the entries, and how one hot key fares on two threads.

use std::hint::black_box;
use std::sync::Barrier;
use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};
use ringcache_core::{Lookup, Request};

use crate::replay::{NOW, Store};
use crate::report::{Report, Spread, thousands};

const BATCH: usize = 500;
const BATCHES: usize = 400;
const HOT_LOOKUPS: usize = 1_000_000;
const HOT_ROUNDS: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    /// Entries in the smaller store. The larger has ten times as many
    #[arg(long, default_value_t = 50_000, value_parser = clap::value_parser!(u32).range(1000..=500_000))]
    entries: u32,
}

pub fn run(args: &Args) -> Result<Report> {
    let mut report = Report::new(&["lookups", "ns each", "millions a second", "rate against the row above"]);
    let (few, many) = (args.entries, args.entries * 10);
    let (small, large) = (filled(few)?, filled(many)?);
    // Keys at random also miss the CPU's caches. A few keys show the store's own work.
    for (keys, span) in [("Any key", many), ("One of 100 keys", 100)] {
        let rounds = (0..BATCHES).map(|_| Ok([at_random(&small, span.min(few))?, at_random(&large, span)?]));
        let labels = [few, many].map(|entries| format!("{keys}, among {} entries", thousands(entries.into())));
        compare(&mut report, labels, &rounds.collect::<Result<Vec<_>>>()?, 1.0);
    }
    let rounds = (0..HOT_ROUNDS).map(|_| Ok([hot_key(&small, 1)?, hot_key(&small, 2)?]));
    let labels = ["One hot key, on one thread", "One hot key, on two threads"].map(String::from);
    compare(&mut report, labels, &rounds.collect::<Result<Vec<_>>>()?, 2.0);
    Ok(report)
}

/// Two rows from rounds of nanoseconds per lookup. The second row ran on `threads` at once.
fn compare(report: &mut Report, labels: [String; 2], rounds: &[[f64; 2]], threads: f64) {
    let ratio = Spread::of(rounds.iter().map(|[first, second]| threads * first / second)).median;
    for (row, (threads, ratio)) in [(1.0, String::new()), (threads, format!("{ratio:.2}"))].into_iter().enumerate() {
        let nanos = Spread::of(rounds.iter().map(|round| round[row])).median;
        report.row(&[&labels[row], &thousands(nanos), &format!("{:.1}", threads * 1000.0 / nanos), &ratio]);
    }
}

fn filled(entries: u32) -> Result<Store> {
    let store = Store::new(entries);
    (0..entries).try_for_each(|page| store.visit(page).map(drop))?;
    Ok(store)
}

fn at_random(store: &Store, pages: u32) -> Result<f64> {
    let requests = (0..BATCH).map(|_| store.request(fastrand::u32(..pages))).collect::<Result<Vec<_>>>()?;
    nanos_per_hit(store, requests.iter())
}

/// The slowest thread's nanoseconds per lookup.
fn hot_key(store: &Store, threads: usize) -> Result<f64> {
    let requests = (0..threads).map(|_| store.request(0)).collect::<Result<Vec<_>>>()?;
    let start = &Barrier::new(threads);
    thread::scope(|scope| {
        let workers = Vec::from_iter(requests.iter().map(|request| {
            scope.spawn(move || {
                start.wait();
                nanos_per_hit(store, std::iter::repeat_n(request, HOT_LOOKUPS))
            })
        }));
        workers.into_iter().try_fold(0.0, |slowest: f64, worker| {
            Ok(slowest.max(worker.join().map_err(|_| anyhow!("a lookup panicked"))??))
        })
    })
}

fn nanos_per_hit<'a>(store: &Store, requests: impl ExactSizeIterator<Item = &'a Request>) -> Result<f64> {
    let (count, started) = (requests.len(), Instant::now());
    for request in requests {
        ensure!(matches!(black_box(store.cache.lookup(request, None, NOW)), Lookup::Hit(_)), "a lookup missed");
    }
    Ok(started.elapsed().as_secs_f64() * 1e9 / count as f64)
}
