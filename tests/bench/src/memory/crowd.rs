//! What one idle connection and one follower cost, at two sizes of crowd.

use std::path::Path;

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use futures_util::{StreamExt, TryStreamExt, stream};
use http::{Method, StatusCode};
use http_body_util::BodyExt;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use ringcache_harness::Protocol;
use tokio::time::sleep;

use super::{SETTLE, Secured};
use crate::app::Object;
use crate::client::BROWSER_HEADERS;
use crate::report::{Report, verdict};
use crate::wire::{Body, Wire};
use crate::{KIB, formula, procfs, subject};

const CROWDS: [usize; 2] = [1_000, 10_000];
/// Well within the listen queue.
const CONNECTING_AT_ONCE: usize = 32;

pub async fn run(ringcache: &Path, report: &mut Report) -> Result<()> {
    let (_, files) = getrlimit(Resource::RLIMIT_NOFILE)?;
    let needed = CROWDS[1] as u64 + 256;
    ensure!(files >= needed, "the hard limit on open files is {files}: raise it to {needed}");
    setrlimit(Resource::RLIMIT_NOFILE, needed, files)?;

    for count in CROWDS {
        idle(ringcache, Protocol::H1, count, report).await?;
    }
    for protocol in [Protocol::H2, Protocol::TlsH1, Protocol::TlsH2] {
        idle(ringcache, protocol, CROWDS[0], report).await?;
    }
    for count in CROWDS {
        followers(ringcache, count, report).await?;
    }
    Ok(())
}

async fn idle(ringcache: &Path, protocol: Protocol, count: usize, report: &mut Report) -> Result<()> {
    let Secured { sidecar, dialer, app: _app } = Secured::start(ringcache).await?;
    let page = Object::new("page", 16 * KIB);
    let visit = async || {
        let wire = dialer.connect(protocol).await?;
        get(&wire, &page).await.map(|()| wire)
    };
    // A miss and a hit, so that the code that they load is not put down to the connections.
    drop((visit().await?, visit().await?));
    sleep(SETTLE).await;
    let before = sidecar.resident_bytes();

    let visits = stream::iter(0..count).map(|_| visit()).buffer_unordered(CONNECTING_AT_ONCE);
    let _open: Vec<Wire> = visits.try_collect().await?;
    sleep(SETTLE).await;
    sidecar.until("connections", count).await;
    let growth = sidecar.resident_bytes().saturating_sub(before);
    record(report, &format!("{count} idle, {}", super::name(protocol)), growth / count, formula::connection(protocol));
    Ok(())
}

async fn followers(ringcache: &Path, count: usize, report: &mut Report) -> Result<()> {
    let Secured { sidecar, dialer, app } = Secured::start(ringcache).await?;
    get(&dialer.connect(Protocol::H1).await?, &Object::new("other", 16 * KIB)).await?;
    sleep(SETTLE).await;
    let (pid, before, asked) = (subject::pid()?, sidecar.resident_bytes(), app.requests());

    // One more, to lead.
    let connecting = stream::iter(0..=count).map(|_| dialer.connect(Protocol::H1));
    let wires: Vec<Wire> = connecting.buffer_unordered(CONNECTING_AT_ONCE).try_collect().await?;
    sidecar.until("connections", wires.len()).await;

    let (page, gate, cpu) = (Object::new("page", 16 * KIB), app.hold().await, procfs::cpu_time(pid)?);
    let release = async {
        // Seldom, since answering costs the sidecar CPU time too.
        for _ in 0..100 {
            sleep(SETTLE / 4).await;
            if sidecar.stat("followers").await >= count {
                drop(gate);
                return Ok(sidecar.resident_bytes());
            }
        }
        anyhow::bail!("{count} clients did not become followers")
    };
    let (_, waiting) = tokio::try_join!(try_join_all(wires.iter().map(|wire| get(wire, &page))), release)?;
    let micros = (procfs::cpu_time(pid)? - cpu).as_secs_f64() * 1e6 / count as f64;
    ensure!(app.requests() == asked + 1, "the app was asked {} times", app.requests() - asked);

    let bound = formula::connection(Protocol::H1) + formula::REQUEST;
    for (when, bytes) in [("waiting", waiting), ("at peak", subject::peak_bytes()?)] {
        record(report, &format!("{count} followers, {when}"), bytes.saturating_sub(before) / count, bound);
    }
    report.row(&[&"connections", &format!("{count} followers, CPU time"), &format!("{micros:.0} µs each"), &""]);
    Ok(())
}

async fn get(wire: &Wire, object: &Object) -> Result<()> {
    let fields = BROWSER_HEADERS.iter().filter(|(name, _)| *name != "Host");
    let head =
        fields.fold(wire.request(Method::GET, &object.target()), |head, (name, value)| head.header(*name, *value));
    let answer = async {
        let response = wire.send(head.body(Body::default())?).await?;
        ensure!(response.status() == StatusCode::OK, "the answer is {}", response.status());
        ensure!(response.into_body().collect().await?.to_bytes() == object.body(), "the body is wrong");
        Ok(())
    };
    tokio::time::timeout(crate::client::ANSWER_LIMIT, answer).await?
}

fn record(report: &mut Report, figure: &str, bytes: usize, bound: usize) {
    let target = format!("at most {}: {}", bound / KIB, verdict(bytes <= bound));
    report.row(&[&"connections", &figure, &format!("{:.1} KiB each", bytes as f64 / KIB as f64), &target]);
}
