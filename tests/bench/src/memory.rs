//! Resident memory under traffic that tempts a cache to hold more than it accounts for.

mod crowd;
mod traffic;
mod upload;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use ringcache_harness::tls::Identity;
use ringcache_harness::{Launch, Protocol, Save, Sidecar};
use tokio::time::{Instant, sleep, sleep_until};

use crate::app::{App, Object};
use crate::client::{Client, Outcome};
use crate::report::{Report, verdict};
use crate::wire::Dialer;
use crate::{KIB, MIB, formula, subject};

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
    /// 20 times the capacity passes through, in bodies of 100 B to 1 MiB, at 64Mi and at 640Mi
    Churn,
    /// A full cache of 256Mi is lowered to 16Mi
    Shrink,
    /// 1,000 and 10,000 idle connections, and as many followers of one fetch
    Connections,
    /// An upload of 1 GiB
    Upload,
}

pub async fn run(ringcache: &Path, args: Args) -> Result<Report> {
    let mut report = Report::new(&["scenario", "figure", "value", "target"]);
    let scenarios = if args.scenario.is_empty() { Scenario::value_variants().to_vec() } else { args.scenario };
    for scenario in scenarios {
        let name = scenario.to_possible_value().context("a scenario has no name")?;
        if let Err(error) = play(scenario, name.get_name(), ringcache, &mut report).await {
            report.fail(format!("{}: {error:#}", name.get_name()));
        }
    }
    Ok(report)
}

async fn play(scenario: Scenario, name: &str, ringcache: &Path, report: &mut Report) -> Result<()> {
    match scenario {
        Scenario::Idle => Trial::start(name, ringcache, CAPACITY_MIB, report).await?.idle(),
        Scenario::Stalled => Trial::start(name, ringcache, CAPACITY_MIB, report).await?.stalled(false).await,
        Scenario::StalledChunked => Trial::start(name, ringcache, CAPACITY_MIB, report).await?.stalled(true).await,
        Scenario::Mixed => Trial::start(name, ringcache, CAPACITY_MIB, report).await?.mixed().await,
        Scenario::Churn => {
            for capacity_mib in [CAPACITY_MIB, 10 * CAPACITY_MIB] {
                let name = format!("{name}, {capacity_mib}Mi");
                Trial::start(&name, ringcache, capacity_mib, report).await?.churn(capacity_mib).await?;
            }
            Ok(())
        }
        Scenario::Shrink => Trial::start(name, ringcache, 256, report).await?.shrink().await,
        Scenario::Connections => crowd::run(ringcache, report).await,
        Scenario::Upload => upload::run(ringcache, report).await,
    }
}

/// A sidecar with default settings that serves TLS too.
struct Secured {
    sidecar: Sidecar,
    dialer: Dialer,
    app: App,
}

impl Secured {
    async fn start(ringcache: &Path) -> Result<Self> {
        let (app, identity) = (App::start()?, Identity::default());
        let sidecar = Launch::new(ringcache).upstream(app.addr).tls(&identity).start().await;
        Ok(Self { dialer: Dialer::new(&sidecar, &[identity])?, sidecar, app })
    }
}

/// One scenario's process, and its resident MiB before any traffic.
struct Trial<'a> {
    name: &'a str,
    sidecar: Sidecar,
    idle: f64,
    report: &'a mut Report,
    _app: App,
}

impl<'a> Trial<'a> {
    async fn start(name: &'a str, ringcache: &Path, capacity_mib: usize, report: &'a mut Report) -> Result<Self> {
        let app = App::start()?;
        let sidecar = subject::start(ringcache, &app, capacity_mib, Save::Rename).await;
        sleep(SETTLE).await;
        Ok(Self { name, idle: mib(sidecar.resident_bytes()), sidecar, report, _app: app })
    }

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

    async fn churn(&mut self, capacity_mib: usize) -> Result<()> {
        traffic::get_all(self.sidecar.http, traffic::assorted(20 * capacity_mib * MIB)).await?;
        sleep(SETTLE).await;
        let target = self.idle + formula::CAPACITY_FACTOR * capacity_mib as f64;
        self.record("idle", self.idle, None);
        self.record("resident", self.resident(), Some(target));
        self.record("peak resident", mib(subject::peak_bytes()?), Some(target));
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
        let target = target.map(|target| format!("at most {target:.1}: {}", verdict(mib <= target)));
        self.report.row(&[&self.name, &figure, &format!("{mib:.1} MiB"), &target.unwrap_or_default()]);
    }
}

fn mib(bytes: usize) -> f64 {
    bytes as f64 / MIB as f64
}

fn name(protocol: Protocol) -> &'static str {
    match protocol {
        Protocol::H1 => "HTTP/1.1",
        Protocol::H2 => "HTTP/2",
        Protocol::TlsH1 => "HTTP/1.1 over TLS",
        Protocol::TlsH2 => "HTTP/2 over TLS",
    }
}
