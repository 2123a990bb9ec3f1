//! Idle connections to the app.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::connection::Connection;
use crate::limits;

/// The most recently used connection is taken first, so that the spare ones age out.
pub struct Pool {
    idle: Mutex<VecDeque<(Connection, Instant)>>,
    /// Woken when the app closes an idle connection. An app that is shutting down may wait for this side to follow.
    sweeper: Waker,
}

#[derive(Default)]
struct Alarm(Notify);

impl Pool {
    pub fn start() -> Arc<Self> {
        let alarm = Arc::<Alarm>::default();
        let pool = Arc::new(Self { idle: Mutex::default(), sweeper: alarm.clone().into() });
        tokio::spawn(pool.clone().sweep(alarm));
        pool
    }

    pub fn take(&self, max_idle: Duration) -> Option<Connection> {
        let mut idle = self.idle.lock();
        while let Some((connection, _)) = idle.pop_back_if(|(_, since)| since.elapsed() < max_idle) {
            if connection.is_quiet() {
                return Some(connection);
            }
        }
        None
    }

    pub fn keep(&self, connection: Connection) {
        // Locked first, so that a sweeper which this connection wakes finds it.
        let mut idle = self.idle.lock();
        if connection.watch(&self.sweeper) {
            if idle.len() == limits::APP_IDLE_CONNECTIONS {
                idle.pop_front();
            }
            idle.push_back((connection, Instant::now()));
        }
    }

    async fn sweep(self: Arc<Self>, alarm: Arc<Alarm>) {
        loop {
            let _ = timeout(limits::APP_IDLE / 4, alarm.0.notified()).await;
            self.idle
                .lock()
                .retain(|(connection, since)| since.elapsed() < limits::APP_IDLE && connection.watch(&self.sweeper));
        }
    }
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}
