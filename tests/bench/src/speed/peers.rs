//! The servers being compared, and how each is started.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

use super::loads::Load;
use crate::KIB;

const CAPACITY_MIB: usize = 64;

pub const PEERS: &[Peer] = &[
    Peer { name: "ringcache", is_proxy: true, command: ringcache },
    Peer { name: "ringcache-traced", is_proxy: true, command: traced },
    Peer { name: "baseline", is_proxy: true, command: baseline },
    Peer { name: "haproxy", is_proxy: true, command: haproxy },
    Peer { name: "nginx", is_proxy: true, command: nginx },
    Peer { name: "hyper", is_proxy: false, command: hyper },
];

pub struct Peer {
    pub name: &'static str,
    /// A server that never asks the app can only be compared on hits.
    pub is_proxy: bool,
    /// Writes the server's config and returns its command line.
    pub command: fn(&Setup) -> Result<Vec<OsString>>,
}

/// What all servers of a run have in common.
pub struct Rig {
    pub ringcache: PathBuf,
    pub baseline: Option<PathBuf>,
    pub app: SocketAddr,
    pub collector: String,
}

pub struct Setup<'a> {
    pub rig: &'a Rig,
    pub load: &'a Load,
    pub listen: SocketAddr,
    /// The server's own directory, on tmpfs.
    pub dir: &'a Path,
}

impl Setup<'_> {
    fn write_config(&self, template: &str) -> Result<OsString> {
        let config = template
            .replace("@APP@", &self.rig.app.to_string())
            .replace("@LISTEN@", &self.listen.to_string())
            .replace("@DIR@", &self.dir.to_string_lossy())
            .replace("@CAPACITY_MIB@", &CAPACITY_MIB.to_string())
            // A small body is cheaper sent in one write with its head.
            .replace("@SENDFILE@", if self.load.size > 16 * KIB { "on" } else { "off" });
        // A directory of its own, because ringcache wakes on every change beside its config.
        let dir = self.dir.join("config");
        fs::create_dir(&dir)?;
        let path = dir.join("config");
        fs::write(&path, config)?;
        Ok(path.into())
    }
}

fn ringcache(setup: &Setup) -> Result<Vec<OsString>> {
    sidecar(setup, &setup.rig.ringcache, "")
}

fn traced(setup: &Setup) -> Result<Vec<OsString>> {
    let tracing = format!("tracing: {{endpoint: '{}', sampleRatio: 0.01}}", setup.rig.collector);
    sidecar(setup, &setup.rig.ringcache, &tracing)
}

fn baseline(setup: &Setup) -> Result<Vec<OsString>> {
    sidecar(setup, setup.rig.baseline.as_deref().context("name the other build with --baseline")?, "")
}

fn sidecar(setup: &Setup, binary: &Path, more_settings: &str) -> Result<Vec<OsString>> {
    Ok(vec![
        binary.into(),
        "--threads=1".into(),
        format!("--upstream={}", setup.rig.app).into(),
        format!("--listen={}", setup.listen).into(),
        "--admin-listen=127.0.0.1:0".into(),
        "--config".into(),
        setup.write_config(&[include_str!("../../templates/ringcache.yaml"), more_settings].concat())?,
    ])
}

fn haproxy(setup: &Setup) -> Result<Vec<OsString>> {
    let config = setup.write_config(include_str!("../../templates/haproxy.cfg"))?;
    Ok(vec![installed("haproxy")?.into(), "-db".into(), "-f".into(), config])
}

fn nginx(setup: &Setup) -> Result<Vec<OsString>> {
    let config = setup.write_config(include_str!("../../templates/nginx.conf"))?;
    Ok(vec![installed("nginx")?.into(), "-e".into(), "stderr".into(), "-c".into(), config])
}

fn hyper(setup: &Setup) -> Result<Vec<OsString>> {
    let object = setup.load.object(0);
    Ok(vec![
        env::current_exe()?.into(),
        "floor".into(),
        setup.listen.to_string().into(),
        object.name.into(),
        object.size.to_string().into(),
    ])
}

/// Debian installs servers in /usr/sbin, which is not on an ordinary user's PATH.
fn installed(program: &str) -> Result<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default())
        .chain(["/usr/sbin".into()])
        .map(|dir| dir.join(program))
        .find(|path| path.is_file())
        .with_context(|| format!("{program} is missing: run `apt-get install {program}`, or pass `--only ringcache`"))
}
