//! Talking to the app.

mod body;
mod connection;
mod multiplexed;
mod outbound;
mod pool;
mod tunnel;
mod upload;

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use http::header::TRANSFER_ENCODING;
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use parking_lot::Mutex;
use ringcache_core::{Reason, strip_hop_by_hop};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout};

use self::body::Source;
pub use self::body::{AppBody, AppError};
use self::connection::{Answering, Connection, Failure};
pub use self::multiplexed::Multiplexed;
pub use self::outbound::Outbound;
use self::pool::Pool;
pub use self::tunnel::Tunnel;
pub use self::upload::Upload;
use crate::gauge::{Gauge, Place};
use crate::http1::ReadError;
use crate::limits;

/// The least time between two log lines about the app's failures.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

const ERRORS: [Reason; 6] = {
    use Reason::*;
    [AppError, AppUnreachable, AppFailed, AppRefused, AppTimeout, Overloaded]
};

pub struct Upstream {
    address: String,
    pool: Arc<Pool>,
    requests: Gauge,
    errors: [AtomicU64; ERRORS.len()],
    last_report: Mutex<Option<Instant>>,
}

impl Upstream {
    pub fn start(address: String) -> Self {
        Self {
            address,
            pool: Pool::start(),
            requests: Gauge::default(),
            errors: Default::default(),
            last_report: Mutex::default(),
        }
    }

    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn requests(&self) -> usize {
        self.requests.count()
    }

    pub fn errors(&self) -> impl Iterator<Item = (Reason, u64)> {
        ERRORS.into_iter().zip(self.errors.iter().map(|count| count.load(Relaxed)))
    }

    pub fn admit(&self, limit: usize) -> Option<Place> {
        self.requests.enter(limit)
    }

    /// Sends a request, over `link` if there is one.
    pub async fn send(
        &self,
        place: Place,
        link: Option<&Multiplexed>,
        outbound: &Outbound<'_>,
        upload: Upload,
        on_interim: impl Fn(StatusCode, HeaderMap),
    ) -> Result<Response<AppBody>, Reason> {
        let response = match link {
            Some(link) => Box::pin(self.send_multiplexed(link, outbound, upload)).await?.map(Source::Http2),
            None => self.send_pooled(outbound, upload, &on_interim).await?.map(Source::Http1),
        };
        let mut response = response.map(|source| AppBody::new(source, place));
        if matches!(response.status().as_u16(), 500 | 502..=504) {
            self.count(Reason::AppError);
        }
        if response.status() != StatusCode::SWITCHING_PROTOCOLS {
            if response.headers().get_all(TRANSFER_ENCODING).iter().any(names_a_compression) {
                let error = std::io::Error::other("it compressed with Transfer-Encoding, which was not offered");
                return Err(self.report(Reason::AppFailed, &error));
            }
            strip_hop_by_hop(response.headers_mut());
        }
        Ok(response)
    }

    /// A safe request without a body is repeated if the app closes an idle connection just as it is reused (RFC 9112 9.3.1).
    async fn send_pooled(
        &self,
        outbound: &Outbound<'_>,
        mut upload: Upload,
        on_interim: &impl Fn(StatusCode, HeaderMap),
    ) -> Result<Response<Answering>, Reason> {
        let repeatable = outbound.method.is_safe() && !upload.is_present();
        let mut idle = self.pool.take(if repeatable { limits::APP_IDLE } else { limits::APP_IDLE_FOR_UNREPEATABLE });
        loop {
            let (may_repeat, connection) = match idle.take() {
                Some(connection) => (repeatable, connection),
                // Boxed, since few requests get here and all would carry its state.
                None => (false, Connection::new(Box::pin(self.dial()).await?)),
            };
            match connection.ask(outbound, std::mem::take(&mut upload), &self.pool, on_interim).await {
                Ok(response) => return Ok(response),
                Err(Failure::Answer(ReadError::Closed | ReadError::Io(_))) if may_repeat => {}
                Err(Failure::Answer(error)) => return Err(self.report(Reason::AppFailed, &error)),
                Err(Failure::Upload) => return Err(Reason::UploadFailed),
            }
        }
    }

    async fn dial(&self) -> Result<TcpStream, Reason> {
        let stream = timeout(limits::APP_CONNECT, TcpStream::connect(&self.address)).await;
        let stream = stream.unwrap_or_else(|elapsed| Err(elapsed.into()));
        let stream = stream.and_then(|stream| stream.set_nodelay(true).map(|()| stream));
        stream.map_err(|error| self.report(Reason::AppUnreachable, &error))
    }

    fn count(&self, reason: Reason) {
        ERRORS.iter().position(|&error| error == reason).map(|at| self.errors[at].fetch_add(1, Relaxed));
    }

    pub fn report(&self, reason: Reason, error: &dyn Error) -> Reason {
        self.count(reason);
        let mut last = self.last_report.lock();
        if last.is_none_or(|last| last.elapsed() >= REPORT_INTERVAL) {
            *last = Some(Instant::now());
            drop(last);
            let cause = error.source().map(tracing::field::display);
            tracing::warn!(app = %self.address, reason = %reason.name(), %error, cause, "a request was not answered by the app");
        }
        reason
    }
}

fn names_a_compression(codings: &HeaderValue) -> bool {
    let codings = String::from_utf8_lossy(codings.as_bytes()).to_ascii_lowercase();
    ["gzip", "deflate", "compress"].iter().any(|compression| codings.contains(compression))
}
