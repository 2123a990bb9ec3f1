//! A client's HTTP/2 connection, which hyper speaks.

mod batch;
mod wire;

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Waker};

use bytes::Bytes;
use futures_util::FutureExt;
use http::Version;
use hyper::body::{Body as _, Incoming};
use hyper::server::conn::http2::Builder;
use hyper::service::service_fn;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;

use self::batch::Flush;
use self::wire::Wire;
use super::{Busy, Client, RequestBody, Server, Transport};
use crate::limits;
use crate::proxy::{self, Answer, Response};

impl Server {
    pub(super) async fn speak_http2(&self, stream: impl Transport, opening: Bytes, client: &Arc<Client>) {
        client.activity.note_multiplexed();
        let flush = Arc::<Flush>::default();
        let mut connection = Builder::new(InlineFirst)
            .max_concurrent_streams(limits::HTTP2_STREAMS)
            .max_pending_accept_reset_streams(limits::HTTP2_EARLY_RESETS)
            .max_local_error_reset_streams(limits::HTTP2_ERRORS)
            .initial_stream_window_size(limits::UPLOAD_STREAM_WINDOW)
            .initial_connection_window_size(limits::UPLOAD_CONNECTION_WINDOW)
            .max_header_list_size(limits::HEAD_BYTES as u32)
            .max_send_buf_size(limits::CLIENT_BUFFER_BYTES)
            .serve_connection(
                TokioIo::new(Wire::new(stream, opening, flush.clone())),
                service_fn(|request: http::Request<Incoming>| {
                    answer(client.begin(Version::HTTP_2, !request.body().is_end_stream()), request)
                }),
            );
        let mut has_said_goaway = false;
        let serving = poll_fn(|context| {
            if client.is_dismissed() && !std::mem::replace(&mut has_said_goaway, true) {
                Pin::new(&mut connection).graceful_shutdown();
            }
            flush.drive(|| Pin::new(&mut connection).poll(context))
        });
        // A connection's own errors are the client's doing, or were reported where they arose.
        let _ = self.supervise(client, pin!(serving)).await;
    }
}

/// Not `async`, which would keep the request in a future that hyper moves about.
fn answer(busy: Busy, request: http::Request<Incoming>) -> impl Future<Output = Result<Response, h2::Error>> {
    let (mut head, body) = request.into_parts();
    let upgrade = head.extensions.remove::<OnUpgrade>();
    let body = (!body.is_end_stream()).then(|| RequestBody::Http2(body));
    proxy::handle(busy, head, body).map(|answer| respond(answer, upgrade))
}

/// An error resets the client's stream.
fn respond(mut answer: Answer, upgrade: Option<OnUpgrade>) -> Result<Response, h2::Error> {
    // The client knows what this means, and can send its body again.
    if answer.is_a_refusal_by_the_app() {
        answer.forgo();
        return Err(h2::Reason::REFUSED_STREAM.into());
    }
    if let Some((tunnel, upgrade)) = answer.take_tunnel().zip(upgrade) {
        tokio::spawn(async move {
            if let Ok(client) = upgrade.await {
                tunnel.join(TokioIo::new(client), Bytes::new()).await;
            }
        });
    }
    Ok(answer.into_response())
}

/// Gives a stream a task only if it has to wait, which a hit seldom does.
#[derive(Clone, Copy)]
struct InlineFirst;

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for InlineFirst {
    fn execute(&self, stream: F) {
        let mut stream = Box::pin(stream);
        // The task's first poll replaces this waker.
        if stream.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending() {
            tokio::spawn(stream);
        }
    }
}
