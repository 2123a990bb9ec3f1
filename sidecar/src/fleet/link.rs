//! The connection for calls, with their time limit and their breaker.
//!
//! The breaker is open while there is no connection: calls then fail at once, and only reconnecting tries the server.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use redis::RedisResult;
use redis::aio::MultiplexedConnection;
use tokio::sync::watch;

use super::connect::{Connection, Fault, Site, within};
use crate::backoff::Backoff;

/// Timeouts in a row that open the breaker. Any other error does so at once.
const TIMEOUTS_TO_OPEN: u32 = 3;

pub struct Link {
    pub site: Site,
    connection: watch::Sender<Option<Arc<Connection>>>,
    timeouts: AtomicU32,
    failures: AtomicU64,
    error: Mutex<Option<String>>,
}

impl Link {
    pub fn new(site: Site) -> Self {
        Self {
            site,
            connection: watch::Sender::new(None),
            timeouts: AtomicU32::default(),
            failures: AtomicU64::default(),
            error: Mutex::default(),
        }
    }

    pub async fn keep_connected(&self) {
        let (mut backoff, mut current) = (Backoff::new(), self.connection.subscribe());
        loop {
            match self.site.connect().await.map(Arc::new) {
                Ok(connection) => {
                    self.timeouts.store(0, Relaxed);
                    self.connection.send_replace(Some(connection.clone()));
                    tokio::select! {
                        _ = current.wait_for(Option::is_none) => {}
                        fault = self.site.until_replaced(&connection) => self.open_breaker(&connection, &fault),
                    }
                }
                Err(fault) => self.report(&fault),
            }
            backoff.wait().await;
        }
    }

    /// `call` also gets the server's run id.
    pub async fn call<T, F>(
        &self,
        limit: Duration,
        call: impl FnOnce(MultiplexedConnection, String) -> F,
    ) -> Result<T, Fault>
    where
        F: Future<Output = RedisResult<T>>,
    {
        let connection = self.connection.borrow().clone().ok_or(Fault::Disconnected)?;
        let outcome = within(limit, call(connection.commands.clone(), connection.run_id.clone())).await;
        match &outcome {
            Ok(_) => {
                self.timeouts.store(0, Relaxed);
                if self.error.lock().take().is_some() {
                    tracing::info!(fleet = self.site.name, "the fleet's server answers again");
                }
            }
            Err(Fault::Timeout) if self.timeouts.fetch_add(1, Relaxed) + 1 < TIMEOUTS_TO_OPEN => {
                self.failures.fetch_add(1, Relaxed);
            }
            Err(fault) => self.open_breaker(&connection, fault),
        }
        outcome
    }

    pub fn is_connected(&self) -> bool {
        self.connection.borrow().is_some()
    }

    pub fn knows_its_server(&self) -> bool {
        self.connection.borrow().as_ref().is_some_and(|connection| !connection.run_id.is_empty())
    }

    pub async fn until_connected(&self) {
        let _ = self.connection.subscribe().wait_for(Option::is_some).await;
    }

    /// Runs `cover` each time it has moved to another server.
    ///
    /// Pods do not all move at once. One that moved earlier has missed what this process still told the former server.
    pub async fn after_each_failover<F: Future<Output = ()>>(&self, cover: impl Fn() -> F) {
        let mut server = self.until_server_other_than(None).await;
        loop {
            server = self.until_server_other_than(Some(&server)).await;
            cover().await;
        }
    }

    /// Gives the [identity](Connection::identity) of the server that it is then connected to.
    async fn until_server_other_than(&self, known: Option<&str>) -> String {
        let mut changes = self.connection.subscribe();
        loop {
            let current = changes.borrow_and_update().as_deref().map(Connection::identity);
            if let Some(server) = current.filter(|server| Some(server.as_str()) != known) {
                return server;
            }
            let _ = changes.changed().await;
        }
    }

    /// For when the connection is in doubt, as an idle one would not find out until it had failed a call.
    pub fn reconnect(&self) {
        self.connection.send_replace(None);
    }

    /// The latest, until a call succeeds.
    pub fn error(&self) -> Option<String> {
        self.error.lock().clone()
    }

    pub fn failures(&self) -> u64 {
        self.failures.load(Relaxed)
    }

    fn open_breaker(&self, failed: &Arc<Connection>, fault: &Fault) {
        self.connection.send_if_modified(|current| current.take_if(|current| Arc::ptr_eq(current, failed)).is_some());
        self.report(fault);
    }

    fn report(&self, fault: &Fault) {
        self.failures.fetch_add(1, Relaxed);
        if self.error.lock().replace(fault.to_string()).is_none() {
            tracing::warn!(fleet = self.site.name, error = fault.to_string(), "the fleet's server cannot be used");
        }
    }
}
