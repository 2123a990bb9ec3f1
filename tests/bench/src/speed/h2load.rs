//! The load generator for HTTP/2.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::process::Command;
use tokio::time::timeout;

use super::{CIPHER, Summary};
use crate::client::{ANSWER_LIMIT, BROWSER_HEADERS};
use crate::rig::loads::Load;

pub async fn run(addr: SocketAddr, load: &Load, round: u32, seconds: u32) -> Result<Summary> {
    let headers = BROWSER_HEADERS.iter().map(|&(name, value)| {
        format!("--header={}: {value}", if name == "Host" { ":authority".into() } else { name.to_lowercase() })
    });
    let mut command = Command::new("h2load");
    command
        .args(["--threads=1", "--clients=16", "--max-concurrent-streams=8"])
        .args([format!("--duration={seconds}"), format!("--tls13-ciphers={CIPHER}")])
        .args(headers)
        .arg(format!("https://{addr}{}", load.object(round).target()))
        .kill_on_drop(true);
    let output = timeout(Duration::from_secs(seconds.into()) + ANSWER_LIMIT, command.output())
        .await
        .context("h2load did not end")?
        .context("cannot run h2load: run `apt-get install nghttp2-client`")?;
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    ensure!(output.status.success(), "h2load failed:\n{stdout}{stderr}");
    for agreed in ["Application protocol: h2", &format!("Cipher: {CIPHER}")] {
        ensure!(stdout.contains(agreed), "h2load did not report `{agreed}`:\n{stdout}{stderr}");
    }
    summary(&stdout, seconds).with_context(|| format!("h2load printed no summary:\n{stdout}"))
}

fn summary(output: &str, seconds: u32) -> Option<Summary> {
    let before = |label: &str| -> Option<u64> {
        output.split_once(label)?.0.rsplit(' ').next()?.trim_matches(['(', ')']).parse().ok()
    };
    Some(Summary {
        requests: before(" succeeded,")?,
        bytes: before(" data\n")?,
        micros: u64::from(seconds) * 1_000_000,
        errors: before(" failed,")? + before(" 3xx,")?,
    })
}
