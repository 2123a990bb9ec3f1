//! The time that each proxy adds to a request, at a fixed and light rate.
//!
//! The loop is open: each request has its moment and is timed from then, so a stall counts against all that it delays.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::value_parser;
use nix::sys::prctl::set_timerslack;
use tokio::task::JoinSet;

use crate::KIB;
use crate::app::Object;
use crate::client::{ANSWER_LIMIT, BROWSER_HEADERS, Client};
use crate::report::{Report, percentile, thousands};
use crate::rig::loads::{HIT, Load, UNCACHEABLE};
use crate::rig::server::Server;
use crate::rig::{Choice, Rig};

const CONNECTIONS: u32 = 8;
/// Requests on each connection before the timed ones.
const WARM_UP: u32 = 4;
/// A sleep ends late, so it stops this much early and the rest is spun.
const SPIN: Duration = Duration::from_micros(200);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    choice: Choice,
    /// Requests per second
    #[arg(long, default_value_t = 1000, value_parser = value_parser!(u32).range(10..=20_000))]
    rate: u32,
    /// Rounds of one second for each server and load
    #[arg(long, default_value_t = 4, value_parser = value_parser!(u32).range(1..))]
    rounds: u32,
}

pub async fn run(ringcache: &Path, args: &Args) -> Result<Report> {
    let rig = Rig::new(ringcache, &args.choice)?;
    let mut report =
        Report::new(&["server", "hit, p50 µs", "hit, p99 µs", "added to uncacheable, p50 µs", "added, p99 µs"]);
    let mut servers = Vec::new();
    for peer in rig.proxies() {
        let server = Server::start(peer, &HIT, &rig).await?;
        Client::connect(server.addr).await?.get(&HIT.object(0)).await?;
        server.until_quiet().await?;
        servers.push((peer.name, server, Vec::new(), Vec::new()));
    }

    let mut direct = Vec::new();
    for round in 1..=args.rounds {
        eprintln!("latency: round {round} of {}", args.rounds);
        direct.extend(paced(rig.app.addr, &UNCACHEABLE, args.rate).await?);
        for (name, server, hits, uncacheable) in &mut servers {
            for (load, micros) in [(&HIT, hits), (&UNCACHEABLE, uncacheable)] {
                let (place, before) = (format!("{name} on {}", load.name), rig.app.requests());
                micros.extend(paced(server.addr, load, args.rate).await.context(place.clone())?);
                let seen = rig.app.requests() - before;
                let answers = args.rate + CONNECTIONS * WARM_UP;
                report.check(load.explains(answers.into(), seen), format!("{place}: the app saw {seen} requests"));
            }
        }
    }

    let shares = [0.5, 0.99];
    for (name, _, hits, uncacheable) in &mut servers {
        let [p50, p99] = shares.map(|share| thousands(percentile(hits, share)));
        let added = shares.map(|share| thousands(percentile(uncacheable, share) - percentile(&mut direct, share)));
        report.row(&[name, &p50, &p99, &added[0], &added[1]]);
    }
    let [p50, p99] = shares.map(|share| thousands(percentile(&mut direct, share)));
    report.note(&format!(
        "At {} requests a second. Straight to the app: p50 {p50} µs, p99 {p99} µs.",
        thousands(args.rate.into())
    ));
    Ok(report)
}

/// One second of requests, and the microseconds that each took. On threads, as tokio's timers round to milliseconds.
async fn paced(addr: SocketAddr, load: &Load, rate: u32) -> Result<Vec<f64>> {
    let mut opening = JoinSet::new();
    for _ in 0..CONNECTIONS {
        let object = load.object(0);
        opening.spawn_blocking(move || Caller::warmed_up(addr, &object));
    }
    let callers = opening.join_all().await.into_iter().collect::<Result<Vec<_>>>()?;

    let start = Instant::now() + Duration::from_millis(10);
    let mut calling = JoinSet::new();
    for (first, mut caller) in (0..).zip(callers) {
        let moments =
            (first..rate).step_by(CONNECTIONS as usize).map(move |n| start + Duration::from_secs(n.into()) / rate);
        calling.spawn_blocking(move || {
            set_timerslack(1)?;
            moments.map(|due| caller.call_at(due)).collect::<Result<Vec<_>>>()
        });
    }
    Ok(calling.join_all().await.into_iter().collect::<Result<Vec<_>>>()?.concat())
}

struct Caller {
    stream: TcpStream,
    request: String,
    /// How a right answer ends: the blank line and the body.
    ending: Vec<u8>,
    buffer: Vec<u8>,
}

impl Caller {
    fn warmed_up(addr: SocketAddr, object: &Object) -> Result<Self> {
        let stream = TcpStream::connect(addr)?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(ANSWER_LIMIT))?;
        let fields = String::from_iter(BROWSER_HEADERS.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        let mut caller = Self {
            stream,
            request: format!("GET {} HTTP/1.1\r\n{fields}\r\n", object.target()),
            ending: [b"\r\n\r\n", &object.body()[..]].concat(),
            buffer: vec![0; object.size + 4 * KIB],
        };
        for _ in 0..WARM_UP {
            caller.call_at(Instant::now())?;
        }
        Ok(caller)
    }

    fn call_at(&mut self, due: Instant) -> Result<f64> {
        thread::sleep(due.saturating_duration_since(Instant::now() + SPIN));
        while Instant::now() < due {
            std::hint::spin_loop();
        }
        self.stream.write_all(self.request.as_bytes())?;
        let mut length = 0;
        while !self.buffer[..length].ends_with(&self.ending) {
            let more = self.stream.read(&mut self.buffer[length..]).context("the right answer did not come")?;
            length += more;
            ensure!(more > 0 && b"HTTP/1.1 200".starts_with(&self.buffer[..length.min(12)]), "the answer is wrong");
        }
        Ok(due.elapsed().as_secs_f64() * 1e6)
    }
}
