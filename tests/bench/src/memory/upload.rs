//! Whether memory stays flat while a large upload passes through.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use futures_util::stream;
use http::{Method, StatusCode};
use http_body_util::BodyExt;
use ringcache_harness::Protocol;
use tokio::time::timeout;

use super::{Secured, mib};
use crate::app::upload_piece;
use crate::report::{Report, verdict};
use crate::wire::{Wire, streamed};
use crate::{MIB, formula, subject};

const TIME_LIMIT: Duration = Duration::from_secs(300);

pub async fn run(ringcache: &Path, report: &mut Report) -> Result<()> {
    for protocol in [Protocol::H1, Protocol::TlsH2] {
        let Secured { sidecar, dialer, app: _app } = Secured::start(ringcache).await?;
        let wire = dialer.connect(protocol).await?;
        // An empty upload loads the code, which is not what is measured.
        send(&wire, 0).await?;
        let before = sidecar.resident_bytes();
        timeout(TIME_LIMIT, send(&wire, 1024 * MIB)).await??;

        let growth = subject::peak_bytes()?.saturating_sub(before);
        let window = if protocol.is_h2() { formula::HTTP2_UPLOADS } else { 0 };
        let bound = formula::REQUEST + formula::SLOW_TRANSFER + window;
        report.row(&[
            &"upload",
            &format!("peak growth for 1 GiB, {}", super::name(protocol)),
            &format!("{:.2} MiB", mib(growth)),
            &format!("at most {:.2}: {}", mib(bound), verdict(growth <= bound)),
        ]);
    }
    Ok(())
}

async fn send(wire: &Wire, size: usize) -> Result<()> {
    let piece = upload_piece();
    let pieces = (0..size).step_by(piece.len()).map(move |at| Ok(piece.slice(..piece.len().min(size - at))));
    let response = wire.send(wire.request(Method::POST, "/upload").body(streamed(stream::iter(pieces)))?).await?;
    ensure!(response.status() == StatusCode::OK, "the answer is {}", response.status());
    let receipt = response.into_body().collect().await?.to_bytes();
    ensure!(receipt == size.to_string(), "of {size} bytes, the app got {receipt:?} intact");
    Ok(())
}
