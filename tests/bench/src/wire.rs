//! Client connections in each of the four protocols, whose failures are errors and not panics.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use http::{Method, Request, Response};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::{Frame, Incoming};
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use ringcache_harness::tls::{HOST, Identity};
use ringcache_harness::{Protocol, Sidecar};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpSocket;
use tokio::sync::Mutex;
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;

/// Small, so that a slow reader soon pushes back on the sidecar.
const RECEIVE_WINDOW: u32 = 256 * 1024;

pub type Body = UnsyncBoxBody<Bytes, io::Error>;

/// A body of unknown length.
pub fn streamed(pieces: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Body {
    StreamBody::new(pieces.map(|piece| piece.map(Frame::data))).boxed_unsync()
}

pub struct Dialer {
    http: SocketAddr,
    https: SocketAddr,
    tls: ClientConfig,
}

impl Dialer {
    /// Trusts the issuer of each identity.
    pub fn new(sidecar: &Sidecar, identities: &[Identity]) -> Result<Self> {
        Self::to(sidecar.http, sidecar.https(), identities)
    }

    pub fn to(http: SocketAddr, https: SocketAddr, identities: &[Identity]) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        for identity in identities {
            let issuer = CertificateDer::pem_slice_iter(identity.chain_pem.as_bytes()).last();
            roots.add(issuer.context("an empty chain")??)?;
        }
        let tls = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self { http, https, tls })
    }

    pub async fn connect(&self, protocol: Protocol) -> Result<Wire> {
        let socket = TcpSocket::new_v4()?;
        socket.set_nodelay(true)?;
        socket.set_recv_buffer_size(RECEIVE_WINDOW)?;
        if protocol.scheme() == "http" {
            return Wire::over(socket.connect(self.http).await?, protocol).await;
        }
        let mut tls = self.tls.clone();
        tls.alpn_protocols = vec![if protocol.is_h2() { "h2" } else { "http/1.1" }.into()];
        let stream = socket.connect(self.https).await?;
        Wire::over(TlsConnector::from(Arc::new(tls)).connect(HOST.try_into()?, stream).await?, protocol).await
    }
}

/// One connection. Dropping it closes the socket.
pub struct Wire {
    pub protocol: Protocol,
    sender: Sender,
    _driver: JoinSet<hyper::Result<()>>,
}

enum Sender {
    H1(Mutex<http1::SendRequest<Body>>),
    H2(http2::SendRequest<Body>),
}

impl Wire {
    async fn over(io: impl AsyncRead + AsyncWrite + Send + Unpin + 'static, protocol: Protocol) -> Result<Self> {
        let mut driver = JoinSet::new();
        let sender = if protocol.is_h2() {
            let mut builder = http2::Builder::new(TokioExecutor::new());
            let (sender, connection) =
                builder.initial_stream_window_size(RECEIVE_WINDOW).handshake(TokioIo::new(io)).await?;
            driver.spawn(connection);
            Sender::H2(sender)
        } else {
            let (sender, connection) = http1::handshake(TokioIo::new(io)).await?;
            driver.spawn(connection);
            Sender::H1(Mutex::new(sender))
        };
        Ok(Self { protocol, sender, _driver: driver })
    }

    /// A request that names its host as this protocol does.
    pub fn request(&self, method: Method, target: &str) -> http::request::Builder {
        let request = Request::builder().method(method);
        if self.protocol.is_h2() {
            request.uri(format!("{}://{HOST}{target}", self.protocol.scheme()))
        } else {
            request.uri(target).header("host", HOST)
        }
    }

    pub async fn send(&self, request: Request<Body>) -> hyper::Result<Response<Incoming>> {
        match &self.sender {
            Sender::H1(sender) => {
                let mut sender = sender.lock().await;
                sender.ready().await?;
                sender.send_request(request).await
            }
            Sender::H2(sender) => sender.clone().send_request(request).await,
        }
    }
}
