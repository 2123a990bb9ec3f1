//! User-space instructions per request, counted by valgrind: a figure that a busy machine hardly moves.
//!
//! It is the difference between a long and a short run, which leaves out starting and stopping.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use crate::client::Client;
use crate::report::{Report, thousands};
use crate::rig::loads::{HIT, Load, MISS, Traffic, UNCACHEABLE};
use crate::rig::peers::{Peer, installed};
use crate::rig::server::Server;
use crate::rig::{Choice, Rig};

const SHORT_RUN: u32 = 500;
const LONG_RUN: u32 = 4500;

#[derive(clap::Args)]
pub struct Args {
    /// Another build of ringcache to measure
    #[arg(long, value_name = "PATH")]
    baseline: Option<PathBuf>,
}

pub async fn run(ringcache: &Path, args: &Args) -> Result<Report> {
    let rig = Rig::new(ringcache, &Choice { only: vec!["ringcache".into()], baseline: args.baseline.clone() })?;
    let columns = ["load", "instructions per request", "baseline", "ringcache / baseline"];
    let mut report = Report::new(if args.baseline.is_some() { &columns } else { &columns[..2] });
    for load in [&HIT, &UNCACHEABLE, &MISS] {
        let mut figures = Vec::new();
        for peer in rig.peers() {
            let run = async |requests| {
                count(peer, load, &rig, requests).await.with_context(|| format!("{} on {}", peer.name, load.name))
            };
            figures.push((run(LONG_RUN).await? - run(SHORT_RUN).await?) / f64::from(LONG_RUN - SHORT_RUN));
        }
        let ratio = figures.get(1).map(|baseline| format!("{:.3}", figures[0] / baseline));
        report.row_of([load.name.into()].into_iter().chain(figures.into_iter().map(thousands)).chain(ratio));
    }
    Ok(report)
}

/// The instructions of a whole run. Requests go one at a time, so that each takes the same turns of the event loop.
async fn count(peer: &Peer, load: &Load, rig: &Rig, requests: u32) -> Result<f64> {
    let counts = NamedTempFile::new()?;
    let valgrind = [
        installed("valgrind", "valgrind")?.into(),
        "--tool=cachegrind".into(),
        "--cache-sim=no".into(),
        format!("--cachegrind-out-file={}", counts.path().display()).into(),
    ];
    let server = Server::start_under(&valgrind, peer, load, rig, rig.app.addr).await?;
    let (mut client, before) = (Client::connect(server.addr).await?, rig.app.requests());
    for number in 0..requests {
        client.get(&load.object(number)).await?;
    }
    let (seen, due) = (rig.app.requests() - before, if load.traffic == Traffic::Hits { 1 } else { requests });
    ensure!(seen == u64::from(due), "the app saw {seen} requests, not {due}");
    // Valgrind writes its counts as the server ends.
    drop((client, server));
    let counts = fs::read_to_string(counts.path())?;
    let total = counts.lines().find_map(|line| line.strip_prefix("summary:")?.trim().parse().ok());
    total.context("valgrind wrote no summary")
}
