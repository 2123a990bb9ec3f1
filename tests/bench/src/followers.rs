//! How long after the app sends a piece of a slow, cacheable body each of many waiting clients has it.

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use http_body_util::BodyExt;
use ringcache_harness::eventually;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::KIB;
use crate::app::{self, Object};
use crate::client::{ANSWER_LIMIT, Client};
use crate::report::{Report, Spread, millis, percentile, thousands};
use crate::rig::loads::{HIT, Load, Traffic};
use crate::rig::peers::Peer;
use crate::rig::server::Server;
use crate::rig::{Choice, Rig};

const FOLLOWERS: usize = 1000;
const PIECES: usize = 16;
const PAUSE: Duration = Duration::from_millis(150);
const LOAD: Load = Load { name: "followers", size: PIECES * KIB, traffic: Traffic::Followers, ..HIT };

pub async fn run(ringcache: &Path, choice: &Choice) -> Result<Report> {
    let rig = Rig::new(ringcache, choice)?;
    let mut report = Report::new(&["server", "fetches", "p50 ms", "p99 ms", "followers get the body"]);
    for peer in rig.proxies() {
        let Outcome { fetches, sent, arrivals } = follow(peer, &rig).await.context(peer.name)?;
        // The first piece comes with the head, and so also waits for each answer to be set up.
        let pairs = arrivals.iter().flat_map(|times| times.iter().zip(&sent).skip(1));
        let mut delays = Vec::from_iter(pairs.map(|(arrived, sent)| millis(*arrived - *sent)));
        let [p50, p99] = [0.5, 0.99].map(|share| format!("{:.1}", percentile(&mut delays, share)));
        let first_piece = Spread::of(arrivals.iter().map(|times| millis(times[0] - sent[0]))).median;
        let streams = first_piece < millis(sent[PIECES - 1] - sent[0]);
        let manner = match (fetches > FOLLOWERS / 2, streams) {
            (true, _) => "each from the app: it does not coalesce",
            (false, true) => "as it arrives",
            (false, false) => "only when it is complete",
        };
        report.row(&[&peer.name, &thousands(fetches as f64), &p50, &p99, &manner]);
        if peer.name == "ringcache" {
            report.check(fetches == 1, format!("ringcache made {fetches} fetches, not one"));
            report.check(streams, "ringcache did not stream to its followers");
        }
    }
    Ok(report)
}

struct Outcome {
    fetches: usize,
    /// When each piece was released.
    sent: Vec<Instant>,
    /// When each client had each piece.
    arrivals: Vec<Vec<Instant>>,
}

async fn follow(peer: &Peer, rig: &Rig) -> Result<Outcome> {
    let listener = app::listen((Ipv4Addr::LOCALHOST, 0).into())?;
    let server = Server::start_under(&[], peer, &LOAD, rig, listener.local_addr()?).await?;
    let (release, released) = watch::channel(0);
    let fetches = Arc::new(AtomicUsize::new(0));
    let mut app = JoinSet::new();
    app.spawn(slow_app(listener, released, Arc::clone(&fetches)));

    let mut clients = JoinSet::new();
    for _leader_and_followers in 0..=FOLLOWERS {
        clients.spawn(receive(Client::connect(server.addr).await?, LOAD.object(0)));
    }
    let has_fetch = async || if fetches.load(Ordering::Relaxed) > 0 { Ok(()) } else { Err("none yet".into()) };
    eventually("a fetch", has_fetch).await;
    // The peers do not say how many are waiting, but they go quiet once all are.
    server.until_quiet().await?;

    let mut sent = Vec::new();
    for count in 1..=PIECES {
        tokio::time::sleep(PAUSE).await;
        sent.push(Instant::now());
        release.send_replace(count);
    }
    let arrivals = clients.join_all().await.into_iter().collect::<Result<_>>()?;
    Ok(Outcome { fetches: fetches.load(Ordering::Relaxed), sent, arrivals })
}

async fn slow_app(listener: TcpListener, released: watch::Receiver<usize>, fetches: Arc<AtomicUsize>) {
    let mut answers = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        answers.spawn(answer(stream, released.clone(), Arc::clone(&fetches)));
    }
}

async fn answer(mut stream: TcpStream, mut released: watch::Receiver<usize>, fetches: Arc<AtomicUsize>) -> Result<()> {
    let mut lines = BufReader::new(&mut stream).lines();
    while !lines.next_line().await?.context("no request")?.is_empty() {}
    fetches.fetch_add(1, Ordering::Relaxed);
    let head = format!(
        "HTTP/1.1 200 OK\r\ncache-control: public, max-age=3600\r\ncontent-length: {}\r\nconnection: close\r\n\r\n",
        LOAD.size
    );
    for (number, piece) in LOAD.object(0).body().chunks(KIB).enumerate() {
        released.wait_for(|count| *count > number).await?;
        if number == 0 {
            stream.write_all(head.as_bytes()).await?;
        }
        stream.write_all(piece).await?;
    }
    Ok(())
}

/// Checks the body, and returns when each piece was whole.
async fn receive(mut client: Client, object: Object) -> Result<Vec<Instant>> {
    let mut body = client.head_of(&object).await?.into_body();
    let (mut expected, mut times) = (&object.body()[..], Vec::with_capacity(PIECES));
    while let Some(frame) = timeout(ANSWER_LIMIT, body.frame()).await? {
        expected = expected.strip_prefix(&frame?.into_data().unwrap_or_default()[..]).context("the body is wrong")?;
        times.resize((object.size - expected.len()) / KIB, Instant::now());
    }
    ensure!(expected.is_empty(), "the body is {} bytes short", expected.len());
    Ok(times)
}
