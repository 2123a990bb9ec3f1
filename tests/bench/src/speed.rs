//! Requests per second of the server's own CPU time, for ringcache and its peers.
//!
//! CPU time is the measure because one load generator on one core cannot always saturate the server.

mod loads;
mod peers;
mod server;
mod wrk;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use clap::value_parser;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;
use ringcache_harness::Collector;

use self::loads::{LOADS, Load, Traffic};
use self::peers::{PEERS, Peer, Rig};
use self::server::Server;
use crate::app::App;
use crate::client::Client;
use crate::report::{Report, Spread};

#[derive(clap::Args)]
pub struct Args {
    /// The traffic to send
    #[arg(long, num_args = 1.., default_value = "hit-1k")]
    #[arg(value_parser = PossibleValuesParser::new(LOADS.iter().map(|load| load.name)))]
    load: Vec<String>,
    /// The servers to measure [default: all but ringcache-traced, which samples 1%]
    #[arg(long, num_args = 1.., value_name = "SERVER")]
    #[arg(value_parser = PossibleValuesParser::new(PEERS.iter().map(|peer| peer.name)))]
    only: Vec<String>,
    /// Another build of ringcache to measure
    #[arg(long, value_name = "PATH")]
    baseline: Option<PathBuf>,
    /// Rounds for each server and load, after one second of warming up
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
    /// The length of a round
    #[arg(long, default_value_t = 2, value_parser = value_parser!(u32).range(1..))]
    seconds: u32,
}

struct Contender {
    peer: &'static Peer,
    server: Server,
    rounds: Vec<Round>,
}

struct Round {
    summary: wrk::Summary,
    cpu_seconds: f64,
    app_requests: u64,
}

pub async fn run(ringcache: &Path, args: Args) -> Result<Report> {
    let server_core = split_cores()?;
    let (app, collector) = (App::start()?, Collector::start());
    let rig = Rig {
        ringcache: ringcache.into(),
        baseline: args.baseline.clone(),
        app: app.addr,
        collector: collector.endpoint(),
    };
    let mut report = Report::new(&[
        "load",
        "server",
        "requests per CPU-second",
        "lowest to highest",
        "ringcache / server",
        "requests per second",
        "core busy",
    ]);
    for load in LOADS.iter().filter(|load| args.load.iter().any(|name| name == load.name)) {
        let mut contenders = Vec::new();
        for peer in PEERS.iter().filter(|peer| args.includes(peer, load)) {
            let server = Server::start(peer, load, &rig, server_core).await?;
            warm_up(&server, load).await.with_context(|| format!("{} on {}", peer.name, load.name))?;
            contenders.push(Contender { peer, server, rounds: Vec::new() });
        }
        // Interleaved, so that a drift in the machine's speed touches all servers alike.
        for round in 1..=args.rounds {
            eprintln!("{}: round {round} of {}", load.name, args.rounds);
            for contender in &mut contenders {
                contender.rounds.push(measure(&contender.server, &app, load, round, args.seconds).await?);
            }
        }
        let ours = contenders.iter().find(|contender| contender.peer.name == "ringcache");
        for contender in &contenders {
            contender.check(load, &mut report);
            contender.add_row(load, ours, &mut report);
        }
    }
    let is_traced = args.only.iter().any(|name| name == "ringcache-traced");
    report.check(!is_traced || !collector.exports().is_empty(), "ringcache-traced sent no spans");
    Ok(report)
}

impl Args {
    fn includes(&self, peer: &Peer, load: &Load) -> bool {
        let by_default = peer.name != "ringcache-traced" && (peer.name != "baseline" || self.baseline.is_some());
        let chosen = (self.only.is_empty() && by_default) || self.only.iter().any(|name| name == peer.name);
        chosen && (peer.is_proxy || load.traffic == Traffic::Hits)
    }
}

/// Pins this thread, and so the app and wrk, to one core. Returns another for the servers.
fn split_cores() -> Result<usize> {
    let this_thread = Pid::from_raw(0);
    let allowed = sched_getaffinity(this_thread)?;
    let mut cores = (0..CpuSet::count()).filter(|core| allowed.is_set(*core) == Ok(true));
    let (load_core, server_core) = cores.next().zip(cores.next()).context("the speed benchmark needs two cores")?;
    let mut pinned = CpuSet::new();
    pinned.set(load_core)?;
    sched_setaffinity(this_thread, &pinned)?;
    Ok(server_core)
}

/// Fills the cache and the connection pool, and checks a cold and a warm answer's body, which wrk does not.
async fn warm_up(server: &Server, load: &Load) -> Result<()> {
    let mut client = Client::connect(server.addr).await?;
    client.get(&load.object(0)).await?;
    client.get(&load.object(0)).await?;
    wrk::run(server.addr, load, 0, 1).await?;
    Ok(())
}

async fn measure(server: &Server, app: &App, load: &Load, round: u32, seconds: u32) -> Result<Round> {
    let (cpu_before, requests_before) = (server.cpu_time()?, app.requests());
    let summary = wrk::run(server.addr, load, round, seconds).await?;
    let cpu_seconds = server.cpu_time()?.saturating_sub(cpu_before).as_secs_f64();
    Ok(Round { summary, cpu_seconds, app_requests: app.requests() - requests_before })
}

impl Contender {
    fn check(&self, load: &Load, report: &mut Report) {
        for (round, Round { summary, app_requests, .. }) in (1..).zip(&self.rounds) {
            let wrk::Summary { requests, bytes, errors, .. } = *summary;
            let place = format!("{} on {}, round {round}", self.peer.name, load.name);
            report.check(requests > 0 && errors == 0, format!("{place}: {errors} errors in {requests} answers"));
            report.check(bytes >= requests * load.size as u64, format!("{place}: {bytes} bytes in {requests} answers"));
            report.check(
                load.explains(requests, *app_requests),
                format!("{place}: the app saw {app_requests} requests for {requests} answers"),
            );
        }
    }

    fn add_row(&self, load: &Load, ours: Option<&Self>, report: &mut Report) {
        let Spread { min, median, max } = self.per_cpu_second();
        let ratio = ours.map(|ours| format!("{:.2}", ours.per_cpu_second().median / median));
        let per_second = |figure: fn(&Round) -> f64| {
            Spread::of(self.rounds.iter().map(|round| figure(round) * 1e6 / round.summary.micros as f64)).median
        };
        report.row(&[
            &load.name,
            &self.peer.name,
            &format!("{median:.0}"),
            &format!("{min:.0} to {max:.0}"),
            &ratio.unwrap_or_default(),
            &format!("{:.0}", per_second(|round| round.summary.requests as f64)),
            &format!("{:.0}%", per_second(|round| round.cpu_seconds) * 100.0),
        ]);
    }

    fn per_cpu_second(&self) -> Spread {
        Spread::of(self.rounds.iter().map(|round| round.summary.requests as f64 / round.cpu_seconds))
    }
}
