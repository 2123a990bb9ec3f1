//! The admin port: health checks, status, metrics, the page, purging and draining.

mod access;
pub mod client;
mod metrics;
pub mod port;
pub mod purge;
mod status;
pub mod summary;

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use http::header::{ALLOW, CONTENT_SECURITY_POLICY, HeaderValue, WWW_AUTHENTICATE};
use http::{Method, Request, Response, StatusCode};
use http_body_util::Full;
use hyper::body::Incoming;
use prometheus_client::encoding::prometheus_text;
use ringcache_config::Config;

use self::port::{reply, text};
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
        let admin = Arc::new(self);
        port::serve(listener, move |request, peer| admin.clone().route(request, peer)).await;
    }

    async fn route(self: Arc<Self>, request: Request<Incoming>, peer: IpAddr) -> Response<Full<Bytes>> {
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
                Ok(purged) => reply(StatusCode::OK, "application/json", format!("{purged}\n").into()),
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
                Ok(metrics) => reply(StatusCode::OK, prometheus_text::CONTENT_TYPE, metrics.into()),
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
