//! A trace of requests played through the real store: its miss ratios, and how good the advice on capacity is.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use http::header::{CACHE_CONTROL, HeaderValue};
use http::{Method, StatusCode};
use ringcache_config::{Settings, Size};
use ringcache_core::{AppHead, Cache, Lookup, Request, Rules, Time, Verdict};

use crate::report::{Report, Spread};

pub const NOW: Time = Time::from_secs(1_700_000_000);

#[derive(clap::Args)]
pub struct Args {
    /// Page numbers as big-endian 32-bit integers, uncompressed
    trace: PathBuf,
    /// The values of slotCount to try
    #[arg(long, num_args = 1.., default_values_t = [300, 1200, 3000])]
    entries: Vec<u32>,
    /// Runs for each. The sample of keys differs from run to run
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
}

/// A cache with one-byte pages.
pub struct Store {
    pub cache: Cache,
    rules: Rules,
}

pub fn run(args: &Args) -> Result<Report> {
    let bytes = std::fs::read(&args.trace).with_context(|| format!("cannot read {}", args.trace.display()))?;
    ensure!(!bytes.starts_with(b"\xfd7zXZ"), "the trace is compressed: pass <(xzcat FILE)");
    let pages: Vec<_> = bytes.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect();
    let replay = |slots: u32| {
        let store = Store::new(slots);
        let hits = pages.iter().map(|&page| store.visit(page).map(usize::from)).sum::<Result<usize>>()?;
        anyhow::Ok((hits as f64 / pages.len() as f64, store.cache.advice().curve))
    };

    let mut report = Report::new(&["entries", "miss ratio", "scale", "true hit ratio", "estimate", "worst error"]);
    for &slots in &args.entries {
        let runs = (0..args.runs).map(|_| replay(slots)).collect::<Result<Vec<_>>>()?;
        let (hit_ratio, curve) = &runs[0];
        for (point, scale) in curve.iter().map(|estimate| estimate.scale).enumerate() {
            let truth = replay((f64::from(slots) * scale).max(1.0) as u32)?.0;
            let Spread { min, median, max } = Spread::of(runs.iter().map(|(_, curve)| curve[point].hit_ratio));
            let figures = [1.0 - hit_ratio, truth, median, (truth - min).max(max - truth)].map(|n| format!("{n:.3}"));
            report.row(&[&slots, &figures[0], &scale, &figures[1], &figures[2], &figures[3]]);
        }
    }
    Ok(report)
}

impl Store {
    pub fn new(slots: u32) -> Self {
        let settings = Settings { slot_count: Some(slots), capacity: Size::from_bytes(1 << 32), ..Settings::default() };
        Self { cache: Cache::new(&settings), rules: Rules::from(&settings) }
    }

    pub fn request(&self, page: u32) -> Result<Request> {
        let (head, ()) = http::Request::get(format!("/products/{page}")).header("host", "shop").body(())?.into_parts();
        Ok(Request::new(head, false, false, &self.rules)?)
    }

    /// Returns whether it was a hit.
    pub fn visit(&self, page: u32) -> Result<bool> {
        let request = Arc::new(self.request(page)?);
        let Lookup::Leader(fetch, ..) = self.cache.lookup(&request, None, NOW) else { return Ok(true) };
        let headers = [(CACHE_CONTROL, HeaderValue::from_static("max-age=60"))].into_iter().collect();
        let mut head = AppHead {
            status: StatusCode::OK,
            headers,
            length: Some(1),
            method: Method::GET,
            asked: NOW,
            received: NOW,
        };
        let Verdict::Share(writer) = fetch.answer(&request, &mut head) else { bail!("page {page} was not stored") };
        writer.finish(Bytes::from_static(b"."), None);
        Ok(false)
    }
}
