//! Asking a sidecar what it has in force.

use std::error::Error;
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Empty, Limited};
use hyper_util::rt::TokioIo;
use ringcache_config::PolicyRef;
use serde::Deserialize;
use tokio::net::TcpStream;

const TIMEOUT: Duration = Duration::from_secs(2);
const MAX_BYTES: usize = 64 * 1024;

/// The part of a sidecar's `/status` that the controller reads. An older sidecar may leave some out.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Report {
    pub policy: Option<PolicyRef>,
    pub capacity: u64,
    pub requested_capacity: u64,
    pub used_bytes: u64,
    pub memory_limit: Option<u64>,
    pub config: FileState,
    pub tls: Option<FileState>,
    pub fleet: Option<FleetState>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct FleetState {
    pub connected: bool,
    pub error: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
pub struct FileState {
    pub error: Option<FileError>,
}

#[derive(Clone, Debug, Default, Deserialize)]
pub struct FileError {
    pub key: Option<String>,
    pub message: String,
}

/// The error is for people. It leaves out the address, so that it reads the same from one try to the next.
pub async fn fetch(address: SocketAddr) -> Result<Report, String> {
    let report = tokio::time::timeout(TIMEOUT, ask(address)).await.map_err(|_| "no answer in time".to_owned())?;
    report.map_err(|error| error.to_string())
}

async fn ask(address: SocketAddr) -> Result<Report, Box<dyn Error + Send + Sync>> {
    let stream = TokioIo::new(TcpStream::connect(address).await?);
    let (mut sender, connection) =
        hyper::client::conn::http1::Builder::new().max_buf_size(MAX_BYTES).handshake(stream).await?;
    let request = http::Request::get("/status").header("host", address.to_string()).body(Empty::<Bytes>::new())?;
    let exchange = async move {
        let response = sender.send_request(request).await?;
        if !response.status().is_success() {
            return Err(format!("it answered {}", response.status()).into());
        }
        let body = Limited::new(response.into_body(), MAX_BYTES).collect().await?;
        serde_json::from_slice(&body.to_bytes()).map_err(|_| "its answer is not a status".into())
    };
    tokio::join!(exchange, connection).0
}
