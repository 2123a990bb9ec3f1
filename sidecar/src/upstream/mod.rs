//! Talking to the app.

mod multiplexed;
mod outbound;
mod pool;
mod socket;
mod upload;

use std::error::Error;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderValue, Response, StatusCode};
use hyper::body::{Body, Frame, Incoming, SizeHint};
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use ringcache_core::{Reason, strip_hop_by_hop};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};

pub use self::multiplexed::Multiplexed;
pub use self::outbound::outbound;
use self::pool::{Connection, Pool};
use self::socket::AppSocket;
pub use self::upload::Upload;
use crate::gauge::{Gauge, Place};
use crate::limits;
use crate::observe::CallUnderWay;

/// The least time between two log lines about the app's failures.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);

const ERRORS: [Reason; 6] = {
    use Reason::*;
    [AppError, AppUnreachable, AppFailed, AppRefused, AppTimeout, Overloaded]
};

/// With the connection that it came on, if that can go back to the pool.
type AppResponse = (Response<Incoming>, Option<Connection>);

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

    /// Sends a request, over `link` if there is one. It is built anew if the app closes an idle connection just as it
    /// is reused (RFC 9112 9.3.1).
    pub async fn send(
        &self,
        place: Place,
        link: Option<&Multiplexed>,
        build: impl FnMut() -> http::Request<Upload>,
    ) -> Result<Response<AppBody>, Reason> {
        let (mut response, connection) = match link {
            Some(link) => Box::pin(self.send_multiplexed(link, build)).await?,
            None => self.send_pooled(build).await?,
        };
        if matches!(response.status().as_u16(), 500 | 502..=504) {
            self.count(Reason::AppError);
        }
        let switching = response.status() == StatusCode::SWITCHING_PROTOCOLS;
        if !switching {
            let headers = response.headers_mut();
            // The transfer coding overrides a length, which must then not be passed on (RFC 9112 6.3).
            if headers.contains_key(TRANSFER_ENCODING) {
                if headers.get_all(TRANSFER_ENCODING).iter().any(names_a_compression) {
                    let error = std::io::Error::other("it compressed with Transfer-Encoding, which was not offered");
                    return Err(self.report(Reason::AppFailed, &error));
                }
                headers.remove(CONTENT_LENGTH);
            }
            strip_hop_by_hop(headers);
        }
        let multiplexed = connection.is_none();
        let reuse = connection.filter(|_| !switching).map(|connection| (connection, self.pool.clone()));
        Ok(response.map(|incoming| AppBody {
            incoming,
            ended: false,
            multiplexed,
            reuse,
            refused_upload: None,
            call: None,
            _place: place,
        }))
    }

    async fn send_pooled(&self, mut build: impl FnMut() -> http::Request<Upload>) -> Result<AppResponse, Reason> {
        let mut request = build();
        let repeatable = request.method().is_safe() && !request.body().is_present();
        let max_idle = if repeatable { limits::APP_IDLE } else { limits::APP_IDLE_FOR_UNREPEATABLE };
        if let Some(mut connection) = self.pool.take(max_idle) {
            request = match connection.try_send_request(request).await {
                Ok(response) => return Ok((response, Some(connection))),
                Err(mut failure) => match failure.take_message() {
                    Some(unsent) => unsent,
                    None if repeatable && !failure.error().is_parse() => build(),
                    None => return Err(self.blame(failure.error())),
                },
            };
        }
        // Boxed, since few requests get here and all would carry its state.
        let mut connection = Box::pin(self.connect()).await?;
        let response = connection.send_request(request).await.map_err(|error| self.blame(&error))?;
        Ok((response, Some(connection)))
    }

    async fn connect(&self) -> Result<Connection, Reason> {
        let handshake = http1::Builder::new()
            .max_headers(limits::HEAD_FIELDS)
            .max_buf_size(limits::HEAD_BYTES)
            .handshake(TokioIo::new(AppSocket::new(self.dial().await?)));
        let (connection, driver) = handshake.await.map_err(|error| self.report(Reason::AppUnreachable, &error))?;
        tokio::spawn(driver.with_upgrades());
        Ok(connection)
    }

    async fn dial(&self) -> Result<TcpStream, Reason> {
        let stream = timeout(limits::APP_CONNECT, TcpStream::connect(&self.address)).await;
        let stream = stream.unwrap_or_else(|elapsed| Err(elapsed.into()));
        let stream = stream.and_then(|stream| stream.set_nodelay(true).map(|()| stream));
        stream.map_err(|error| self.report(Reason::AppUnreachable, &error))
    }

    /// An error in the request's own body is the client's.
    fn blame(&self, error: &hyper::Error) -> Reason {
        let is_the_upload_s = error.is_user() && error.source().is_some_and(|cause| cause.is::<hyper::Error>());
        if is_the_upload_s {
            return Reason::UploadFailed;
        }
        self.report(if multiplexed::was_turned_away(error) { Reason::AppRefused } else { Reason::AppFailed }, error)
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

/// The body of the app's response. If it is read to its end, its connection goes back to the pool.
pub struct AppBody {
    incoming: Incoming,
    ended: bool,
    multiplexed: bool,
    reuse: Option<(Connection, Arc<Pool>)>,
    /// Called off only once this has been read, since that closes the connection.
    pub refused_upload: Option<oneshot::Sender<()>>,
    pub call: Option<CallUnderWay>,
    _place: Place,
}

impl AppBody {
    /// The length, if nothing can follow that many bytes. Over HTTP/2, trailers can.
    pub fn final_length(&self) -> Option<u64> {
        if self.is_end_stream() { Some(0) } else { self.size_hint().exact().filter(|_| !self.multiplexed) }
    }
}

impl Body for AppBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        let frame = ready!(Pin::new(&mut self.incoming).poll_frame(context));
        self.ended = frame.as_ref().is_none_or(|frame| frame.as_ref().is_ok_and(Frame::is_trailers));
        if let (Some(Err(_)), Some(call)) = (&frame, &self.call) {
            call.note_error(Reason::AppFailed.name());
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.ended || self.incoming.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.incoming.size_hint()
    }
}

impl Drop for AppBody {
    fn drop(&mut self) {
        let called_off = self.refused_upload.take().is_some_and(|upload| upload.send(()).is_ok());
        if self.is_end_stream()
            && !called_off
            && let Some((connection, pool)) = self.reuse.take()
        {
            pool.give_back(connection);
        }
    }
}
