//! The load generator for HTTP/1.1.

use std::io::Write;
use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;
use tokio::process::Command;

use super::{CIPHER, Summary};
use crate::client::BROWSER_HEADERS;
use crate::rig::loads::{Load, Traffic, Transport};

const CONNECTIONS: u32 = 64;
/// Fewer, because each round pays for its handshakes, which are not what is being measured.
const TLS_CONNECTIONS: u32 = 16;

pub async fn run(addr: SocketAddr, load: &Load, round: u32, seconds: u32) -> Result<Summary> {
    let mut script = NamedTempFile::new()?;
    script.write_all(include_bytes!("../../templates/report.lua"))?;
    if load.traffic == Traffic::Misses {
        script.write_all(include_bytes!("../../templates/new-keys.lua"))?;
    }
    // wrk has no options for TLS, but its OpenSSL reads this.
    let mut openssl = NamedTempFile::new()?;
    openssl.write_all(include_str!("../../templates/openssl.cnf").replace("@CIPHER@", CIPHER).as_bytes())?;
    let (scheme, connections) =
        if load.transport == Transport::Plain { ("http", CONNECTIONS) } else { ("https", TLS_CONNECTIONS) };
    let output = Command::new("wrk")
        .env("OPENSSL_CONF", openssl.path())
        .args(["--threads=1", &format!("--connections={connections}"), &format!("--duration={seconds}s")])
        .args(BROWSER_HEADERS.iter().map(|(name, value)| format!("--header={name}: {value}")))
        .arg("--script")
        .arg(script.path())
        .arg(format!("{scheme}://{addr}{}", load.object(round).target()))
        .kill_on_drop(true)
        .output()
        .await
        .context("cannot run wrk: run `apt-get install wrk`")?;
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    ensure!(output.status.success() && stderr.is_empty(), "wrk failed:\n{stdout}{stderr}");
    serde_json::from_str(stdout.lines().last().unwrap_or_default())
        .with_context(|| format!("wrk printed no summary:\n{stdout}"))
}
