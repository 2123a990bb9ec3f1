//! HTTP/2 to the app, without TLS.

use std::error::Error;

use http::Response;
use hyper::body::Incoming;
use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use ringcache_core::Reason;
use tokio::sync::Mutex;

use super::{Outbound, Upload, Upstream};
use crate::limits;
use crate::server::UploadError;

/// One client connection's own connection to the app, made when first needed.
///
/// Clients that shared one would also share the app's limit on streams, and long-lived streams would starve the rest.
#[derive(Default)]
pub struct Multiplexed(Mutex<Option<SendRequest<Upload>>>);

impl Upstream {
    pub(super) async fn send_multiplexed(
        &self,
        link: &Multiplexed,
        outbound: &Outbound<'_>,
        upload: Upload,
    ) -> Result<Response<Incoming>, Reason> {
        let (is_safe, has_body) = (outbound.method.is_safe(), upload.is_present());
        let (request, build) = (outbound.to_http2(upload), || outbound.to_http2(Upload::default()));
        let (mut sender, reused) = self.sender(link, false).await?;
        let request = match sender.try_send_request(request).await {
            Ok(response) => return Ok(response),
            Err(mut failure) => match failure.take_message() {
                Some(unsent) => unsent,
                None if !has_body && was_turned_away(failure.error()) => build(),
                None if !has_body
                    && is_safe
                    && reused
                    && !h2_cause(failure.error()).is_some_and(h2::Error::is_reset) =>
                {
                    build()
                }
                None => return Err(self.blame(failure.error())),
            },
        };
        // A connection that the app has sent GOAWAY on stays open for its old streams, so it must be replaced outright.
        let (mut sender, _) = self.sender(link, true).await?;
        sender.send_request(request).await.map_err(|error| self.blame(&error))
    }

    /// An error in the request's own body is the client's.
    fn blame(&self, error: &hyper::Error) -> Reason {
        if error.is_user() && error.source().is_some_and(|cause| cause.is::<UploadError>()) {
            return Reason::UploadFailed;
        }
        self.report(if was_turned_away(error) { Reason::AppRefused } else { Reason::AppFailed }, error)
    }

    /// Also says whether the connection has been used before.
    async fn sender(&self, link: &Multiplexed, renew: bool) -> Result<(SendRequest<Upload>, bool), Reason> {
        let mut current = link.0.lock().await;
        if let Some(sender) = current.as_ref().filter(|sender| !renew && !sender.is_closed()) {
            return Ok((sender.clone(), true));
        }
        let handshake = Builder::new(TokioExecutor::new())
            .initial_stream_window_size(limits::APP_STREAM_WINDOW)
            // Room for every stream, so that a stalled one holds up no other.
            .initial_connection_window_size(limits::APP_STREAM_WINDOW * limits::HTTP2_STREAMS)
            .max_header_list_size(limits::HEAD_BYTES as u32)
            .max_send_buf_size(limits::CLIENT_BUFFER_BYTES)
            .handshake(TokioIo::new(self.dial().await?));
        let (sender, driver) = handshake.await.map_err(|error| self.report(Reason::AppUnreachable, &error))?;
        tokio::spawn(driver);
        Ok((current.insert(sender).clone(), false))
    }
}

/// Whether the app has said that it did no work on the request (RFC 9113 8.7).
fn was_turned_away(error: &hyper::Error) -> bool {
    h2_cause(error).filter(|cause| cause.is_remote()).is_some_and(|cause| {
        cause.reason() == Some(if cause.is_go_away() { h2::Reason::NO_ERROR } else { h2::Reason::REFUSED_STREAM })
    })
}

fn h2_cause(error: &hyper::Error) -> Option<&h2::Error> {
    error.source()?.downcast_ref()
}
