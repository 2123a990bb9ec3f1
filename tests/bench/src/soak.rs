//! Mixed traffic, faults and changes for a long time, with every answer checked.
//!
//! The seed fixes each client's choices. How they interleave is up to the machine.

mod app;
mod ledger;
mod operator;
mod site;
mod visit;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;
use futures_util::FutureExt;
use futures_util::future::join_all;
use http::HeaderMap;
use nix::unistd::Pid;
use ringcache_harness::tls::{Identity, KeyForm};
use ringcache_harness::{Launch, PATIENCE, Protocol, Save, Sidecar};
use tokio::time::{sleep, timeout};

use self::app::App;
use self::ledger::{Failure, Ledger};
use self::operator::MAX_CAPACITY;
use self::visit::Visit;
use crate::report::Report;
use crate::wire::Dialer;
use crate::{MIB, formula, procfs, subject};

const CLIENTS: usize = 24;
const STREAMS: usize = 3;
const SETTLE: Duration = Duration::from_secs(1);
/// A run in which one of these never happened has not shown what it claims.
const REQUIRED: [&str; 5] = [
    "answers: hits",
    "answers: ranges",
    "answers: to uploads",
    "clients: vanished",
    "answers: 502 or 503, with a cause",
];

#[derive(clap::Args)]
pub struct Args {
    /// How long traffic flows
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u64).range(5..=604_800))]
    seconds: u64,
    /// Seeds the requests, faults and purges
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The CPU that the sidecar, the app and the clients may use together, in percent of one core
    #[arg(long, default_value_t = 50, value_parser = clap::value_parser!(u32).range(1..))]
    cpu_percent: u32,
}

pub async fn run(ringcache: &Path, args: Args) -> Result<Report> {
    let (mut rng, ledger) = (Rng::with_seed(args.seed), Ledger::new());
    let identities = [Identity::default(), Identity::new(KeyForm::EcSec1)];
    let mut app = App::start(ledger.clone(), rng.fork())?;
    let launch = Launch::new(ringcache).upstream(app.addr).saving(Save::Kubelet);
    let sidecar = launch.config(operator::config(MAX_CAPACITY)).tls(&identities[0]).start().await;
    let (pid, dialer) = (subject::pid()?, Dialer::new(&sidecar, &identities)?);
    sleep(SETTLE).await;
    let (idle_bytes, idle_descriptors) = (sidecar.resident_bytes(), procfs::descriptors(pid)?);

    let pace = Pace::new(pid, &args)?;
    let clients = join_all(Vec::from_iter((0..CLIENTS).map(|_| client(&dialer, &ledger, &pace, rng.fork()))));
    // The harness panics when the sidecar does not obey. What was found until then is still worth printing.
    let operator = AssertUnwindSafe(operator::run(&sidecar, &mut app, &identities, &ledger, rng, pace.end));
    let (_, operated) = tokio::join!(clients, operator.catch_unwind());

    let mut report = Report::new(&["what", "figure", "check"]);
    report.row(&[&"seconds, seed", &format!("{}, {}", args.seconds, args.seed), &""]);
    judge_traffic(&ledger, &mut report);
    let obeyed = matches!(operated, Ok(Ok(())));
    report.judge("every purge, resize and swap took effect", obeyed, obeyed);
    let peak = subject::peak_bytes();
    report.judge("still running", peak.is_ok(), peak.is_ok());
    if let Ok(peak) = peak {
        // A debug build is larger than the formula's base before it has done anything.
        let fixed = formula::BASE.max(idle_bytes) + ledger.books().peak_allowance;
        let bound = fixed + (formula::CAPACITY_FACTOR * MAX_CAPACITY as f64) as usize;
        let [idle_mib, peak_mib, bound_mib] = [idle_bytes, peak, bound].map(|bytes| bytes as f64 / MIB as f64);
        let figure = format!("{idle_mib:.1} idle, {peak_mib:.1} at peak, {bound_mib:.1} by the formula");
        report.judge("resident MiB", figure, peak <= bound);
        judge_rest(&sidecar, &app, pid, idle_descriptors, &mut report).await?;
    }

    let log = sidecar.until_logged("listening").await;
    let panics = log.matches("panicked at").count();
    report.judge("panics in the log", panics, panics == 0);
    // Dropping it prints a log that holds a panic, by panicking.
    catch_unwind(AssertUnwindSafe(|| drop(sidecar))).ok();
    operated.unwrap_or(Ok(()))?;
    Ok(report)
}

