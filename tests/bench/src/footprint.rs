//! The time from launch to the first answer, and the memory of all of a server's processes when idle after it.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::client::Client;
use crate::procfs;
use crate::report::{Report, Spread, millis};
use crate::rig::loads::HIT;
use crate::rig::peers::Peer;
use crate::rig::server::Server;
use crate::rig::{Choice, Rig};

const STARTS: usize = 5;

pub async fn run(ringcache: &Path, choice: &Choice) -> Result<Report> {
    forget_cached_pages(ringcache)?;
    let rig = Rig::new(ringcache, choice)?;
    let mut report = Report::new(&["server", "first answer after, ms", "idle PSS, MiB", "idle RSS, MiB", "processes"]);
    let mut starts = Vec::from_iter(rig.proxies().map(|peer| (peer, Vec::new())));
    for _ in 0..STARTS {
        for (peer, figures) in &mut starts {
            figures.push(start(peer, &rig).await.context(peer.name)?);
        }
    }
    for (peer, figures) in starts {
        let [time, pss, rss, processes] = [0, 1, 2, 3].map(|n| Spread::of(figures.iter().map(|each| each[n])).median);
        report.row(&[&peer.name, &format!("{time:.0}"), &format!("{pss:.1}"), &format!("{rss:.1}"), &processes]);
    }
    Ok(report)
}

/// The figures of one start, in the order of the columns.
async fn start(peer: &Peer, rig: &Rig) -> Result<[f64; 4]> {
    let server = Server::start(peer, &HIT, rig).await?;
    Client::connect(server.addr).await?.get(&HIT.object(0)).await?;
    let time = millis(server.launched.elapsed());
    server.until_quiet().await?;
    let processes = server.processes()?;
    let mib = |field| processes.iter().map(|pid| Ok(procfs::mapped_kib(*pid, field)? / 1024.0)).sum::<Result<f64>>();
    Ok([time, mib("Pss")?, mib("Rss")?, processes.len() as f64])
}

/// So that it is read from disk, as the peers were. The kernel maps a file that was just written in larger pieces.
fn forget_cached_pages(program: &Path) -> Result<()> {
    let file = File::open(program)?;
    file.sync_all()?;
    Ok(posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?)
}
