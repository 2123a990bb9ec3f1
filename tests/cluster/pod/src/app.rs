//! The app. Every answer names its pod in `X-Pod`, and the first part of the path chooses the rest:
//!
//! | path | answer |
//! |---|---|
//! | `/cached/..` | cacheable |
//! | `/large/..` | cacheable, 1 MiB |
//! | `/held/NAME` | cacheable, once `/release/NAME` has been asked for |
//! | `/slow/..` | not cacheable, after a pause, so that a pod that stops has requests under way |
//! | `/doc/ID`, `/watched/ID` | cacheable: that document in `--database`, which a write changes |
//! | `/db/..` | see [`crate::database`] |
//! | `/counts` | how often each path was asked for, as JSON |
//! | any other | not cacheable |

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use http::request::Parts;
use http::{Method, Response, StatusCode};
use http_body_util::Full;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use serde_json::json;
use tokio::net::{TcpListener, TcpStream};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::client::Target;
use crate::database::Database;

const MAX_COUNTED_PATHS: usize = 10_000;
const MAX_HOLD: Duration = Duration::from_secs(120);
const MAX_SHUTDOWN: Duration = Duration::from_secs(5);
const SLOW: Duration = Duration::from_millis(200);

struct App {
    pod: String,
    large: Bytes,
    own_database: Database,
    database_url: Option<String>,
    counts: watch::Sender<BTreeMap<String, u64>>,
}

/// Serves until SIGTERM. It then refuses new connections at once, as most servers do, and ends the answers under way.
pub async fn serve(addr: SocketAddr, database_url: Option<String>) -> Result<()> {
    let pod = std::env::var("HOSTNAME").context("set HOSTNAME to the pod's name")?;
    let mut terminate = signal(SignalKind::terminate())?;
    let listener = TcpListener::bind(addr).await.with_context(|| format!("cannot listen on {addr}"))?;
    println!("the app of {pod} is listening");
    let (large, own_database) = (vec![b'x'; 1 << 20].into(), Database::default());
    let app = Arc::new(App { pod, large, own_database, database_url, counts: watch::Sender::default() });
    let stop = watch::Sender::new(());
    loop {
        tokio::select! {
            accepted = listener.accept() => drop(tokio::spawn(app.clone().converse(accepted?.0, stop.subscribe()))),
            _ = terminate.recv() => break,
        }
    }
    drop(listener);
    stop.send_replace(());
    timeout(MAX_SHUTDOWN, stop.closed()).await.context("connections were still open")
}

impl App {
    async fn converse(self: Arc<Self>, stream: TcpStream, mut stop: watch::Receiver<()>) -> Result<()> {
        stream.set_nodelay(true)?;
        let service = service_fn(|request| self.answer(request.into_parts().0));
        let mut connection = std::pin::pin!(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            ended = connection.as_mut() => return Ok(ended?),
            _ = stop.changed() => connection.as_mut().graceful_shutdown(),
        }
        Ok(connection.await?)
    }

    async fn answer(&self, Parts { method, uri, .. }: Parts) -> Result<Response<Full<Bytes>>> {
        let path = uri.path().to_owned();
        self.counts.send_modify(|counts| {
            if counts.len() < MAX_COUNTED_PATHS || counts.contains_key(&path) {
                *counts.entry(path.clone()).or_default() += 1;
            }
        });
        let (kind, name) = path.trim_start_matches('/').split_once('/').unwrap_or((&path, ""));
        let mut status = StatusCode::OK;
        let mut body = Bytes::from(format!("{path} from {}", self.pod));
        match kind {
            "large" => body = self.large.clone(),
            "held" if !self.released(name).await => status = StatusCode::GATEWAY_TIMEOUT,
            "slow" => sleep(SLOW).await,
            "doc" | "watched" => body = self.document(&method, name).await?.into(),
            "db" | "/db" => body = self.own_database.answer(&method, name, uri.query().unwrap_or("")).await.into(),
            "/counts" => body = json!(*self.counts.borrow()).to_string().into(),
            _ => {}
        }
        let cacheable = status.is_success() && matches!(kind, "cached" | "large" | "held" | "doc" | "watched");
        let cacheable = cacheable && method == Method::GET;
        Ok(Response::builder()
            .status(status)
            .header("cache-control", if cacheable { "max-age=3600" } else { "no-store" })
            .header("x-pod", &self.pod)
            .body(Full::new(body))?)
    }

    async fn document(&self, method: &Method, id: &str) -> Result<String> {
        let url = format!("{}/{id}", self.database_url.as_ref().context("documents need --database")?);
        let mut target = Target::new(&url, None)?;
        target.method = method.clone();
        Ok(target.get(&mut None).await?.body)
    }

    async fn released(&self, name: &str) -> bool {
        let (release, mut counts) = (format!("/release/{name}"), self.counts.subscribe());
        timeout(MAX_HOLD, counts.wait_for(|counts| counts.contains_key(&release))).await.is_ok()
    }
}
