//! Idle connections to the app.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use hyper::client::conn::http1::SendRequest;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::time::{Instant, interval, timeout};

use super::Upload;
use crate::limits;

pub type Connection = SendRequest<Upload>;

/// The most recently used connection is taken first, so that the spare ones age out.
#[derive(Default)]
pub struct Pool {
    idle: Mutex<VecDeque<(Connection, Instant)>>,
}

impl Pool {
    pub fn start() -> Arc<Self> {
        let pool = Arc::new(Self::default());
        tokio::spawn(pool.clone().close_old_connections());
        pool
    }

    pub fn take(&self, max_idle: Duration) -> Option<Connection> {
        let mut idle = self.idle.lock();
        while let Some((connection, _)) = idle.pop_back_if(|(_, since)| since.elapsed() < max_idle) {
            if connection.is_ready() {
                return Some(connection);
            }
        }
        None
    }

    pub fn give_back(self: Arc<Self>, mut connection: Connection) {
        if connection.is_ready() {
            self.keep(connection);
        } else if let Some(runtime) = Handle::try_current().ok().filter(|_| !connection.is_closed()) {
            // Its task has yet to see the end of the response, or is still sending the request's body.
            runtime.spawn(async move {
                if let Ok(Ok(())) = timeout(limits::APP_IDLE, connection.ready()).await {
                    self.keep(connection);
                }
            });
        }
    }

    fn keep(&self, connection: Connection) {
        let mut idle = self.idle.lock();
        if idle.len() == limits::APP_IDLE_CONNECTIONS {
            idle.pop_front();
        }
        idle.push_back((connection, Instant::now()));
    }

    async fn close_old_connections(self: Arc<Self>) {
        let mut ticks = interval(limits::APP_IDLE / 4);
        loop {
            ticks.tick().await;
            self.idle
                .lock()
                .retain(|(connection, since)| !connection.is_closed() && since.elapsed() < limits::APP_IDLE);
        }
    }
}
