//! What the requests of one connection have in common.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::{HeaderValue, Version};

use super::Server;
use super::activity::{Activity, Stream};
use super::interim::Interims;
use crate::proxy::Proxy;
use crate::upstream::Multiplexed;

pub struct Client {
    pub proxy: Arc<Proxy>,
    server: Arc<Server>,
    pub ip: IpAddr,
    /// As it goes into `X-Forwarded-For`.
    pub address: HeaderValue,
    pub secure: bool,
    pub interims: Interims,
    pub to_app: Multiplexed,
    pub(super) activity: Activity,
    dismissed: AtomicBool,
    http10: AtomicBool,
    uploads: AtomicBool,
}

/// A request under way, until its response's body is dropped.
pub struct Busy(Arc<Client>);

impl Client {
    pub(super) fn new(server: Arc<Server>, peer: SocketAddr, secure: bool) -> Self {
        let ip = peer.ip().to_canonical();
        Self {
            proxy: server.proxy.clone(),
            server,
            ip,
            address: HeaderValue::try_from(ip.to_string()).unwrap_or(HeaderValue::from_static("unknown")),
            secure,
            interims: Interims::default(),
            to_app: Multiplexed::default(),
            activity: Activity::default(),
            dismissed: AtomicBool::default(),
            http10: AtomicBool::default(),
            uploads: AtomicBool::default(),
        }
    }

    pub(super) fn begin(self: &Arc<Self>, version: Version, has_body: bool) -> Busy {
        self.http10.store(version == Version::HTTP_10, Relaxed);
        self.uploads.store(has_body, Relaxed);
        self.activity.note_start();
        Busy(self.clone())
    }

    /// For an upload, which can go on after its response has ended.
    pub fn keep_busy(self: &Arc<Self>) -> Busy {
        self.activity.note_more_work();
        Busy(self.clone())
    }

    /// Whether its next response is to close the connection.
    pub(super) fn is_to_leave(&self) -> bool {
        self.server.is_draining() || self.is_dismissed()
    }

    /// Has the connection close as soon as no request is under way.
    pub(super) fn dismiss(&self) {
        self.dismissed.store(true, Relaxed);
    }

    pub(super) fn is_dismissed(&self) -> bool {
        self.dismissed.load(Relaxed)
    }

    pub(super) fn speaks_http10(&self) -> bool {
        self.http10.load(Relaxed)
    }

    /// Whether the latest request may have been answered before all of it had come.
    pub(super) fn may_be_sending(&self) -> bool {
        self.uploads.load(Relaxed) || self.activity.is_in_a_head()
    }
}

impl Busy {
    pub fn client(&self) -> &Arc<Client> {
        &self.0
    }

    pub fn watch_stream(&self) -> Option<Arc<Stream>> {
        self.0.activity.watch_stream()
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.activity.note_finish();
    }
}
