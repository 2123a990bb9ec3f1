//! The app behind the proxy. A request's URL describes the answer that it wants.

use std::convert::Infallible;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use http::{HeaderValue, Method, Request, Response, StatusCode, Uri, header};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::{RwLock, RwLockWriteGuard};
use tokio::task::JoinHandle;

use crate::{KIB, MIB};

const MAX_BODY: usize = 8 * MIB;
const BODY_OFFSETS: usize = 64 * KIB;

/// Every body is a slice of this, so bodies differ by name and yet cost nothing to make or to check.
static NOISE: LazyLock<Bytes> = LazyLock::new(|| {
    let mut noise = vec![0; MAX_BODY + BODY_OFFSETS];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    noise.into()
});

/// Up to 8 MiB that depend on `name`.
pub fn noise(name: impl Hash, size: usize) -> Bytes {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    let offset = hasher.finish() as usize % BODY_OFFSETS;
    NOISE.slice(offset..offset + size)
}

/// One answer of the app.
#[derive(Clone)]
pub struct Object {
    pub name: String,
    pub size: usize,
    pub cacheable: bool,
    /// Sent without Content-Length.
    pub chunked: bool,
    pub delay: Duration,
}

impl Object {
    /// A cacheable object, sent at once and with its length.
    pub fn new(name: impl Into<String>, size: usize) -> Self {
        Self { name: name.into(), size, cacheable: true, chunked: false, delay: Duration::ZERO }
    }

    pub fn target(&self) -> String {
        let Self { name, size, cacheable, chunked, delay } = self;
        format!("/{name}?size={size}&cacheable={cacheable}&chunked={chunked}&delay={}", delay.as_millis())
    }

    fn from_target(target: &Uri) -> Option<Self> {
        let mut values = target.query()?.split('&').filter_map(|pair| Some(pair.split_once('=')?.1));
        Some(Self {
            name: target.path().strip_prefix('/')?.to_owned(),
            size: values.next()?.parse().ok().filter(|size| *size <= MAX_BODY)?,
            cacheable: values.next()?.parse().ok()?,
            chunked: values.next()?.parse().ok()?,
            delay: Duration::from_millis(values.next()?.parse().ok()?),
        })
    }

    pub fn body(&self) -> Bytes {
        noise(&self.name, self.size)
    }

    /// The body under a head like that of a web framework's answer.
    pub fn response(&self) -> Response<Full<Bytes>> {
        let mut response = Response::new(Full::new(self.body()));
        let headers = response.headers_mut();
        for (name, value) in [
            (header::SERVER, "bench-app"),
            (header::CONTENT_TYPE, "text/html; charset=utf-8"),
            (header::CACHE_CONTROL, if self.cacheable { "public, max-age=3600" } else { "private, no-store" }),
            (header::ETAG, "\"5d41402abc4b2a76b9719d911017c592\""),
            (header::LAST_MODIFIED, "Mon, 06 Jan 2025 10:00:00 GMT"),
            (header::VARY, "Accept-Encoding"),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        ] {
            headers.insert(name, HeaderValue::from_static(value));
        }
        if self.chunked {
            headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        response
    }
}

/// Serves until dropped.
pub struct App {
    pub addr: SocketAddr,
    requests: Arc<AtomicU64>,
    gate: Arc<RwLock<()>>,
    server: JoinHandle<()>,
}

impl App {
    pub fn start() -> Result<Self> {
        LazyLock::force(&NOISE);
        let listener = listen((Ipv4Addr::LOCALHOST, 0).into())?;
        let addr = listener.local_addr()?;
        let requests = Arc::new(AtomicU64::new(0));
        let counter = Arc::clone(&requests);
        let gate = Arc::new(RwLock::new(()));
        let passage = Arc::clone(&gate);
        let server = tokio::spawn(serve(listener, move |request| {
            counter.fetch_add(1, Ordering::Relaxed);
            answer(request, Arc::clone(&passage))
        }));
        Ok(Self { addr, requests, gate, server })
    }

    /// No request is answered until the result is dropped.
    pub async fn hold(&self) -> RwLockWriteGuard<'_, ()> {
        self.gate.write().await
    }

    /// How many requests have reached the app.
    pub fn requests(&self) -> u64 {
        self.requests.load(Ordering::Relaxed)
    }
}

impl Drop for App {
    fn drop(&mut self) {
        self.server.abort();
    }
}

async fn answer(request: Request<Incoming>, gate: Arc<RwLock<()>>) -> Result<Response<Full<Bytes>>, Infallible> {
    drop(gate.read().await);
    if request.method() == Method::POST {
        return Ok(Response::new(intact_bytes(request.into_body()).await.to_string().into()));
    }
    let Some(object) = Object::from_target(request.uri()) else {
        let mut response = Response::default();
        *response.status_mut() = StatusCode::NOT_FOUND;
        return Ok(response);
    };
    if !object.delay.is_zero() {
        tokio::time::sleep(object.delay).await;
    }
    Ok(object.response())
}

/// An upload repeats this. Its length is prime, so that a lost or repeated buffer shows.
pub fn upload_piece() -> Bytes {
    noise("upload", 65_521)
}

/// Reads an upload up to its end or its first wrong piece, without keeping it.
async fn intact_bytes(mut upload: Incoming) -> usize {
    let (piece, mut intact) = (upload_piece(), 0);
    while let Some(Ok(frame)) = upload.frame().await {
        let mut data = frame.into_data().unwrap_or_default();
        while !data.is_empty() {
            let expected = &piece[intact % piece.len()..];
            let part = data.split_to(expected.len().min(data.len()));
            if !expected.starts_with(&part) {
                return intact;
            }
            intact += part.len();
        }
    }
    intact
}

pub fn listen(addr: SocketAddr) -> Result<TcpListener> {
    let socket = TcpSocket::new_v4()?;
    socket.set_nodelay(true)?;
    socket.bind(addr).with_context(|| format!("cannot listen on {addr}"))?;
    Ok(socket.listen(4096)?)
}

/// Serves HTTP/1.1 until the listener fails.
pub async fn serve<H, F>(listener: TcpListener, handler: H)
where
    H: Fn(Request<Incoming>) -> F + Clone + Send + 'static,
    F: Future<Output = Result<Response<Full<Bytes>>, Infallible>> + Send + 'static,
{
    while let Ok((stream, _)) = listener.accept().await {
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service_fn(handler.clone())));
    }
}
