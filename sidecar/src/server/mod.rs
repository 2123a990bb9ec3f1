//! The traffic ports: TLS, HTTP/1 and HTTP/2, and the life of a connection.

mod activity;
mod client;
mod farewell;
mod h1;
mod h2;
mod interim;
mod listener;
mod polling;
mod request_body;
mod socket;

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use self::activity::Lapse;
pub use self::activity::{Stream, Timeouts};
pub use self::client::{Busy, Client};
use self::h1::Sequel;
pub use self::interim::Turn;
pub use self::listener::Listener;
use self::polling::when_woken;
pub use self::request_body::{RequestBody, UploadError};
use self::socket::{Socket, Transport};
use crate::gauge::{Gauge, Place};
use crate::limits;
use crate::proxy::Proxy;
use crate::reload::{Identity, Live};

pub type Certificate = Arc<Live<Option<Identity>>>;

pub struct Server {
    proxy: Arc<Proxy>,
    connections: Gauge,
    /// Each listener and connection holds a receiver, so the channel closes when the last has ended.
    phase: watch::Sender<Phase>,
    /// Read for each response, which the channel's lock would be too slow for.
    draining: AtomicBool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Phase {
    Serving,
    Draining,
    Stopping,
}

/// Counts a connection against the limit, and keeps a shutdown waiting for it.
struct Presence {
    _place: Place,
    _phase: watch::Receiver<Phase>,
}

impl Server {
    pub fn new(proxy: Arc<Proxy>) -> Self {
        Self {
            proxy,
            connections: Gauge::default(),
            phase: watch::Sender::new(Phase::Serving),
            draining: AtomicBool::new(false),
        }
    }

    pub async fn serve(self: Arc<Self>, listener: Listener, certificate: Option<Certificate>) {
        let mut phase = self.phase.subscribe();
        loop {
            let (stream, peer) = tokio::select! {
                accepted = listener.accept() => accepted,
                _ = phase.wait_for(|&phase| phase == Phase::Stopping) => return,
            };
            let Some(place) = self.connections.enter(self.proxy.max_connections()).filter(|_| self.proxy.has_memory())
            else {
                self.proxy.report_overload();
                farewell::refuse(stream, certificate.is_some());
                continue;
            };
            let client = Arc::new(Client::new(self.clone(), peer, certificate.is_some()));
            let socket = Socket::new(stream, client.clone(), Presence { _place: place, _phase: phase.clone() });
            match certificate.as_ref().map(|certificate| Option::clone(&certificate.current())) {
                None => drop(tokio::spawn(self.clone().speak_http(socket, client))),
                Some(Some(tls)) => drop(tokio::spawn(self.clone().speak_tls(socket, client, tls.config.into()))),
                // No good certificate has loaded yet, which the log and the status have said.
                Some(None) => {}
            }
        }
    }

    async fn speak_tls(self: Arc<Self>, socket: Socket, client: Arc<Client>, tls: TlsAcceptor) {
        // Boxed, or every connection's task would carry the handshake's state for life.
        if let Ok(Ok(mut stream)) = Box::pin(timeout(limits::TLS_HANDSHAKE, tls.accept(socket))).await {
            stream.get_mut().1.set_buffer_limit(Some(limits::TLS_BUFFER_BYTES));
            self.speak_http(Box::new(stream), client).await;
        }
    }

    async fn speak_http(self: Arc<Self>, stream: impl Transport, client: Arc<Client>) {
        let mut connection = h1::Connection::new(stream, client.clone());
        let outcome = self.supervise(&client, pin!(connection.serve())).await;
        client.interims.forget_task();
        // Both sequels are boxed, or every connection's task would be as large as they are.
        match outcome {
            Ok(Some(Sequel::Http2)) => {
                let (stream, opening) = connection.into_stream();
                Box::pin(self.speak_http2(stream, opening, &client)).await;
            }
            Ok(Some(Sequel::Tunnel(tunnel))) => {
                let (stream, early) = connection.into_stream();
                Box::pin(tunnel.join(stream, early)).await;
            }
            // As far as the socket takes it at once.
            Err(Lapse::SlowHead) => drop(timeout(Duration::ZERO, connection.close(farewell::SLOW_HEAD)).await),
            Ok(None) | Err(Lapse::Idle | Lapse::Stalled) => {}
        }
    }

    /// Runs a connection until it ends or lapses. When it is idle, or the server stops, it is first asked to end itself.
    async fn supervise<T>(
        &self,
        client: &Client,
        mut connection: Pin<&mut impl Future<Output = T>>,
    ) -> Result<T, Lapse> {
        loop {
            let watch = when_woken(Box::pin(self.next_lapse(client)));
            tokio::select! {
                biased;
                outcome = &mut connection => return Ok(outcome),
                lapse = watch => match lapse {
                    Lapse::Idle if !client.is_dismissed() => client.dismiss(),
                    lapse => return Err(lapse),
                },
            }
        }
    }

    async fn next_lapse(&self, client: &Client) -> Lapse {
        tokio::select! {
            () = self.time_to_close(), if !client.is_dismissed() => Lapse::Idle,
            lapse = client.activity.lapse(|| self.proxy.timeouts()) => lapse,
        }
    }

    pub fn connections(&self) -> usize {
        self.connections.count()
    }

    /// Closing an idle connection races with its next request, so while draining each is first given time to be closed
    /// by a response.
    async fn time_to_close(&self) {
        let mut phase = self.phase.subscribe();
        let _ = phase.wait_for(|&phase| phase != Phase::Serving).await;
        let _ = timeout(limits::DRAIN_GRACE, phase.wait_for(|&phase| phase == Phase::Stopping)).await;
    }

    pub fn is_draining(&self) -> bool {
        self.draining.load(Relaxed)
    }

    /// Goes on serving, but keeps no connection, so that clients come back through their load balancer.
    pub fn drain(&self) {
        if !self.draining.swap(true, Relaxed) {
            tracing::info!("draining");
            self.phase.send_modify(|phase| *phase = Phase::Draining.max(*phase));
        }
    }

    /// Stops accepting, and returns when the requests under way have finished.
    pub async fn shut_down(&self) {
        self.draining.store(true, Relaxed);
        self.phase.send_replace(Phase::Stopping);
        self.phase.closed().await;
    }
}
