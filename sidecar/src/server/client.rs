//! What the requests of one connection have in common.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use http::{HeaderValue, Version};

use super::Server;
use super::interim::Interims;
use crate::proxy::Proxy;

pub struct Client {
    pub proxy: Arc<Proxy>,
    pub(super) server: Arc<Server>,
    /// As it goes into `X-Forwarded-For`.
    pub address: HeaderValue,
    pub secure: bool,
    pub interims: Interims,
    http10: AtomicBool,
    /// Counts of requests, so that idleness can be seen without a timer for each.
    started: AtomicU64,
    finished: AtomicU64,
}

/// A request under way, until its response's body is dropped.
pub struct Busy(Arc<Client>);

impl Client {
    pub(super) fn new(server: Arc<Server>, peer: SocketAddr, secure: bool) -> Self {
        let address = HeaderValue::try_from(peer.ip().to_canonical().to_string());
        Self {
            proxy: server.proxy.clone(),
            server,
            address: address.unwrap_or(HeaderValue::from_static("unknown")),
            secure,
            interims: Interims::default(),
            http10: AtomicBool::default(),
            started: AtomicU64::default(),
            finished: AtomicU64::default(),
        }
    }

    pub(super) fn begin(self: &Arc<Self>, version: Version) -> Busy {
        self.http10.store(version == Version::HTTP_10, Relaxed);
        self.started.fetch_add(1, Relaxed);
        Busy(self.clone())
    }

    pub(super) fn speaks_http10(&self) -> bool {
        self.http10.load(Relaxed)
    }

    /// The number of requests so far, unless one is under way.
    pub(super) fn idle_after(&self) -> Option<u64> {
        let finished = self.finished.load(Relaxed);
        (finished == self.started.load(Relaxed)).then_some(finished)
    }
}

impl Busy {
    pub fn client(&self) -> &Arc<Client> {
        &self.0
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.finished.fetch_add(1, Relaxed);
    }
}
