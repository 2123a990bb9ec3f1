//! The admin port: health checks, status, metrics, the page, purging and draining.

mod access;
pub mod client;
mod metrics;
pub mod purge;
mod status;
pub mod summary;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use http::header::{ALLOW, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, HeaderValue, WWW_AUTHENTICATE};
use http::{Method, Request, Response, StatusCode};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use ringcache_config::Config;
use serde_json::json;
use tokio::task::AbortHandle;

use crate::limits;
use crate::proxy::Proxy;
use crate::reload::Live;
use crate::server::{Certificate, Listener, Server};
use crate::sizing::Sizing;

const PAGE: &str = include_str!("page.html");
const PAGE_POLICY: &str = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; \
                           connect-src 'self'; img-src data:; frame-ancestors 'none'";

pub struct Admin {
    pub proxy: Arc<Proxy>,
    pub server: Arc<Server>,
    pub config: Arc<Live<Config>>,
    pub sizing: Arc<Sizing>,
    pub tls: Option<Certificate>,
    pub token_file: Option<PathBuf>,
    pub threads: usize,
    pub started: Instant,
}

impl Admin {
    pub async fn serve(self, listener: Listener) {
        let (admin, mut open) = (Arc::new(self), VecDeque::<AbortHandle>::new());
        loop {
            let (stream, peer) = listener.accept().await;
            let admin = admin.clone();
            // The oldest makes way, so that silent connections cannot keep the kubelet's probes out.
            open.retain(|connection| !connection.is_finished());
            if open.len() >= limits::ADMIN_CONNECTIONS {
                open.pop_front().inspect(AbortHandle::abort);
            }
            let connection = tokio::spawn(async move {
                let service =
                    service_fn(|request| async { Ok::<_, Infallible>(admin.route(request, peer.ip()).await) });
                let mut http = http1::Builder::new();
                // One request to a connection, so that pollers do not hold the few places.
                http.keep_alive(false).max_buf_size(limits::HEAD_BYTES);
                let connection = http.serve_connection(TokioIo::new(stream), service);
                let _ = tokio::time::timeout(limits::ADMIN_CONNECTION, connection).await;
            });
            open.push_back(connection.abort_handle());
        }
    }

    async fn route(self: &Arc<Self>, request: Request<Incoming>, peer: IpAddr) -> Response<Full<Bytes>> {
        let reads = matches!(*request.method(), Method::GET | Method::HEAD);
        match request.uri().path() {
            "/" | "/healthz" | "/readyz" | "/status" | "/metrics" if !reads => wrong_method("GET, HEAD"),
            "/drain" | "/purge" if request.method() != Method::POST => wrong_method("POST"),
            "/drain" | "/purge"
                if let Err(refusal) = access::check(peer, request.headers(), self.token_file.as_deref()) =>
            {
                let mut response = text(refusal.status(), format!("{refusal}\n"));
                response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
                response
            }
            "/purge" => match purge::run(&self.proxy, request.into_body()).await {
                Ok(purged) => {
                    reply(StatusCode::OK, "application/json", format!("{}\n", json!({"purged": purged})).into())
                }
                Err(error) => text(error.status(), format!("{error}\n")),
            },
            "/drain" => {
                self.server.drain();
                text(StatusCode::OK, "draining\n")
            }
            "/readyz" if self.server.is_draining() => text(StatusCode::SERVICE_UNAVAILABLE, "draining\n"),
            "/healthz" | "/readyz" => text(StatusCode::OK, "ok\n"),
            "/status" => reply(StatusCode::OK, "application/json", format!("{:#}\n", self.status()).into()),
            "/metrics" => match metrics::text(self.clone()) {
                Ok(metrics) => reply(StatusCode::OK, metrics::MEDIA_TYPE, metrics.into()),
                Err(error) => text(StatusCode::INTERNAL_SERVER_ERROR, format!("{error}\n")),
            },
            "/" => {
                let mut page = reply(StatusCode::OK, "text/html; charset=utf-8", PAGE.into());
                page.headers_mut().insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(PAGE_POLICY));
                page
            }
            _ => text(StatusCode::NOT_FOUND, "try GET /, /status, /metrics, /healthz or /readyz, or POST /purge\n"),
        }
    }
}

fn wrong_method(allowed: &'static str) -> Response<Full<Bytes>> {
    let mut response = text(StatusCode::METHOD_NOT_ALLOWED, "the Allow field names the method to use\n");
    response.headers_mut().insert(ALLOW, HeaderValue::from_static(allowed));
    response
}

fn text(status: StatusCode, text: impl Into<Bytes>) -> Response<Full<Bytes>> {
    reply(status, "text/plain; charset=utf-8", text.into())
}

fn reply(status: StatusCode, media_type: &'static str, body: Bytes) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(body));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
