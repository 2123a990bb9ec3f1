//! Requests per second of the server's own CPU time, for ringcache and its peers.
//!
//! CPU time is the measure because one load generator on one core cannot always saturate the server.

mod chart;
mod h2load;
mod wrk;

use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use clap::value_parser;
use http::{Request, StatusCode};
use http_body_util::{BodyExt, Empty};
use ringcache_harness::Protocol;
use serde::Deserialize;
use tokio::time::timeout;

use self::chart::Panel;
use crate::client::{ANSWER_LIMIT, BROWSER_HEADERS};
use crate::report::{Report, Spread, thousands};
use crate::rig::loads::{LOADS, Load, Transport};
use crate::rig::peers::{Peer, Role};
use crate::rig::server::Server;
use crate::rig::{Choice, Rig};
use crate::wire::{Body, Dialer};

/// The only suite that the load generators offer, which also settles the version: TLS 1.3.
const CIPHER: &str = "TLS_AES_128_GCM_SHA256";

#[derive(clap::Args)]
pub struct Args {
    /// The traffic to send [default: all]
    #[arg(long, num_args = 1..)]
    #[arg(value_parser = PossibleValuesParser::new(LOADS.iter().map(|load| load.name)))]
    load: Vec<String>,
    #[command(flatten)]
    choice: Choice,
    /// Rounds for each server and load, after one second of warming up
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
    /// The length of a round
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u32).range(1..))]
    seconds: u32,
}

struct Contender {
    peer: &'static Peer,
    rounds: Vec<Round>,
}

struct Round {
    summary: Summary,
    cpu_seconds: f64,
    app_requests: u64,
}

/// What a load generator counted.
#[derive(Deserialize)]
struct Summary {
    requests: u64,
    bytes: u64,
    micros: u64,
    errors: u64,
}

pub async fn run(ringcache: &Path, args: &Args) -> Result<Report> {
    let rig = Rig::new(ringcache, &args.choice)?;
    let names = rig.peers().map(|peer| peer.name);
    let mut report = Report::new(&Vec::from_iter(["load"].into_iter().chain(names).chain(["ringcache / best proxy"])));
    let mut details = Report::new(&[
        "load",
        "server",
        "requests per CPU-second",
        "lowest to highest",
        "ringcache / server",
        "requests per second",
        "core busy",
    ]);
    let mut panels = Vec::new();
    for load in LOADS.iter().filter(|load| args.load.is_empty() || args.load.iter().any(|name| name == load.name)) {
        let contenders = contest(&rig, load, args).await?;
        let named = |name| contenders.iter().find(|contender| contender.peer.name == name);
        for contender in &contenders {
            contender.check(load, &mut report);
            contender.add_row(load, named("ringcache"), &mut details);
        }

        let rivals = contenders.iter().filter(|contender| contender.peer.role == Role::Rival);
        let best = rivals.max_by(|a, b| a.median().total_cmp(&b.median()));
        let ratio =
            named("ringcache").zip(best).map(|(ours, best)| format!("{:.2} ({})", ours.over(best), best.peer.name));
        let figures = rig.peers().map(|peer| named(peer.name).map(|contender| thousands(contender.median())));
        report
            .row_of([Some(load.name.into())].into_iter().chain(figures).chain([ratio]).map(Option::unwrap_or_default));

        let proxies = contenders.iter().filter(|each| each.peer.role == Role::Rival || each.peer.name == "ringcache");
        panels.push(Panel { load: load.name, bars: proxies.map(|each| (each.peer.name, each.median())).collect() });
    }
    println!("{}", details.markdown());
    let is_traced = rig.peers().any(|peer| peer.name == "ringcache-traced");
    report.check(!is_traced || !rig.collector.exports().is_empty(), "ringcache-traced sent no spans");
    report.chart = Some(chart::draw(&panels));
    Ok(report)
}

async fn contest(rig: &Rig, load: &Load, args: &Args) -> Result<Vec<Contender>> {
    let mut running = Vec::new();
    for peer in rig.peers().filter(|peer| peer.serves(load)) {
        let server = Server::start(peer, load, rig).await?;
        warm_up(&server, load, rig).await.with_context(|| format!("{} on {}", peer.name, load.name))?;
        running.push((server, Contender { peer, rounds: Vec::new() }));
    }
    // Interleaved, so that a drift in the machine's speed touches all servers alike.
    for round in 1..=args.rounds {
        eprintln!("{}: round {round} of {}", load.name, args.rounds);
        for (server, contender) in &mut running {
            let (cpu_before, requests_before) = (server.cpu_time()?, rig.app.requests());
            let summary = generate(server, load, round, args.seconds).await?;
            let cpu_seconds = server.cpu_time()?.saturating_sub(cpu_before).as_secs_f64();
            contender.rounds.push(Round { summary, cpu_seconds, app_requests: rig.app.requests() - requests_before });
        }
    }
    Ok(running.into_iter().map(|(_, contender)| contender).collect())
}

/// Fills the cache and the connection pool, and checks a cold and a warm answer's body, which the generators do not.
async fn warm_up(server: &Server, load: &Load, rig: &Rig) -> Result<()> {
    let protocol = match load.transport {
        Transport::Plain => Protocol::H1,
        Transport::Tls => Protocol::TlsH1,
        Transport::H2 => Protocol::TlsH2,
    };
    let wire = Dialer::to(server.addr, server.addr, std::slice::from_ref(&rig.identity))?.connect(protocol).await?;
    let object = load.object(0);
    for _ in 0..2 {
        let response = timeout(ANSWER_LIMIT, wire.send(browser_request(&object.target(), protocol)?)).await??;
        ensure!(response.status() == StatusCode::OK, "the answer is {}", response.status());
        let body = timeout(ANSWER_LIMIT, response.into_body().collect()).await??;
        ensure!(body.to_bytes() == object.body(), "the body is wrong");
    }
    generate(server, load, 0, 1).await?;
    Ok(())
}

fn browser_request(target: &str, protocol: Protocol) -> Result<Request<Body>> {
    let request = BROWSER_HEADERS.iter().fold(Request::get(target), |request, &(name, value)| match name {
        "Host" if protocol.is_h2() => request.uri(format!("https://{value}{target}")),
        _ => request.header(name, value),
    });
    Ok(request.body(Empty::new().map_err(|never| match never {}).boxed_unsync())?)
}

async fn generate(server: &Server, load: &Load, round: u32, seconds: u32) -> Result<Summary> {
    let summary = match load.transport {
        Transport::Plain | Transport::Tls => wrk::run(server.addr, load, round, seconds).await?,
        Transport::H2 => h2load::run(server.addr, load, round, seconds).await?,
    };
    server.until_quiet().await?;
    Ok(summary)
}

impl Round {
    fn per_cpu_second(&self) -> f64 {
        self.summary.requests as f64 / self.cpu_seconds
    }
}

impl Contender {
    fn check(&self, load: &Load, report: &mut Report) {
        for (round, Round { summary, app_requests, .. }) in (1..).zip(&self.rounds) {
            let Summary { requests, bytes, errors, .. } = *summary;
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
        let ratio = ours.map(|ours| format!("{:.2}", ours.over(self)));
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
        Spread::of(self.rounds.iter().map(Round::per_cpu_second))
    }

    fn median(&self) -> f64 {
        self.per_cpu_second().median
    }

    /// The median of each round's ratio, which a drift between rounds does not move.
    fn over(&self, other: &Self) -> f64 {
        let pairs = self.rounds.iter().zip(&other.rounds);
        Spread::of(pairs.map(|(ours, theirs)| ours.per_cpu_second() / theirs.per_cpu_second())).median
    }
}
