//! HTTP/1 for the webhook and the admin port, bounded in connections and time.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, StatusCode};
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tracing::{debug, warn};

pub type Request = http::Request<Incoming>;
pub type Response = http::Response<Full<Bytes>>;

const MAX_HEAD_BYTES: usize = 16 << 10;
/// After this a connection gets `LAST_REQUEST` to finish, so even a client that never reads gives up its place.
const MAX_AGE: Duration = Duration::from_secs(600);
const LAST_REQUEST: Duration = Duration::from_secs(30);

/// Gives each connection a task. Those beyond the limit wait in the kernel's queue.
pub async fn accept<F>(listener: TcpListener, max_connections: usize, serve: impl Fn(TcpStream) -> F)
where
    F: Future<Output = ()> + Send + 'static,
{
    let places = Arc::new(Semaphore::new(max_connections));
    while let Ok(place) = places.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                stream.set_nodelay(true).ok();
                let connection = serve(stream);
                tokio::spawn(async move {
                    connection.await;
                    drop(place);
                });
            }
            Err(error) => {
                warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(500)).await;
            }
        }
    }
}

/// Answers requests until the client leaves, or has sent none for `idle`.
pub async fn converse<F>(stream: impl AsyncRead + AsyncWrite + Unpin, idle: Duration, answer: impl Fn(Request) -> F)
where
    F: Future<Output = Response>,
{
    let service = service_fn(move |request| {
        let response = answer(request);
        async { Ok::<_, Infallible>(response.await) }
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(idle).max_buf_size(MAX_HEAD_BYTES);
    let mut connection = std::pin::pin!(builder.serve_connection(TokioIo::new(stream), service));
    match timeout(MAX_AGE, &mut connection).await {
        Ok(Ok(())) => {}
        Ok(Err(error)) => debug!(%error, "a connection has failed"),
        Err(_) => {
            connection.as_mut().graceful_shutdown();
            timeout(LAST_REQUEST, connection).await.ok();
        }
    }
}

pub fn response(status: StatusCode, content_type: &'static str, body: String) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

pub fn text(status: StatusCode, line: &str) -> Response {
    response(status, "text/plain; charset=utf-8", format!("{line}\n"))
}
