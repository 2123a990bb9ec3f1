//! Serving a port for probes and operators.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::IpAddr;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use http::{Request, Response, StatusCode};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::task::AbortHandle;

use crate::limits;
use crate::server::Listener;

pub async fn serve<F>(
    listener: Listener,
    route: impl Fn(Request<Incoming>, IpAddr) -> F + Clone + Send + Sync + 'static,
) where
    F: Future<Output = Response<Full<Bytes>>> + Send,
{
    let mut open = VecDeque::<AbortHandle>::new();
    loop {
        let ((stream, peer), route) = (listener.accept().await, route.clone());
        // The oldest makes way, so that silent connections cannot keep the kubelet's probes out.
        open.retain(|connection| !connection.is_finished());
        if open.len() >= limits::ADMIN_CONNECTIONS {
            open.pop_front().inspect(AbortHandle::abort);
        }
        let connection = tokio::spawn(async move {
            let service = service_fn(|request| async { Ok::<_, Infallible>(route(request, peer.ip()).await) });
            let mut http = http1::Builder::new();
            // One request to a connection, so that pollers do not hold the few places.
            http.keep_alive(false).max_buf_size(limits::HEAD_BYTES);
            let connection = http.serve_connection(TokioIo::new(stream), service);
            let _ = tokio::time::timeout(limits::ADMIN_CONNECTION, connection).await;
        });
        open.push_back(connection.abort_handle());
    }
}

pub fn text(status: StatusCode, text: impl Into<Bytes>) -> Response<Full<Bytes>> {
    reply(status, "text/plain; charset=utf-8", text.into())
}

pub fn reply(status: StatusCode, media_type: &'static str, body: Bytes) -> Response<Full<Bytes>> {
    let mut response = Response::new(Full::new(body));
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(media_type));
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
