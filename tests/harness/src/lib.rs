//! Parts for black-box tests: an [`App`] that the test scripts, a [`Sidecar`] process in front of it, and clients.
//!
//! Everything listens on loopback. Every wait ends after [`PATIENCE`] with a panic that names what was awaited.

mod answer;
mod app;
mod client;
mod collector;
mod exchange;
mod frames;
mod h2_app;
mod metrics;
mod mount;
mod port;
mod process;
mod raw;
mod redis;
mod relay;
mod response;
mod sidecar;
mod span;
pub mod tls;

use std::time::Duration;

pub use answer::Answer;
pub use app::App;
pub use bytes::Bytes;
pub use client::{Call, Connection, Pending, Protocol, Upload, replies};
pub use collector::{Collector, Export, Otlp};
pub use exchange::{Exchange, Request};
pub use frames::{Frame, Frames};
pub use h2::Reason as ErrorCode;
pub use h2_app::{H2App, H2Exchange};
pub use metrics::Metrics;
pub use mount::{Mount, Save};
pub use port::Port;
pub use process::Exit;
pub use raw::Raw;
pub use redis::Redis;
pub use relay::Relay;
pub use response::{Head, Reader, Reply};
pub use sidecar::{Launch, Sidecar};
pub use span::{Span, SpanKind};

pub const KIB: usize = 1024;
pub const MIB: usize = 1024 * KIB;

/// Long enough for a loaded machine, and shorter than the default `followerTimeout`, which could hide a stuck wait.
pub const PATIENCE: Duration = Duration::from_secs(25);

/// Awaits `future` for at most [`PATIENCE`].
pub async fn within<T>(what: &str, future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.unwrap_or_else(|_| panic!("timed out waiting for {what}"))
}

/// Polls `probe` until it succeeds. Its error describes the state that it found instead.
pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Result<T, String>) -> T {
    let deadline = tokio::time::Instant::now() + PATIENCE;
    loop {
        match probe().await {
            Ok(value) => return value,
            Err(state) => assert!(tokio::time::Instant::now() < deadline, "timed out waiting for {what}: {state}"),
        }
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

/// A body whose pattern has a prime period, so that a lost, repeated or swapped piece shows.
pub fn payload(len: usize) -> Bytes {
    const PERIOD: usize = 10_007;
    let block: Vec<u8> = (0..len.min(PERIOD) as u32).map(|i| (i.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    Bytes::from(block.repeat(len.div_ceil(PERIOD))).slice(..len)
}

/// All lines of a field as one value, so that a comparison also notices a duplicate.
fn field(headers: &http::HeaderMap, name: &str) -> Option<String> {
    let lines: Vec<_> = headers.get_all(name).iter().map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
    (!lines.is_empty()).then(|| lines.join(", "))
}
