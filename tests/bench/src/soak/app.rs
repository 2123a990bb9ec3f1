//! An app that serves the site, takes writes, and now and then fails.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use bytes::Bytes;
use fastrand::Rng;
use futures_util::{StreamExt, stream};
use http::{HeaderMap, Method, Request, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use ringcache_harness::Protocol;
use socket2::{SockRef, Socket};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::ledger::{Failure, Ledger};
use super::site::{Kind, Page, TAGS};
use super::{number, text};
use crate::app::noise;
use crate::wire::{Body, streamed};
use crate::{KIB, formula};

/// Each of the four faults strikes one request in this many.
const FAULT_ODDS: u32 = 150;

pub struct App {
    pub addr: SocketAddr,
    ledger: Ledger,
    rng: Rng,
    /// Bound but never listening, so that nobody else gets the port while connections are refused.
    _reservation: TcpSocket,
    accepting: JoinSet<()>,
    closing: watch::Sender<()>,
}

impl App {
    pub fn start(ledger: Ledger, rng: Rng) -> Result<Self> {
        let reservation = bound((Ipv4Addr::LOCALHOST, 0).into())?;
        let (addr, closing) = (reservation.local_addr()?, watch::Sender::new(()));
        let mut app = Self { addr, ledger, rng, _reservation: reservation, accepting: JoinSet::new(), closing };
        app.listen()?;
        Ok(app)
    }

    /// Refuses connections for a while, as in a restart. Answers under way are finished.
    pub async fn refuse(&mut self, time: Duration) -> Result<()> {
        self.ledger.books().refusing = true;
        self.accepting.shutdown().await;
        self.close_connections();
        sleep(time).await;
        self.listen()?;
        let mut books = self.ledger.books();
        (books.refusing, books.last_refusal) = (false, Some(Instant::now()));
        Ok(())
    }

    /// Closes each connection once it is idle. One that the sidecar has left in mid-answer stays open.
    pub fn close_connections(&self) {
        self.closing.send_replace(());
    }

    fn listen(&mut self) -> Result<()> {
        let listener = bound(self.addr)?.listen(1024)?;
        self.accepting.spawn(accept(listener, self.ledger.clone(), self.rng.fork(), self.closing.clone()));
        Ok(())
    }
}

fn bound(addr: SocketAddr) -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.set_nodelay(true)?;
    socket.bind(addr)?;
    Ok(socket)
}

async fn accept(listener: TcpListener, ledger: Ledger, mut rng: Rng, closing: watch::Sender<()>) {
    while let Ok((stream, _)) = listener.accept().await {
        tokio::spawn(serve(stream, ledger.clone(), rng.u64(..), closing.subscribe()));
    }
}

async fn serve(stream: TcpStream, ledger: Ledger, seed: u64, mut closing: watch::Receiver<()>) -> Result<()> {
    let _allowance = ledger.allow(formula::connection(Protocol::H1));
    let socket = Arc::new(SockRef::from(&stream).try_clone()?);
    let service = service_fn(move |request: Request<Incoming>| {
        let rng = Rng::with_seed(seed ^ number(request.headers(), "x-request").unwrap_or_default());
        answer(request, Arc::clone(&socket), ledger.clone(), rng)
    });
    let mut connection = pin!(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        ended = &mut connection => return Ok(ended?),
        _ = closing.changed() => connection.as_mut().graceful_shutdown(),
    }
    Ok(connection.await?)
}

