//! Copies of hot, large bodies as files in memory, which the kernel sends to a socket by reference.
//!
//! Each has a file of its own, which is written once and then only closed. Reusing one could change pages that a socket
//! has yet to send.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use nix::sys::resource::{Resource, getrlimit};
use ringcache_core::{Cache, Entry, StoredBody};

use crate::gauge::{Gauge, Place};
use crate::limits;

/// The kernel's records of a file, beside those for each page.
const RECORD_BYTES: u64 = 4096;
const PAGE_RECORD_BYTES: u64 = 16;

static SYSTEM: LazyLock<Option<System>> = LazyLock::new(System::examine);
static BYTES: AtomicU64 = AtomicU64::new(0);

pub struct MemoryFile {
    file: File,
    cost: u64,
    _place: Place,
}

struct System {
    open: Gauge,
    most_open: usize,
    /// Writing past it would kill the process.
    largest: u64,
    /// What one byte takes, which may be a huge page.
    page_bytes: u64,
}

/// Counts a hit that a file would have made cheaper, and in time gives the body one.
#[inline]
pub fn note_hit(cache: &Cache, entry: &Arc<Entry>) {
    if let Some(body) = entry.body().filter(|body| body.length() >= limits::BODY_FILE_BYTES && body.earns_a_hot_copy())
    {
        start_copying(cache, entry, body);
    }
}

/// The memory of all files, which is no part of the process's resident set.
pub fn total_bytes() -> u64 {
    BYTES.load(Relaxed)
}

#[cold]
fn start_copying(cache: &Cache, entry: &Arc<Entry>, body: &StoredBody) {
    let length = body.length();
    let Some(system) = SYSTEM.as_ref().filter(|system| length <= system.largest) else { return };
    let cost = length.div_ceil(system.page_bytes) * (system.page_bytes + PAGE_RECORD_BYTES) + RECORD_BYTES;
    if let Some(place) = system.open.enter(system.most_open)
        && let Some(room) = usize::try_from(cost).ok().and_then(|cost| cache.reserve_hot_copy(body, cost))
    {
        let entry = entry.clone();
        tokio::task::spawn_blocking(move || {
            let body = entry.body()?;
            MemoryFile::of(body, cost, place).ok().map(|file| body.set_hot_copy(file, room))
        });
    }
}

impl MemoryFile {
    fn of(body: &StoredBody, cost: u64, place: Place) -> io::Result<Self> {
        let mut file = os::create()?;
        body.segments().iter().try_for_each(|segment| file.write_all(segment))?;
        BYTES.fetch_add(cost, Relaxed);
        Ok(Self { file, cost, _place: place })
    }

    /// Writes up to `count` bytes from `offset` to a socket.
    pub fn send(&self, socket: BorrowedFd<'_>, offset: u64, count: usize) -> io::Result<usize> {
        os::send(&self.file, socket, offset, count)
    }
}

impl Drop for MemoryFile {
    fn drop(&mut self) {
        BYTES.fetch_sub(self.cost, Relaxed);
    }
}

impl System {
    fn examine() -> Option<Self> {
        let limit = |resource| getrlimit(resource).map_or(0, |(soft, _)| soft);
        let largest = Some(limit(Resource::RLIMIT_FSIZE)).filter(|&largest| largest > 0)?;
        let mut probe = os::create().ok()?;
        probe.write_all(&[0]).ok()?;
        // A sandbox may allow such files and not the sending of them.
        let (socket, _peer) = UnixStream::pair().ok()?;
        os::send(&probe, socket.as_fd(), 0, 1).ok()?;
        let page_bytes = (probe.metadata().ok()?.blocks() * 512).max(4096);
        // Connections need descriptors more.
        let most_open = (limit(Resource::RLIMIT_NOFILE) / 16).min(limits::BODY_FILES) as usize;
        Some(Self { open: Gauge::default(), most_open, largest, page_bytes })
    }
}

#[cfg(target_os = "linux")]
mod os {
    use nix::sys::memfd::{MFdFlags, memfd_create};
    use nix::sys::sendfile::sendfile64;

    use super::*;

    pub fn create() -> io::Result<File> {
        Ok(memfd_create(c"ringcache-body", MFdFlags::MFD_CLOEXEC)?.into())
    }

    pub fn send(file: &File, socket: BorrowedFd<'_>, offset: u64, count: usize) -> io::Result<usize> {
        Ok(sendfile64(socket, file, Some(&mut offset.cast_signed()), count)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod os {
    use super::*;

    pub fn create() -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn send(_: &File, _: BorrowedFd<'_>, _: u64, _: usize) -> io::Result<usize> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
