//! The demo's slow app.

use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::{HeaderValue, Response, StatusCode, Uri};
use http_body_util::{Either, Full};
use hyper::body::{Body, Frame};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use ringcache_config::Size;
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use tokio::time::Interval;

const PIECE_INTERVAL: Duration = Duration::from_millis(200);
const DEFAULT_CHUNKS: u32 = 20;
const MAX_CHUNKS: u32 = 1000;
const MAX_SIZE: Size = Size::from_bytes(16 << 20);
const MAX_CONNECTIONS: usize = 512;
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

type AppBody = Either<Full<Bytes>, Drip>;

/// Serves until the future is dropped, which also closes its connections.
pub async fn serve(listener: TcpListener) {
    let fetches = Arc::new(AtomicU64::new(0));
    let mut connections = JoinSet::new();
    loop {
        // Finished connections stay in the set until joined, so this waits only if all are open.
        if connections.len() >= MAX_CONNECTIONS {
            connections.join_next().await;
        }
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let fetches = fetches.clone();
        let service =
            service_fn(move |request| std::future::ready(Ok::<_, Infallible>(answer(request.uri(), &fetches))));
        connections
            .spawn(http1::Builder::new().timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service));
    }
}

fn answer(uri: &Uri, fetches: &AtomicU64) -> Response<AppBody> {
    let (status, body) = match uri.path() {
        "/test" => match test_body(uri.query().unwrap_or_default(), fetches.fetch_add(1, Ordering::Relaxed) + 1) {
            Ok(body) => (StatusCode::OK, body),
            Err(fix) => (StatusCode::BAD_REQUEST, whole(fix)),
        },
        _ => (StatusCode::NOT_FOUND, whole("the demo app serves /test?chunks=20 and /test?size=200Ki\n")),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    let caching = if status == StatusCode::OK { "max-age=3600" } else { "no-store" };
    response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static(caching));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    response
}

/// Other parameters are ignored, so that they can make a new URL for the same body.
fn test_body(query: &str, fetch: u64) -> Result<AppBody, String> {
    let parameter = |name: &str| query.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
    if let Some(size) = parameter("size") {
        return match size.parse::<Size>() {
            Ok(size) if size <= MAX_SIZE => Ok(whole(vec![b'.'; size.bytes() as usize])),
            _ => Err(format!("size must be from 1 to {MAX_SIZE}, as in /test?size=200Ki\n")),
        };
    }
    match parameter("chunks").map_or(Ok(DEFAULT_CHUNKS), str::parse) {
        Ok(total @ 1..=MAX_CHUNKS) => {
            Ok(Either::Right(Drip { fetch, sent: 0, total, ticks: tokio::time::interval(PIECE_INTERVAL) }))
        }
        _ => Err(format!("chunks must be from 1 to {MAX_CHUNKS}, as in /test?chunks=20\n")),
    }
}

fn whole(bytes: impl Into<Bytes>) -> AppBody {
    Either::Left(Full::new(bytes.into()))
}

/// One line for each tick. Each names its fetch, which shows that two clients shared one.
struct Drip {
    fetch: u64,
    sent: u32,
    total: u32,
    ticks: Interval,
}

impl Body for Drip {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        if self.sent == self.total {
            return Poll::Ready(None);
        }
        ready!(self.ticks.poll_tick(cx));
        self.sent += 1;
        let line = format!("piece {} of {}, from fetch {}\n", self.sent, self.total, self.fetch);
        Poll::Ready(Some(Ok(Frame::data(line.into()))))
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    async fn get(target: &str) -> (u16, Bytes) {
        let response = answer(&target.parse().unwrap(), &AtomicU64::new(0));
        (response.status().as_u16(), response.into_body().collect().await.unwrap().to_bytes())
    }

    #[tokio::test(start_paused = true)]
    async fn the_app_drips_pieces_or_sends_a_size_and_bounds_both() {
        let pieces = "piece 1 of 2, from fetch 1\npiece 2 of 2, from fetch 1\n";
        assert_eq!(get("/test?chunks=2").await, (200, pieces.into()));
        assert_eq!(get("/test?n=1&size=2Ki").await.1.len(), 2048);
        for target in ["/test?chunks=0", "/test?chunks=1001", "/test?chunks=x", "/test?size=1Gi"] {
            assert_eq!(get(target).await.0, 400, "{target}");
        }
    }
}