/// An error closes the connection.
async fn answer(
    request: Request<Incoming>,
    socket: Arc<Socket>,
    ledger: Ledger,
    mut rng: Rng,
) -> Result<Response<Body>> {
    let page = Page::at(request.uri().path()).context("no such page")?;
    if rng.u8(..4) == 0 {
        sleep(Duration::from_millis(rng.u64(..100))).await;
    }
    let strike = {
        let ledger = ledger.clone();
        move |fault| {
            ledger.books().pages[page.number].last_fault = Some(Instant::now());
            ledger.count(fault);
        }
    };
    let fault = rng.u32(..FAULT_ODDS);
    match fault {
        0 => {
            strike("app: resets");
            socket.set_linger(Some(Duration::ZERO))?;
            bail!("reset");
        }
        1 => {
            strike("app: garbage");
            (&*socket).write_all(b"\x00\xffthis is not HTTP\r\n\r\n")?;
            bail!("garbage");
        }
        2 => {
            strike("app: 503s");
            return Ok(Response::builder().status(503).body(Body::default())?);
        }
        _ if request.method() == Method::PUT => return write(request, page, &ledger).await,
        _ => {}
    }

    let (head, mut body) = read(request.headers(), page, &ledger)?;
    let cut = fault == 3 && !body.is_empty() && request.method() == Method::GET;
    if cut {
        body.truncate(rng.usize(..body.len()));
    }
    let ending = stream::iter(cut.then_some(strike)).then(async |strike| {
        // Lets the pieces so far be sent.
        sleep(Duration::from_millis(5)).await;
        strike("app: cut-off bodies");
        Err(io::Error::other("cut off"))
    });
    Ok(head.header("x-cut", u8::from(cut).to_string()).body(streamed(pieces(body, &mut rng).chain(ending)))?)
}

fn read(asked: &HeaderMap, page: Page, ledger: &Ledger) -> Result<(http::response::Builder, Bytes)> {
    let version = ledger.history(page.number).version;
    let stamp = page.stamp(version, number(asked, "x-flavour")?, number(asked, "x-request")?);
    let (etag, mut body) = (stamp.etag(), stamp.body());
    let mut head = Response::builder()
        .header("cache-control", page.cache_control())
        .header("cache-tag", format!("tag-{}", page.number % TAGS))
        .header("accept-ranges", "bytes")
        .header("etag", &etag)
        .header("x-stamp", serde_json::to_string(&stamp)?);
    if page.kind == Kind::Varied {
        head = head.header("vary", "x-flavour");
    }
    if text(asked, "if-none-match") == etag {
        return Ok((head.status(304), Bytes::new()));
    }
    if let Some(part) = range(asked, page.size).filter(|_| ["", &etag].contains(&text(asked, "if-range"))) {
        head = head.status(206).header("content-range", format!("bytes {}-{}/{}", part.start, part.end - 1, page.size));
        body = body.slice(part);
    }
    Ok((if page.chunked { head } else { head.header("content-length", body.len()) }, body))
}

fn range(asked: &HeaderMap, size: usize) -> Option<Range<usize>> {
    let (first, last) = text(asked, "range").strip_prefix("bytes=")?.split_once('-')?;
    let part = first.parse().ok()?..last.parse().map_or(size, |last: usize| size.min(last + 1));
    (!part.is_empty()).then_some(part)
}

/// Checks the upload, edits the page, and answers with the request's id.
async fn write(request: Request<Incoming>, page: Page, ledger: &Ledger) -> Result<Response<Body>> {
    let (id, size) = (number(request.headers(), "x-request")?, number(request.headers(), "x-size")?);
    let upload = request.into_body().collect().await?.to_bytes();
    if upload != noise(id, size as usize) {
        ledger.fail(Failure::Wrong, format!("upload {id} of {size} bytes arrived changed, as {} bytes", upload.len()));
    }
    let receipt = streamed(stream::iter([Ok(id.to_string().into())]));
    Ok(Response::builder().header("x-version", ledger.edit(page.number)).body(receipt)?)
}

/// The body in up to 32 pieces. One body in eight comes slowly.
pub fn pieces(body: Bytes, rng: &mut Rng) -> impl stream::Stream<Item = io::Result<Bytes>> + use<> {
    let step = rng.usize(1..=64 * KIB).max(body.len().div_ceil(32));
    let pause = (rng.u8(..8) == 0).then(|| Duration::from_millis(rng.u64(1..20)));
    stream::iter((0..body.len()).step_by(step)).then(move |at| {
        let piece = body.slice(at..body.len().min(at + step));
        async move {
            if let Some(pause) = pause {
                sleep(pause).await;
            }
            Ok(piece)
        }
    })
}
