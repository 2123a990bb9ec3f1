//! Health checks and metrics.

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use prometheus_client::encoding::prometheus_text::CONTENT_TYPE;
use tokio::net::TcpListener;

use crate::run::Replica;
use crate::server::{self, Request, Response, text};

const MAX_CONNECTIONS: usize = 64;
const IDLE: Duration = Duration::from_secs(10);

pub async fn serve(listener: TcpListener, replica: Arc<Replica>) {
    server::accept(listener, MAX_CONNECTIONS, move |stream| {
        let replica = replica.clone();
        server::converse(stream, IDLE, move |request| ready(answer(&request, &replica)))
    })
    .await;
}

fn answer(request: &Request, replica: &Replica) -> Response {
    match request.uri().path() {
        "/healthz" => text(StatusCode::OK, "ok"),
        "/readyz" => match why_unready(replica) {
            None => text(StatusCode::OK, "ready"),
            Some(reason) => text(StatusCode::SERVICE_UNAVAILABLE, reason),
        },
        "/metrics" => match replica.metrics.text() {
            Ok(metrics) => server::response(StatusCode::OK, CONTENT_TYPE, metrics),
            Err(_) => text(StatusCode::INTERNAL_SERVER_ERROR, "cannot encode the metrics"),
        },
        _ => text(StatusCode::NOT_FOUND, "not found; try /healthz, /readyz or /metrics"),
    }
}

fn why_unready(replica: &Replica) -> Option<&'static str> {
    if replica.is_stopping() {
        Some("stopping")
    } else if !replica.cluster.policies_listed() {
        Some("the policies have not been listed yet; if this lasts, the log says why")
    } else if !replica.certificate.is_trusted() {
        Some("the webhook's certificate is not in place yet; if this lasts, the log says why")
    } else {
        None
    }
}
