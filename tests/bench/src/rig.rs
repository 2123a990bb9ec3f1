//! What the side-by-side benchmarks share: the app, one core for the servers, and the choice of servers.

pub mod loads;
pub mod peers;
pub mod server;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::Pid;
use ringcache_harness::Collector;
use ringcache_harness::tls::Identity;

use self::peers::{PEERS, Peer, Role};
use crate::app::App;

const THIS_THREAD: Pid = Pid::from_raw(0);

#[derive(clap::Args, Clone, Default)]
pub struct Choice {
    /// The servers to measure [default: all but ringcache-traced, which samples 1%]
    #[arg(long, num_args = 1.., value_name = "SERVER")]
    #[arg(value_parser = PossibleValuesParser::new(PEERS.iter().map(|peer| peer.name)))]
    pub only: Vec<String>,
    /// Another build of ringcache to measure
    #[arg(long, value_name = "PATH")]
    pub baseline: Option<PathBuf>,
}

/// While it lives, this thread is pinned to one core, and with it the app and the load generators.
pub struct Rig {
    pub app: App,
    pub collector: Collector,
    /// ECDSA P-256, served by all.
    pub identity: Identity,
    ringcache: PathBuf,
    choice: Choice,
    server_core: usize,
    allowed_cores: CpuSet,
}

impl Rig {
    pub fn new(ringcache: &Path, choice: &Choice) -> Result<Self> {
        // The servers inherit this, and some open two sockets for each follower.
        let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE)?;
        setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files)?;

        let allowed_cores = sched_getaffinity(THIS_THREAD)?;
        let mut cores = (0..CpuSet::count()).filter(|core| allowed_cores.is_set(*core) == Ok(true));
        let (load_core, server_core) = cores.next().zip(cores.next()).context("this benchmark needs two cores")?;
        let mut pinned = CpuSet::new();
        pinned.set(load_core)?;
        sched_setaffinity(THIS_THREAD, &pinned)?;
        let rig = Self {
            app: App::start()?,
            collector: Collector::start(),
            identity: Identity::default(),
            ringcache: ringcache.into(),
            choice: choice.clone(),
            server_core,
            allowed_cores,
        };
        ensure!(choice.baseline.iter().all(|path| path.is_file()), "--baseline names no file");
        Ok(rig)
    }

    pub fn peers(&self) -> impl Iterator<Item = &'static Peer> {
        let Choice { only, baseline } = &self.choice;
        PEERS.iter().filter(move |peer| match peer.name {
            "baseline" if baseline.is_some() => true,
            "baseline" | "ringcache-traced" if only.is_empty() => false,
            name => only.is_empty() || only.iter().any(|chosen| chosen == name),
        })
    }

    pub fn proxies(&self) -> impl Iterator<Item = &'static Peer> {
        self.peers().filter(|peer| peer.role != Role::Floor)
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        let _ = sched_setaffinity(THIS_THREAD, &self.allowed_cores);
    }
}
