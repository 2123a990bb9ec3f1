//! Keeps `capacity` within what the container's memory limit allows.
//!
//! The limit is read from the cgroup, because a pod's spec shows a resize before it is in force.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use ringcache_config::{Settings, Size, capacity_within};
use tokio::sync::Notify;
use tokio::time::timeout;

/// The kernel gives no event for a changed limit.
const POLL: Duration = Duration::from_secs(2);
const FASTEST_POLL: Duration = Duration::from_millis(50);

pub struct Sizing {
    state: Mutex<Fit>,
    read_limit: Box<dyn Fn() -> Option<u64> + Send + Sync>,
    apply: Box<dyn Fn(&Settings) + Send + Sync>,
    changed: Notify,
}

#[derive(Clone, Default)]
pub struct Fit {
    pub requested: Settings,
    pub in_force: Settings,
    pub memory_limit: Option<u64>,
    extra_memory: u64,
}

impl Sizing {
    pub fn start(
        read_limit: impl Fn() -> Option<u64> + Send + Sync + 'static,
        apply: impl Fn(&Settings) + Send + Sync + 'static,
    ) -> Arc<Self> {
        let (read_limit, apply) = (Box::new(read_limit), Box::new(apply));
        let sizing = Arc::new(Self { state: Mutex::default(), read_limit, apply, changed: Notify::new() });
        tokio::spawn(sizing.clone().follow_the_limit());
        sizing
    }

    pub fn request(&self, settings: &Settings, extra_memory: u64) {
        let mut state = self.state.lock();
        state.requested = settings.clone();
        state.extra_memory = extra_memory;
        self.fit(&mut state);
        self.changed.notify_one();
    }

    pub fn current(&self) -> Fit {
        self.state.lock().clone()
    }

    async fn follow_the_limit(self: Arc<Self>) {
        // Until a capacity has been asked for, there is nothing to fit.
        self.changed.notified().await;
        let mut pause = FASTEST_POLL;
        loop {
            pause = match timeout(pause, self.changed.notified()).await {
                Ok(()) if self.state.lock().is_clamped() => FASTEST_POLL,
                // A resize comes within moments or not at all.
                _ => (pause + pause / 8).min(POLL),
            };
            // The lock is taken only by a reload, which reads the limit itself.
            if let Some(mut state) = self.state.try_lock()
                && state.memory_limit != (self.read_limit)()
            {
                self.fit(&mut state);
            }
        }
    }

    fn fit(&self, state: &mut Fit) {
        state.memory_limit = (self.read_limit)();
        // Extra memory that has been asked for but not granted yet stops the cache from growing, and evicts nothing.
        let held = state.in_force.capacity.bytes();
        let within = |limit: u64| {
            capacity_within(limit.saturating_sub(state.extra_memory)).max(capacity_within(limit).min(held))
        };
        let allowed = Size::from_bytes(state.memory_limit.map_or(u64::MAX, within));
        let fitted = Settings { capacity: state.requested.capacity.min(allowed), ..state.requested.clone() };
        if fitted != state.in_force {
            (self.apply)(&fitted);
            state.in_force = fitted;
            if state.is_clamped() {
                tracing::warn!(
                    requested = %state.requested.capacity,
                    capacity = allowed.bytes(),
                    memory_limit = state.memory_limit,
                    "capacity is held to what the memory limit allows, until that is raised"
                );
            }
        }
    }
}

impl Fit {
    fn is_clamped(&self) -> bool {
        self.in_force.capacity < self.requested.capacity
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

    use ringcache_config::memory_for;

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_raised_capacity_waits_for_the_memory_limit_and_follows_it_down_again() {
        const MIB: u64 = 1 << 20;
        static LIMIT: AtomicU64 = AtomicU64::new(0);
        static APPLIED: AtomicU64 = AtomicU64::new(0);
        LIMIT.store(memory_for(64 * MIB), Relaxed);
        let sizing = Sizing::start(|| Some(LIMIT.load(Relaxed)), |new| APPLIED.store(new.capacity.bytes(), Relaxed));

        sizing.request(
            &Settings { capacity: Size::from_bytes(512 * MIB), slot_count: Some(7), ..Settings::default() },
            0,
        );
        assert_eq!((APPLIED.load(Relaxed), sizing.current().in_force.slots()), (64 * MIB, 7));
        for (capacity, within) in [(512 * MIB, 2 * FASTEST_POLL), (100 * MIB, POLL)] {
            LIMIT.store(memory_for(capacity), Relaxed);
            tokio::time::sleep(within).await;
            assert_eq!(APPLIED.load(Relaxed), capacity);
        }
    }

    #[tokio::test]
    async fn nothing_is_clamped_before_a_capacity_has_been_asked_for() {
        let sizing = Sizing::start(|| Some(memory_for(1 << 20)), |_| panic!("applied the defaults"));
        assert!(!sizing.current().is_clamped());
    }

    #[tokio::test]
    async fn a_raise_does_not_take_the_memory_that_was_added_for_connections() {
        const MIB: u64 = 1 << 20;
        let sizing = Sizing::start(|| Some(memory_for(256 * MIB) + 512 * MIB), |_| {});
        for (capacity, extra_memory) in [(256, 512), (1024, 512), (1024, 4096)] {
            sizing.request(
                &Settings { capacity: Size::from_bytes(capacity * MIB), ..Settings::default() },
                extra_memory * MIB,
            );
            assert_eq!(sizing.current().in_force.capacity.bytes(), 256 * MIB);
        }
    }
}
