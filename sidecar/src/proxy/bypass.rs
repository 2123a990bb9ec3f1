//! Requests that go to the app as they are.

use http::{HeaderMap, Method, StatusCode};
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use ringcache_core::Reason;

use super::body::{Body, Source};
use super::outcome::Outcome;
use super::write::Written;
use super::{Exchange, Response, reply};
use crate::upstream::AppBody;

impl Exchange {
    pub(super) async fn bypass(
        self,
        reason: Reason,
        body: Option<Incoming>,
        upgrade: Option<OnUpgrade>,
    ) -> (Response, Outcome) {
        let outcome = Outcome::bypass(reason);
        let answer = if self.request.method.is_safe() {
            self.forward(body).await
        } else {
            match self.write(body).await {
                Written::Answered(answer) => answer,
                Written::Through(response, not_stored) => return (response, outcome.written_through(not_stored)),
            }
        };
        let opens_a_tunnel = |status: StatusCode| match self.request.method {
            Method::CONNECT => status.is_success(),
            _ => status == StatusCode::SWITCHING_PROTOCOLS && self.request.upgrade.is_some(),
        };
        match (answer, upgrade) {
            (Ok(mut response), Some(client)) if opens_a_tunnel(response.status()) => {
                tokio::spawn(tunnel(client, hyper::upgrade::on(&mut response)));
                (reply::response(response.status(), response.into_parts().0.headers, Body::empty()), outcome)
            }
            (Ok(response), _) => {
                let (head, body) = response.into_parts();
                (relay(head.status, head.headers, body), outcome)
            }
            (Err(reason), _) => (reply::failure(reason), outcome.because(reason)),
        }
    }
}

/// The app's response, untouched.
pub(super) fn relay(status: StatusCode, headers: HeaderMap, body: AppBody) -> Response {
    // A switch that nobody asked for leaves nothing that a client could read.
    if status.is_informational() {
        return reply::failure(Reason::AppFailed);
    }
    let length = body.final_length();
    reply::response(status, headers, Body::new(Source::App(Box::new(body)), length))
}

async fn tunnel(client: OnUpgrade, app: OnUpgrade) {
    if let Ok((client, app)) = tokio::try_join!(client, app) {
        // Either side's error ends the tunnel, and the other side sees that as a close.
        let _ = tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(app)).await;
    }
}
