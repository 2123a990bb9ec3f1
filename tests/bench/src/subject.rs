//! ringcache with default settings but for its capacity, as `memory`, `reload` and `herd` run it.

use std::path::Path;

use anyhow::{Context, Result};
use nix::unistd::Pid;
use ringcache_harness::{Launch, Save, Sidecar};

use crate::app::App;
use crate::{KIB, MIB, procfs};

pub async fn start(binary: &Path, app: &App, capacity_mib: usize, save: Save) -> Sidecar {
    Launch::new(binary).upstream(app.addr).saving(save).config(config(capacity_mib)).start().await
}

/// Saves a new capacity and waits until `/status`, polled every 5 ms, shows it.
pub async fn resize(sidecar: &Sidecar, capacity_mib: usize) {
    sidecar.save_config(config(capacity_mib));
    sidecar.until("capacity", capacity_mib * MIB).await;
}

fn config(capacity_mib: usize) -> String {
    format!("capacity: {capacity_mib}Mi\n")
}

/// The running sidecar, which is this process's only child.
pub fn pid() -> Result<Pid> {
    procfs::children(Pid::this())?.next().context("ringcache has exited")
}

/// The sidecar's highest resident memory so far.
pub fn peak_bytes() -> Result<usize> {
    Ok(procfs::status_field(pid()?, "VmHWM").context("ringcache has exited")? as usize * KIB)
}
