//! What happens when connections need more memory than the container has left: the cache gives way, and then new work
//! is refused. Being killed would cost every request of the pod.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// How old a reading of resident memory may be.
const READING_AGE: Duration = Duration::from_millis(10);
/// Freed memory takes about this long to leave the process.
const SHED_PAUSE: Duration = Duration::from_millis(500);
/// The cache gives way this close to the limit, and work is refused at half the distance.
const MARGIN: u64 = 24 << 20;

pub struct Pressure {
    read_resident: fn() -> Option<u64>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    limit: Option<u64>,
    read: Option<Instant>,
    shed: Option<Instant>,
    resident: u64,
    critical: bool,
}

#[derive(Debug, Default, PartialEq)]
pub struct Reading {
    pub critical: bool,
    /// What the cache is to give up now.
    pub shed_bytes: u64,
}

impl Pressure {
    pub fn new(read_resident: fn() -> Option<u64>) -> Self {
        Self { read_resident, state: Mutex::default() }
    }

    pub fn set_limit(&self, limit: Option<u64>) {
        self.state.lock().limit = limit;
    }

    pub fn read(&self) -> Reading {
        let mut state = self.state.lock();
        let Some(limit) = state.limit else { return Reading::default() };
        let now = Instant::now();
        let mut shed_bytes = 0;
        if state.read.is_none_or(|read| now - read >= READING_AGE) {
            // Reading fails when descriptors have run out, which is no sign of relief.
            state.resident = (self.read_resident)().unwrap_or(state.resident);
            let (resident, margin) = (state.resident, MARGIN.min(limit / 4));
            state.read = Some(now);
            state.critical = resident > limit - margin / 2;
            if resident > limit - margin && state.shed.is_none_or(|shed| now - shed >= SHED_PAUSE) {
                state.shed = Some(now);
                // More than is missing, since whatever caused this is still growing.
                shed_bytes = resident - (limit - margin) + margin;
            }
        }
        Reading { critical: state.critical, shed_bytes }
    }
}

/// Resident memory, files in memory and the kernel's buffers for sockets, which count against the limit too.
pub fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.trim().strip_suffix(" kB")?;
    Some(
        kibibytes.parse::<u64>().ok()? * 1024
            + crate::memory_file::total_bytes()
            + crate::cgroup::socket_bytes().unwrap_or(0),
    )
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn the_cache_gives_way_before_work_is_refused_and_work_is_taken_again_afterwards() {
        static MEBIBYTES: AtomicU64 = AtomicU64::new(0);
        let pressure = Pressure::new(|| Some(MEBIBYTES.load(Relaxed) << 20));
        pressure.set_limit(Some(200 << 20));
        for (resident, pause, critical, shed) in [
            (170, SHED_PAUSE, false, 0),
            (180, READING_AGE, false, 28),
            (190, SHED_PAUSE, true, 0),
            (190, READING_AGE, true, 38),
            (100, SHED_PAUSE, false, 0),
        ] {
            MEBIBYTES.store(resident, Relaxed);
            assert_eq!(pressure.read(), Reading { critical, shed_bytes: shed << 20 }, "{resident}");
            tokio::time::advance(pause).await;
        }
    }
}
