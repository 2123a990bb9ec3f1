//! What an entry costs in memory beyond its key, header fields and body.

use std::net::SocketAddr;
use std::ops::Range;
use std::path::Path;

use anyhow::Result;
use futures_util::future::try_join_all;
use ringcache_harness::Save;

use crate::app::{App, Object};
use crate::client::{Client, HOST, Outcome};
use crate::report::{Report, thousands};
use crate::{KIB, subject};

const CAPACITY_MIB: usize = 256;
const CONNECTIONS: usize = 8;
/// Stored first, so that what the process sets up once is not counted.
const WARM_UP: usize = 1000;

#[derive(clap::Args)]
pub struct Args {
    /// Entries to store for each size
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1000..=100_000))]
    entries: u32,
}

pub async fn run(ringcache: &Path, args: &Args) -> Result<Report> {
    let (app, entries) = (App::start()?, args.entries as usize);
    let mut report =
        Report::new(&["body, bytes", "key and header fields", "overhead per entry, resident", "overhead, accounted"]);
    for size in [50, KIB] {
        let sidecar = subject::start(ringcache, &app, CAPACITY_MIB, Save::Rename).await;
        let usage = async || [sidecar.resident_bytes(), sidecar.stat("usedBytes").await].map(|bytes| bytes as f64);
        fill(sidecar.http, 0..WARM_UP, size).await?;
        let before = usage().await;
        fill(sidecar.http, WARM_UP..WARM_UP + entries, size).await?;
        let after = usage().await;

        let sample = object(WARM_UP, size);
        let is_stored = Client::connect(sidecar.http).await?.get(&sample).await? == Outcome::Hit;
        report.check(is_stored && sidecar.stat("evictions").await == 0, "not all entries were kept");
        let head = Client::connect(app.addr).await?.head_of(&sample).await?;
        let fields: usize = head.headers().iter().map(|(name, value)| name.as_str().len() + value.len()).sum();
        let described = (HOST.len() + sample.target().len() + fields) as f64;
        let [resident, accounted] = [0, 1].map(|n| (after[n] - before[n]) / entries as f64 - described - size as f64);
        report.row_of([size as f64, described, resident, accounted].map(thousands));
    }
    Ok(report)
}

/// All keys have the same length.
fn object(number: usize, size: usize) -> Object {
    Object::new(format!("products/{number:06}"), size)
}

async fn fill(addr: SocketAddr, numbers: Range<usize>, size: usize) -> Result<()> {
    let share = async |first| {
        let mut client = Client::connect(addr).await?;
        for number in numbers.clone().skip(first).step_by(CONNECTIONS) {
            client.get(&object(number, size)).await?;
        }
        anyhow::Ok(())
    };
    try_join_all((0..CONNECTIONS).map(share)).await.map(drop)
}
