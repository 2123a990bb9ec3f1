//! A running server, pinned to one core.

use std::ffi::OsString;
use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;
use tokio::net::TcpStream;

use super::Rig;
use super::loads::Load;
use super::peers::{Peer, Setup};
use crate::procfs;

const START_LIMIT: Duration = Duration::from_secs(30);
const STOP_LIMIT: Duration = Duration::from_secs(10);

/// Stopped when dropped.
pub struct Server {
    pub addr: SocketAddr,
    pub launched: Instant,
    child: Child,
    dir: TempDir,
}

impl Server {
    pub async fn start(peer: &Peer, load: &Load, rig: &Rig) -> Result<Self> {
        Self::start_under(&[], peer, load, rig, rig.app.addr).await
    }

    /// `wrapper` comes before the server's own command line.
    pub async fn start_under(
        wrapper: &[OsString],
        peer: &Peer,
        load: &Load,
        rig: &Rig,
        upstream: SocketAddr,
    ) -> Result<Self> {
        let dir = TempDir::with_prefix_in("ringcache-bench-", "/dev/shm")?;
        // The peers cannot report a port of their own choosing.
        let addr = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
        let setup = Setup { rig, load, listen: addr, upstream, dir: dir.path() };
        fs::create_dir(dir.path().join("tls"))?;
        fs::write(setup.pem(), format!("{}{}", rig.identity.chain_pem, rig.identity.key_pem))?;
        let command = (peer.command)(&setup)?;
        let launched = Instant::now();
        let child = Command::new("taskset")
            .args(["--cpu-list", &rig.server_core.to_string()])
            .args(wrapper)
            .args(command)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(dir.path().join("log"))?)
            .spawn()
            .context("cannot run taskset: run `apt-get install util-linux`")?;

        let mut server = Self { addr, launched, child, dir };
        while TcpStream::connect(addr).await.is_err() {
            let may_yet_listen = server.child.try_wait()?.is_none() && launched.elapsed() < START_LIMIT;
            ensure!(may_yet_listen, "{} did not start:\n{}", peer.name, server.log());
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        Ok(server)
    }

    /// User and system time so far, over all threads of all the server's processes.
    pub fn cpu_time(&self) -> Result<Duration> {
        self.processes()?.into_iter().map(procfs::cpu_time).sum()
    }

    /// Waits, for a second at most, until the server has done what its clients left behind.
    pub async fn until_quiet(&self) -> Result<()> {
        let processes = self.processes()?;
        let cpu_time = || processes.iter().copied().map(procfs::cpu_time).sum::<Result<Duration>>();
        for _ in 0..50 {
            let before = cpu_time()?;
            tokio::time::sleep(Duration::from_millis(20)).await;
            if cpu_time()?.saturating_sub(before) < Duration::from_micros(500) {
                break;
            }
        }
        Ok(())
    }

    pub fn processes(&self) -> Result<Vec<Pid>> {
        procfs::family(self.pid())
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id().cast_signed())
    }

    fn log(&self) -> String {
        fs::read_to_string(self.dir.path().join("log")).unwrap_or_default()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Asked first, so that a master stops and reaps its workers.
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = kill(self.pid(), Signal::SIGTERM);
        }
        let asked = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) {
            if asked.elapsed() > STOP_LIMIT {
                for pid in self.processes().unwrap_or_default() {
                    let _ = kill(pid, Signal::SIGKILL);
                }
                break;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
