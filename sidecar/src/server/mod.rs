//! The traffic ports: TLS, HTTP/1 and HTTP/2, and the life of a connection.

mod activity;
mod batch;
mod client;
mod farewell;
mod interim;
mod listener;
mod polling;
mod socket;
mod wire;

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use hyper::body::{Body, Incoming};
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use self::activity::Lapse;
pub use self::activity::{Stream, Timeouts};
pub use self::client::{Busy, Client};
pub use self::interim::Turn;
pub use self::listener::Listener;
use self::polling::{InlineFirst, when_woken};
use self::socket::Socket;
use self::wire::Wire;
use crate::gauge::{Gauge, Place};
use crate::limits;
use crate::proxy::{self, Proxy};
use crate::reload::{Identity, Live};

pub type Certificate = Arc<Live<Option<Identity>>>;

pub struct Server {
    proxy: Arc<Proxy>,
    http: auto::Builder<InlineFirst>,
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
        let mut http = auto::Builder::new(InlineFirst);
        http.http1().max_headers(limits::HEAD_FIELDS).max_buf_size(limits::CLIENT_BUFFER_BYTES);
        http.http2()
            .max_concurrent_streams(limits::HTTP2_STREAMS)
            .max_pending_accept_reset_streams(limits::HTTP2_EARLY_RESETS)
            .max_local_error_reset_streams(limits::HTTP2_ERRORS)
            .initial_stream_window_size(limits::UPLOAD_STREAM_WINDOW)
            .initial_connection_window_size(limits::UPLOAD_CONNECTION_WINDOW)
            .max_header_list_size(limits::HEAD_BYTES as u32)
            .max_send_buf_size(limits::CLIENT_BUFFER_BYTES);
        Self {
            proxy,
            http,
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

    async fn speak_http(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        client: Arc<Client>,
    ) {
        let service = service_fn(|request: http::Request<Incoming>| {
            proxy::handle(client.begin(request.version(), !request.body().is_end_stream()), request)
        });
        let stream = Wire::new(stream, client.clone());
        let mut connection = pin!(self.http.serve_connection_with_upgrades(TokioIo::new(stream), service));
        let mut is_closing = false;
        loop {
            let watch = when_woken(Box::pin(self.next_lapse(&client, is_closing)));
            // A connection's own errors are the client's doing, or were reported where they arose.
            let lapse = tokio::select! {
                biased;
                _ = poll_fn(|context| client.flush.drive(|| connection.as_mut().poll(context))) => return,
                lapse = watch => lapse,
            };
            match lapse {
                Lapse::Idle if !is_closing => connection.as_mut().graceful_shutdown(),
                Lapse::SlowHead => {
                    client.interims.say_last(farewell::SLOW_HEAD);
                    // One more turn, in which hyper flushes.
                    let _ = timeout(Duration::ZERO, connection).await;
                    return;
                }
                Lapse::Idle | Lapse::Stalled => return,
            }
            is_closing = true;
        }
    }

    async fn next_lapse(&self, client: &Client, is_closing: bool) -> Lapse {
        tokio::select! {
            () = self.time_to_close(), if !is_closing => Lapse::Idle,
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
