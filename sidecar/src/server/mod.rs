//! The traffic ports: TLS, HTTP/1 and HTTP/2, and the life of a connection.

mod client;
mod listener;
mod socket;

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;

use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

pub use self::client::{Busy, Client};
pub use self::listener::Listener;
use self::socket::Socket;
use crate::limits;
use crate::proxy::{self, Proxy};
use crate::reload::Live;

pub type Certificate = Arc<Live<Option<Arc<rustls::ServerConfig>>>>;

pub struct Server {
    proxy: Arc<Proxy>,
    http: auto::Builder<TokioExecutor>,
    places: Arc<Semaphore>,
    /// Each listener and connection holds a receiver, so the channel closes when the last has ended.
    shutting_down: watch::Sender<bool>,
}

/// Counts a connection against the limit, and keeps a shutdown waiting for it.
struct Presence {
    _place: OwnedSemaphorePermit,
    _shutting_down: watch::Receiver<bool>,
}

impl Server {
    pub fn new(proxy: Arc<Proxy>) -> Self {
        let mut http = auto::Builder::new(TokioExecutor::new());
        http.http1().max_headers(limits::HEAD_FIELDS).max_buf_size(limits::CLIENT_BUFFER_BYTES);
        http.http2()
            .max_concurrent_streams(limits::HTTP2_STREAMS)
            .max_header_list_size(limits::HEAD_BYTES as u32)
            .max_send_buf_size(limits::CLIENT_BUFFER_BYTES);
        let places = Arc::new(Semaphore::new(limits::CLIENT_CONNECTIONS));
        Self { proxy, http, places, shutting_down: watch::Sender::new(false) }
    }

    pub async fn serve(self: Arc<Self>, listener: Listener, certificate: Option<Certificate>) {
        let mut shutting_down = self.shutting_down.subscribe();
        loop {
            let (stream, peer, place) = tokio::select! {
                Some(accepted) = listener.accept(&self.places) => accepted,
                _ = shutting_down.wait_for(|&yes| yes) => return,
            };
            let client = Arc::new(Client::new(self.proxy.clone(), peer, certificate.is_some()));
            let socket =
                Socket::new(stream, client.clone(), Presence { _place: place, _shutting_down: shutting_down.clone() });
            match certificate.as_ref().map(|certificate| Option::clone(&certificate.current())) {
                None => drop(tokio::spawn(self.clone().speak_http(socket, client))),
                Some(Some(tls)) => drop(tokio::spawn(self.clone().speak_tls(socket, client, tls.into()))),
                // No good certificate has loaded yet, which the log and the status have said.
                Some(None) => {}
            }
        }
    }

    async fn speak_tls(self: Arc<Self>, socket: Socket, client: Arc<Client>, tls: TlsAcceptor) {
        // Boxed, or every connection's task would carry the handshake's state for life.
        if let Ok(Ok(stream)) = Box::pin(timeout(limits::TLS_HANDSHAKE, tls.accept(socket))).await {
            self.speak_http(Box::new(stream), client).await;
        }
    }

    async fn speak_http(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        client: Arc<Client>,
    ) {
        let service = service_fn(|request: http::Request<Incoming>| {
            let busy = client.begin(request.version());
            async move { Ok::<_, Infallible>(proxy::handle(busy.client(), request).await.map(|body| body.during(busy))) }
        });
        let mut connection = pin!(self.http.serve_connection_with_upgrades(TokioIo::new(stream), service));
        let mut shutting_down = self.shutting_down.subscribe();
        // A connection's own errors are the client's doing, or were reported where they arose.
        tokio::select! {
            biased;
            _ = &mut connection => return,
            _ = shutting_down.wait_for(|&yes| yes) => {}
            () = idle(&client) => {}
        }
        connection.as_mut().graceful_shutdown();
        tokio::select! {
            _ = connection => {}
            () = idle(&client) => {}
        }
    }

    pub fn is_shutting_down(&self) -> bool {
        *self.shutting_down.borrow()
    }

    /// Stops accepting, and returns when the requests under way have finished.
    pub async fn shut_down(&self) {
        self.shutting_down.send_replace(true);
        self.shutting_down.closed().await;
    }
}

/// Returns once a whole period has passed without a request.
async fn idle(client: &Client) {
    loop {
        let before = client.idle_after();
        sleep(limits::CLIENT_IDLE).await;
        if before.is_some() && before == client.idle_after() {
            return;
        }
    }
}
