//! The admission webhook's server. What it answers is in [`review`].

mod review;

use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::CONNECTION;
use http::{HeaderValue, Method, StatusCode};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::{Body, Incoming};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tracing::warn;

pub use self::review::Answer;
use self::review::review;
use crate::inject::Installation;
use crate::run::Replica;
use crate::server::{self, Request, Response, text};
use crate::spans::AdmissionSpan;

const MAX_CONNECTIONS: usize = 256;
/// More than etcd stores for one object, unless it is told otherwise.
const MAX_BODY_BYTES: u32 = 2 << 20;
/// For the bodies of all requests together.
const MAX_BUFFERED_BYTES: usize = 8 << 20;
const HANDSHAKE: Duration = Duration::from_secs(5);
const READ_BODY: Duration = Duration::from_secs(10);
/// Longer than the API server keeps an idle connection, so that it never sends on one that is being closed.
const IDLE: Duration = Duration::from_secs(120);

type Refusal = (StatusCode, &'static str);

struct Webhook {
    replica: Arc<Replica>,
    installation: Installation,
    buffer: Semaphore,
}

pub async fn serve(listener: TcpListener, tls: TlsAcceptor, replica: Arc<Replica>, installation: Installation) {
    let webhook = Arc::new(Webhook { replica, installation, buffer: Semaphore::new(MAX_BUFFERED_BYTES) });
    server::accept(listener, MAX_CONNECTIONS, move |stream| {
        let (handshake, webhook) = (tls.accept(stream), webhook.clone());
        async move {
            match timeout(HANDSHAKE, handshake).await {
                Ok(Ok(stream)) => server::converse(stream, IDLE, move |request| webhook.clone().answer(request)).await,
                Ok(Err(error)) if error.kind() == std::io::ErrorKind::InvalidData => {
                    warn!(
                        %error,
                        "a TLS handshake has failed; if it was the API server's, check the webhook's caBundle"
                    );
                }
                // A port check, or a client that has left.
                _ => {}
            }
        }
    })
    .await;
}

impl Webhook {
    async fn answer(self: Arc<Self>, request: Request) -> Response {
        if request.method() != Method::POST || request.uri().path() != "/inject" {
            return text(StatusCode::NOT_FOUND, "not found; POST an AdmissionReview to /inject");
        }
        let started = Instant::now();
        let span = AdmissionSpan::start(&self.replica.traces, request.headers());
        let too_slow = Err((StatusCode::REQUEST_TIMEOUT, "the body did not arrive in time"));
        let (outcome, mut response) =
            match timeout(READ_BODY, self.admit(request.into_body())).await.unwrap_or(too_slow) {
                Ok(answer) => {
                    span.describe(&answer);
                    (answer.outcome, server::response(StatusCode::OK, "application/json", answer.body.to_string()))
                }
                Err((status, reason)) => {
                    warn!("cannot answer a request to the webhook: {reason}");
                    ("invalid", text(status, reason))
                }
            };
        self.replica.metrics.admitted(outcome, started.elapsed());
        span.end(outcome, response.status());
        if self.replica.is_stopping() {
            // The API server then connects again, to a replica that stays.
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
        }
        response
    }

    async fn admit(&self, body: Incoming) -> Result<Answer, Refusal> {
        let too_large = (StatusCode::PAYLOAD_TOO_LARGE, "the body is larger than 2 MiB");
        let length = body.size_hint().exact().map_or(Ok(MAX_BODY_BYTES), u32::try_from);
        let length = length.ok().filter(|length| *length <= MAX_BODY_BYTES).ok_or(too_large)?;
        let _room = self.buffer.acquire_many(length).await;
        let body = Limited::new(body, length as usize).collect().await.map_err(|error| {
            if error.is::<LengthLimitError>() { too_large } else { (StatusCode::BAD_REQUEST, "the body was cut short") }
        })?;
        review(&body.to_bytes(), |namespace| self.replica.cluster.policies(namespace), &self.installation)
            .ok_or((StatusCode::BAD_REQUEST, "the body is not an AdmissionReview with a request"))
    }
}
