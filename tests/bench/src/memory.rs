//! Resident memory under traffic that tempts a cache to hold more than it accounts for.

mod traffic;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use ringcache_harness::{Save, Sidecar};
use tokio::time::{Instant, sleep, sleep_until};

use crate::app::{App, Object};
use crate::client::{Client, Outcome};
use crate::report::{Report, verdict};
use crate::subject;
use crate::{KIB, MIB};

const CAPACITY_MIB: usize = 64;
const IDLE_TARGET_MIB: f64 = 10.0;
const STALLED_TARGET_MIB: f64 = 80.0;
/// Time for work that no client waits for, such as start-up and detached fetches, to end.
const SETTLE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Args {
    /// The scenarios to run, each on a new process [default: all]
    #[arg(long, num_args = 1..)]
    scenario: Vec<Scenario>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Scenario {
    /// No traffic
    Idle,
    /// 64 clients stall on 64 different 8 MiB bodies, with capacity 64Mi
    Stalled,
    /// The same, with bodies that have no Content-Length
    StalledChunked,
    /// 50-byte cacheable answers between large private ones, on the same connections
    Mixed,
    /// 20 times capacity 64Mi passes through, in bodies of 100 B to 1 MiB
    Churn,
    /// A full cache of 256Mi is lowered to 16Mi
    Shrink,
}

pub async fn run(ringcache: &Path, args: Args) -> Result<Report> {
    let mut report = Report::new(&["scenario", "figure", "MiB", "target"]);
    let scenarios = if args.scenario.is_empty() { Scenario::value_variants().to_vec() } else { args.scenario };
    for scenario in scenarios {
        let name = scenario.to_possible_value().context("a scenario has no name")?;
        let app = App::start()?;
        let capacity_mib = if scenario == Scenario::Shrink { 256 } else { CAPACITY_MIB };
        let sidecar = subject::start(ringcache, &app, capacity_mib, Save::Rename).await;
        sleep(SETTLE).await;
        let idle = mib(sidecar.resident_bytes());
        let mut trial = Trial { name: name.get_name(), sidecar, idle, report: &mut report };
        let result = match scenario {
            Scenario::Idle => trial.idle(),
            Scenario::Stalled => trial.stalled(false).await,
            Scenario::StalledChunked => trial.stalled(true).await,
            Scenario::Mixed => trial.mixed().await,
            Scenario::Churn => trial.churn().await,
            Scenario::Shrink => trial.shrink().await,
        };
        if let Err(error) = result {
            report.fail(format!("{}: {error:#}", name.get_name()));
        }
    }
    Ok(report)
}

/// One scenario's process, and its resident MiB before any traffic.
struct Trial<'a> {
    name: &'a str,
    sidecar: Sidecar,
    idle: f64,
    report: &'a mut Report,
}

impl Trial<'_> {
    fn idle(&mut self) -> Result<()> {
        self.record("resident", self.resident(), Some(IDLE_TARGET_MIB));
        Ok(())
    }

    async fn stalled(&mut self, chunked: bool) -> Result<()> {
        let hot = Vec::from_iter((0..32).map(|n| Object::new(format!("hot-{n}"), 4 * KIB)));
        let mut client = Client::connect(self.sidecar.http).await?;
        for object in hot.iter().cycle().take(4 * hot.len()) {
            client.get(object).await?;
        }

        let mut stalled = Vec::new();
        for n in 0..64 {
            let object = Object { chunked, ..Object::new(format!("large-{n}"), 8 * MIB) };
            stalled.push((Client::connect(self.sidecar.http).await?, object));
        }
        let _unread = traffic::stall(stalled).await?;
        sleep(3 * SETTLE).await;
        self.record("growth", self.resident() - self.idle, Some(STALLED_TARGET_MIB));
        self.record("peak growth", mib(subject::peak_bytes()?) - self.idle, Some(STALLED_TARGET_MIB));
        self.record_used().await?;

        let mut client = Client::connect(self.sidecar.http).await?;
        let mut lost = 0;
        for object in &hot {
            lost += usize::from(client.get(object).await? != Outcome::Hit);
        }
        client.get(&Object::new("new-small", KIB)).await?;
        client.get(&Object { chunked, ..Object::new("new-large", 8 * MIB) }).await?;
        client.get(&Object { cacheable: false, ..Object::new("private", KIB) }).await?;
        ensure!(lost == 0, "{lost} of {} hot entries are no longer hits", hot.len());
        Ok(())
    }

    async fn mixed(&mut self) -> Result<()> {
        let small = Vec::from_iter((0..8000).map(|n| Object::new(format!("small-{n}"), 50)));
        let large = Object { cacheable: false, ..Object::new("large", 128 * KIB) };
        let pairs = small.iter().flat_map(|small| [large.clone(), small.clone()]).collect();
        traffic::get_all(self.sidecar.http, pairs).await?;
        sleep(SETTLE).await;
        self.record("growth", self.resident() - self.idle, None);
        self.record_used().await?;

        // The growth means little unless the small answers were kept.
        let outcomes = traffic::get_all(self.sidecar.http, small).await?;
        let lost = outcomes.iter().filter(|outcome| **outcome != Outcome::Hit).count();
        ensure!(lost == 0, "{lost} of {} small answers are not hits", outcomes.len());
        Ok(())
    }

    async fn churn(&mut self) -> Result<()> {
        traffic::get_all(self.sidecar.http, traffic::assorted(20 * CAPACITY_MIB * MIB)).await?;
        sleep(SETTLE).await;
        self.record("idle + capacity", self.idle + CAPACITY_MIB as f64, None);
        self.record("resident", self.resident(), None);
        self.record("peak resident", mib(subject::peak_bytes()?), None);
        self.record_used().await?;
        ensure!(self.sidecar.stat("evictions").await > 0, "nothing was evicted, so the cache never filled");
        Ok(())
    }

    async fn shrink(&mut self) -> Result<()> {
        traffic::get_all(self.sidecar.http, traffic::assorted(320 * MIB)).await?;
        self.record("resident when full", self.resident(), None);
        self.record_used().await?;
        ensure!(self.sidecar.stat("evictions").await > 0, "nothing was evicted, so the cache never filled");

        let lowered = Instant::now();
        subject::resize(&self.sidecar, 16).await;
        for seconds in [1, 2, 5, 10] {
            sleep_until(lowered + Duration::from_secs(seconds)).await;
            self.record(&format!("resident {seconds} s after lowering"), self.resident(), None);
        }
        self.record("idle + new capacity", self.idle + 16.0, None);
        self.record_used().await
    }

    async fn record_used(&mut self) -> Result<()> {
        let (used, capacity) = (self.sidecar.stat("usedBytes").await, self.sidecar.stat("capacity").await);
        self.record("`usedBytes`", mib(used), None);
        ensure!(used <= capacity, "usedBytes is {used}, over the capacity of {capacity}");
        Ok(())
    }

    fn resident(&self) -> f64 {
        mib(self.sidecar.resident_bytes())
    }

    fn record(&mut self, figure: &str, mib: f64, target: Option<f64>) {
        let target = target.map(|target| format!("at most {target}: {}", verdict(mib <= target)));
        self.report.row(&[&self.name, &figure, &format!("{mib:.1}"), &target.unwrap_or_default()]);
    }
}

fn mib(bytes: usize) -> f64 {
    bytes as f64 / MIB as f64
}
