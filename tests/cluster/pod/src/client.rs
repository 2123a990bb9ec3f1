//! An HTTP/1.1 client that never repeats a request it has sent, so that no failure is hidden.

use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use http::{Method, Request, Response, Uri};
use http_body_util::{BodyExt, Empty, Limited};
use hyper::body::Incoming;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use rustls::client::Resumption;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use serde::Serialize;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

pub const PATIENCE: Duration = Duration::from_secs(60);
const MAX_BODY: usize = 4 << 20;
const PRINTED_BODY: usize = 256;

pub type Connection = http1::SendRequest<Empty<Bytes>>;

pub struct Target {
    pub url: Uri,
    pub method: Method,
    /// In place of the URL's, so that requests to different pods have one key.
    pub host: Option<String>,
    /// Resolved once: a Service keeps its address, and a look-up is costly on an emulated node.
    addr: SocketAddr,
    tls: Option<TlsConnector>,
}

#[derive(Debug, Serialize)]
pub struct Reply {
    pub status: u16,
    pub pod: Option<String>,
    cache_status: Option<String>,
    length: usize,
    /// Only its start, if it is long.
    pub body: String,
}

impl Target {
    pub fn new(url: &str, trust: Option<&str>) -> Result<Self> {
        let url: Uri = url.parse().with_context(|| format!("`{url}` is not a URL"))?;
        let secure = url.scheme_str() == Some("https");
        let tls = secure.then(|| connector(trust.context("an https URL needs --trust")?)).transpose()?;
        let host = url.host().context("the URL has no host")?;
        let authority = format!("{host}:{}", url.port_u16().unwrap_or(if secure { 443 } else { 80 }));
        let mut addrs = authority.to_socket_addrs().with_context(|| format!("cannot resolve {host}"))?;
        let addr = addrs.next().with_context(|| format!("{host} has no address"))?;
        Ok(Self { url, method: Method::GET, host: None, addr, tls })
    }

    /// Uses the `kept` connection if it is still open, and leaves the one it used there.
    pub async fn get(&self, kept: &mut Option<Connection>) -> Result<Reply> {
        let exchange = async { read(self.send(kept).await?).await };
        let outcome = tokio::time::timeout(PATIENCE, exchange).await.unwrap_or_else(|late| Err(late.into()));
        outcome.with_context(|| format!("{} {}", self.method, self.url))
    }

    pub async fn send(&self, kept: &mut Option<Connection>) -> Result<Response<Incoming>> {
        if let Some(mut connection) = kept.take()
            && connection.ready().await.is_ok()
        {
            match connection.try_send_request(self.request()?).await {
                Ok(response) => {
                    *kept = Some(connection);
                    return Ok(response);
                }
                // The connection closed before any of the request was written.
                Err(error) if error.message().is_some() => {}
                Err(error) => return Err(error.into_error()).context("on a kept connection"),
            }
        }
        let connection = kept.insert(self.connect().await.context("connecting")?);
        connection.send_request(self.request()?).await.context("on a new connection")
    }

    fn request(&self) -> Result<Request<Empty<Bytes>>> {
        let host = self.url.authority().context("the URL has no host")?;
        let target = self.url.path_and_query().map_or("/", |target| target.as_str());
        let host = self.host.as_deref().unwrap_or(host.as_str());
        Ok(Request::builder().method(&self.method).uri(target).header("host", host).body(Empty::new())?)
    }

    pub async fn connect(&self) -> Result<Connection> {
        let host = self.url.host().context("the URL has no host")?;
        let stream = TcpStream::connect(self.addr).await?;
        stream.set_nodelay(true)?;
        match &self.tls {
            Some(tls) => handshake(tls.connect(ServerName::try_from(host.to_owned())?, stream).await?).await,
            None => handshake(stream).await,
        }
    }
}

fn connector(trusted: &str) -> Result<TlsConnector> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(trusted.as_bytes()).context("--trust is not a PEM certificate")?)?;
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    // Seeding takes seconds on an emulated node, which must not count against the first handshake.
    provider.secure_random.fill(&mut [0]).map_err(rustls::Error::from)?;
    let mut config = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    // A resumed session shows no certificate.
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config).into())
}

async fn handshake(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Result<Connection> {
    let (connection, driver) = http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(driver);
    Ok(connection)
}

async fn read(response: Response<Incoming>) -> Result<Reply> {
    let (head, body) = response.into_parts();
    let body = Limited::new(body, MAX_BODY).collect().await.map_err(anyhow::Error::from_boxed)?.to_bytes();
    let field = |name| head.headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    Ok(Reply {
        status: head.status.as_u16(),
        pod: field("x-pod"),
        cache_status: field("cache-status"),
        length: body.len(),
        body: String::from_utf8_lossy(&body[..body.len().min(PRINTED_BODY)]).into_owned(),
    })
}
