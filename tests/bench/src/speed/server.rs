//! A running server, pinned to one core.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;
use tempfile::TempDir;
use tokio::net::TcpStream;

use super::loads::Load;
use super::peers::{Peer, Rig, Setup};
use crate::procfs;

const START_LIMIT: Duration = Duration::from_secs(10);

/// Stopped when dropped.
pub struct Server {
    pub addr: SocketAddr,
    child: Child,
    dir: TempDir,
}

impl Server {
    pub async fn start(peer: &Peer, load: &Load, rig: &Rig, core: usize) -> Result<Self> {
        let dir = TempDir::with_prefix_in("ringcache-bench-", "/dev/shm")?;
        // The peers cannot report a port of their own choosing.
        let addr = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
        let command = (peer.command)(&Setup { rig, load, listen: addr, dir: dir.path() })?;
        let child = Command::new("taskset")
            .args(["--cpu-list", &core.to_string()])
            .args(command)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(File::create(dir.path().join("log"))?)
            .spawn()
            .context("cannot run taskset: run `apt-get install util-linux`")?;

        let mut server = Self { addr, child, dir };
        let started = Instant::now();
        while TcpStream::connect(addr).await.is_err() {
            let may_yet_listen = server.child.try_wait()?.is_none() && started.elapsed() < START_LIMIT;
            ensure!(may_yet_listen, "{} did not start:\n{}", peer.name, server.log());
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Ok(server)
    }

    /// User and system time so far, over all threads of the server and of its child processes.
    pub fn cpu_time(&self) -> Result<Duration> {
        let children = procfs::children(self.pid())?;
        children.chain([self.pid()]).map(|pid| Ok(Duration::from(clock_getcpuclockid(pid)?.now()?))).sum()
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
        // SIGKILL at once would orphan nginx's workers.
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = kill(self.pid(), Signal::SIGTERM);
        }
        let asked = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) && asked.elapsed() < Duration::from_secs(3) {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