/// Makes connections until the end, each for a few rounds of requests.
async fn client(dialer: &Dialer, ledger: &Ledger, pace: &Pace, mut rng: Rng) {
    while pace.next_turn().await {
        let protocol = Protocol::ALL[rng.usize(..Protocol::ALL.len())];
        let _allowance = ledger.allow(formula::connection(protocol));
        let wire = match timeout(PATIENCE, dialer.connect(protocol)).await {
            Ok(Ok(wire)) => wire,
            Ok(Err(error)) => return ledger.fail(Failure::Unexplained, format!("{protocol:?} connect: {error:#}")),
            Err(_) => return ledger.fail(Failure::Hang, format!("{protocol:?} connect")),
        };
        for _ in 0..rng.usize(1..40) {
            let streams = if protocol.is_h2() { rng.usize(1..=STREAMS) } else { 1 };
            let reusable = join_all((0..streams).map(|_| Visit::any(&mut rng).pay(&wire, ledger))).await;
            if reusable.contains(&false) || !pace.next_turn().await {
                break;
            }
        }
    }
}

fn judge_traffic(ledger: &Ledger, report: &mut Report) {
    let books = ledger.books();
    for (event, count) in &books.events {
        report.row(&[event, count, &""]);
    }
    let missing = Vec::from_iter(REQUIRED.into_iter().filter(|event| !books.events.contains_key(event)));
    let figure = if missing.is_empty() { "0".to_owned() } else { missing.join("; ") };
    report.judge("kinds of traffic that never occurred", figure, missing.is_empty());
    for (failure, what) in
        [(Failure::Wrong, "wrong answers"), (Failure::Unexplained, "errors without a cause"), (Failure::Hang, "hangs")]
    {
        let (count, examples) = books.failures.get(&failure).cloned().unwrap_or_default();
        report.judge(what, count, count == 0);
        examples.into_iter().for_each(|example| report.fail(example));
    }
}

/// With the clients gone, nothing may be under way; with the cache off as well, nothing may be held.
async fn judge_rest(
    sidecar: &Sidecar,
    app: &App,
    pid: Pid,
    idle_descriptors: usize,
    report: &mut Report,
) -> Result<()> {
    for name in ["connections", "appRequests", "fetches", "followers"] {
        let left = settled(0, async || Ok(sidecar.stat(name).await)).await?;
        report.judge(&format!("`{name}` at rest"), left, left == 0);
    }
    let (used, capacity) = (sidecar.stat("usedBytes").await, sidecar.stat("capacity").await);
    report.judge("`usedBytes` at rest", format!("{used} of {capacity}"), used <= capacity);
    sidecar.save_config("enabled: false\n");
    let used = settled(0, async || Ok(sidecar.stat("usedBytes").await)).await?;
    report.judge("`usedBytes` once emptied", used, used == 0);

    app.close_connections();
    let open = settled(idle_descriptors, async || procfs::descriptors(pid)).await?;
    report.judge("descriptors", format!("{idle_descriptors} before, {open} after"), open <= idle_descriptors);
    Ok(())
}

/// Polls until the figure is down to `idle` or patience runs out, and returns its last value.
async fn settled(idle: usize, figure: impl AsyncFn() -> Result<usize>) -> Result<usize> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let value = figure().await?;
        if value <= idle || Instant::now() > deadline {
            return Ok(value);
        }
        sleep(Duration::from_millis(50)).await;
    }
}

/// Holds clients back while the run has used more than its share of CPU.
struct Pace {
    sidecar: Pid,
    cpu_percent: u32,
    cpu_at_start: Duration,
    start: Instant,
    end: Instant,
}

impl Pace {
    fn new(sidecar: Pid, args: &Args) -> Result<Self> {
        let (start, cpu_at_start) = (Instant::now(), Self::cpu(sidecar)?);
        let end = start + Duration::from_secs(args.seconds);
        Ok(Self { sidecar, cpu_percent: args.cpu_percent, cpu_at_start, start, end })
    }

    fn cpu(sidecar: Pid) -> Result<Duration> {
        Ok(procfs::cpu_time(sidecar)? + procfs::cpu_time(Pid::this())?)
    }

    /// False once the run is over, or the sidecar has gone.
    async fn next_turn(&self) -> bool {
        while Instant::now() < self.end {
            match Self::cpu(self.sidecar) {
                Ok(cpu) if cpu <= self.cpu_at_start + self.start.elapsed() * self.cpu_percent / 100 => return true,
                Ok(_) => sleep(Duration::from_millis(50)).await,
                Err(_) => break,
            }
        }
        false
    }
}

/// A field's value, or nothing.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> &'a str {
    headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

fn number(headers: &HeaderMap, name: &str) -> Result<u64> {
    text(headers, name).parse().with_context(|| format!("no number in {name}"))
}
