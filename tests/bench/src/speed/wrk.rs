//! The load generator.

use std::io::Write;
use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use tempfile::NamedTempFile;
use tokio::process::Command;

use super::loads::{Load, Traffic};
use crate::client::BROWSER_HEADERS;

const CONNECTIONS: u32 = 64;

/// What `report.lua` prints.
#[derive(Deserialize)]
pub struct Summary {
    pub requests: u64,
    pub bytes: u64,
    pub micros: u64,
    pub errors: u64,
}

pub async fn run(addr: SocketAddr, load: &Load, round: u32, seconds: u32) -> Result<Summary> {
    let mut script = NamedTempFile::new()?;
    script.write_all(include_bytes!("../../templates/report.lua"))?;
    if load.traffic == Traffic::Misses {
        script.write_all(include_bytes!("../../templates/new-keys.lua"))?;
    }
    let output = Command::new("wrk")
        .args(["--threads=1", &format!("--connections={CONNECTIONS}"), &format!("--duration={seconds}s")])
        .args(BROWSER_HEADERS.iter().map(|(name, value)| format!("--header={name}: {value}")))
        .arg("--script")
        .arg(script.path())
        .arg(format!("http://{addr}{}", load.object(round).target()))
        .kill_on_drop(true)
        .output()
        .await
        .context("cannot run wrk: run `apt-get install wrk`")?;
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    ensure!(output.status.success() && stderr.is_empty(), "wrk failed:\n{stdout}{stderr}");
    serde_json::from_str(stdout.lines().last().unwrap_or_default())
        .with_context(|| format!("wrk printed no summary:\n{stdout}"))
}
