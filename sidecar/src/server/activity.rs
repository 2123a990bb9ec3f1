//! Noticing a client that has gone quiet, is slow with a head, or has stopped reading.
//!
//! Requests and I/O only set flags and counters. One timer for the connection looks at them, so none is needed for each
//! request.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use ringcache_config::Settings;
use tokio::time::sleep;

#[derive(Clone, Copy)]
pub struct Timeouts {
    head: Duration,
    idle: Duration,
    stall: Duration,
}

#[derive(Debug, PartialEq)]
pub enum Lapse {
    Idle,
    SlowHead,
    Stalled,
}

#[derive(Default)]
pub struct Activity {
    started: AtomicU64,
    finished: AtomicU64,
    multiplexed: AtomicBool,
    /// Whether part of an HTTP/1 head has come.
    in_a_head: AtomicBool,
    /// Whether the socket took nothing of the latest write.
    blocked: AtomicBool,
    writes: AtomicU64,
    streams: Mutex<Vec<Weak<Stream>>>,
}

/// A body on its way out, which shows how long its receiver has left it waiting. An HTTP/2 client can stall one with flow
/// control while the socket is fine.
pub struct Stream {
    /// Zero while it waits for its source; otherwise one more than the milliseconds since it last asked for bytes.
    waited: AtomicU64,
}

impl From<&Settings> for Timeouts {
    fn from(settings: &Settings) -> Self {
        Self {
            head: settings.client_head_timeout.get(),
            idle: settings.client_idle_timeout.get(),
            stall: settings.client_stall_timeout.get(),
        }
    }
}

impl Stream {
    pub fn start() -> Arc<Self> {
        Arc::new(Self { waited: 1.into() })
    }

    pub fn note_poll(&self, gave_data: bool) {
        self.waited.store(gave_data.into(), Relaxed);
    }

    /// Notes that `tick` has passed, and gives the wait before that.
    pub fn wait(&self, tick: Duration) -> Duration {
        let waited =
            self.waited.fetch_update(Relaxed, Relaxed, |so_far| (so_far > 0).then(|| so_far + tick.as_millis() as u64));
        Duration::from_millis(waited.unwrap_or(0))
    }
}

impl Activity {
    pub(super) fn note_multiplexed(&self) {
        self.multiplexed.store(true, Relaxed);
        self.note_head(false);
    }

    pub(super) fn note_head(&self, has_begun: bool) {
        self.in_a_head.store(has_begun, Relaxed);
    }

    pub(super) fn note_start(&self) {
        self.note_head(false);
        self.note_more_work();
    }

    pub(super) fn note_more_work(&self) {
        self.started.fetch_add(1, Relaxed);
    }

    pub(super) fn note_finish(&self) {
        self.finished.fetch_add(1, Relaxed);
    }

    /// Only the connection's own task writes.
    pub(super) fn note_write(&self, blocked: bool) {
        self.blocked.store(blocked, Relaxed);
        self.writes.store(self.writes.load(Relaxed) + u64::from(!blocked), Relaxed);
    }

    pub(super) fn is_blocked(&self) -> bool {
        self.blocked.load(Relaxed)
    }

    pub(super) fn is_in_a_head(&self) -> bool {
        self.in_a_head.load(Relaxed)
    }

    pub(super) fn watch_stream(&self) -> Option<Arc<Stream>> {
        let stream = self.multiplexed.load(Relaxed).then(Stream::start)?;
        let mut streams = self.streams.lock();
        if streams.len() == streams.capacity() {
            streams.retain(|stream| stream.strong_count() > 0);
        }
        streams.push(Arc::downgrade(&stream));
        Some(stream)
    }

    /// Each lapse is noticed within a quarter of the shortest timeout after it is due, and never before.
    pub(super) async fn lapse(&self, timeouts: impl Fn() -> Timeouts) -> Lapse {
        let [mut idle, mut head, mut stall] = [Span::default(), Span::default(), Span::default()];
        loop {
            let limits = timeouts();
            let tick = (limits.head.min(limits.idle).min(limits.stall) / 8).max(Duration::from_millis(10));
            sleep(tick).await;
            let (finished, blocked) = (self.finished.load(Relaxed), self.blocked.load(Relaxed));
            let between_requests = (finished == self.started.load(Relaxed) && !blocked).then_some(finished);
            let stalled_stream =
                self.streams.lock().iter().filter_map(Weak::upgrade).map(|stream| stream.wait(tick)).max();
            if stall.extend(blocked.then(|| self.writes.load(Relaxed)), tick).max(stalled_stream.unwrap_or_default())
                >= limits.stall
            {
                return Lapse::Stalled;
            } else if head.extend(between_requests.filter(|_| self.is_in_a_head()), tick) >= limits.head {
                return Lapse::SlowHead;
            } else if idle.extend(between_requests.filter(|_| !self.is_in_a_head()), tick) >= limits.idle {
                return Lapse::Idle;
            }
        }
    }
}

/// How long a state has been seen without a break. The state is a counter, which any progress changes.
#[derive(Default)]
struct Span {
    state: Option<u64>,
    length: Duration,
}

impl Span {
    fn extend(&mut self, state: Option<u64>, tick: Duration) -> Duration {
        self.length = if state.is_some() && state == self.state { self.length + tick } else { Duration::ZERO };
        self.state = state;
        self.length
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::{Instant, timeout};

    use super::*;

    /// What is noticed within an hour, and after how many seconds.
    async fn watch(prepare: impl FnOnce(&Activity) -> Option<Arc<Stream>>) -> Option<(Lapse, u64)> {
        let (activity, start) = (Activity::default(), Instant::now());
        let _stream = prepare(&activity);
        let lapse = timeout(Duration::from_secs(3600), activity.lapse(|| (&Settings::default()).into())).await.ok()?;
        Some((lapse, start.elapsed().as_secs()))
    }

    #[tokio::test(start_paused = true)]
    async fn each_kind_of_silence_has_its_own_limit() {
        assert_eq!(watch(|_| None).await, Some((Lapse::Idle, 626)));
        let slow_head = watch(|activity| {
            activity.note_head(true);
            None
        });
        assert_eq!(slow_head.await, Some((Lapse::SlowHead, 33)));
        let full_socket = watch(|activity| {
            activity.note_start();
            activity.note_write(true);
            None
        });
        assert_eq!(full_socket.await, Some((Lapse::Stalled, 123)));
        let closed_window = watch(|activity| {
            activity.note_multiplexed();
            activity.note_start();
            activity.watch_stream()
        });
        assert_eq!(closed_window.await, Some((Lapse::Stalled, 123)));
    }

    #[tokio::test(start_paused = true)]
    async fn a_client_that_waits_for_the_app_is_never_cut_off() {
        for is_multiplexed in [false, true] {
            let waiting = watch(|activity| {
                activity.multiplexed.store(is_multiplexed, Relaxed);
                activity.note_start();
                activity.watch_stream().inspect(|stream| stream.note_poll(false))
            });
            assert_eq!(waiting.await, None);
        }
    }
}
