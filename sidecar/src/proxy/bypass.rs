//! Requests that go to the app as they are.

use http::{HeaderMap, Method, StatusCode};
use ringcache_core::Reason;

use super::body::{Body, Source};
use super::outcome::Outcome;
use super::write::Written;
use super::{Answer, Exchange, Response, reply};
use crate::observe::Record;
use crate::server::RequestBody;
use crate::upstream::AppBody;

impl Exchange {
    pub(super) async fn bypass(self, reason: Reason, body: Option<RequestBody>, record: Record) -> Answer {
        let outcome = Outcome::bypass(reason);
        let answer = if self.request.method.is_safe() {
            self.forward(body).await
        } else {
            match self.write(body).await {
                Written::Answered(answer) => answer,
                Written::Through(response, not_stored) => {
                    return Answer::new(response, outcome.written_through(not_stored), record);
                }
            }
        };
        let opens_a_tunnel = |status: StatusCode| match self.request.method {
            Method::CONNECT => status.is_success(),
            _ => status == StatusCode::SWITCHING_PROTOCOLS && self.request.upgrade.is_some(),
        };
        let (response, outcome) = match answer.map(http::Response::into_parts) {
            Ok((mut head, body)) if opens_a_tunnel(head.status) => {
                let tunnel = Source::Tunnel(body.into_tunnel(&mut head.extensions));
                (reply::response(head.status, head.headers, Body::new(tunnel, Some(0))), outcome)
            }
            Ok((head, body)) => (relay(head.status, head.headers, body), outcome),
            Err(reason) => (reply::failure(reason), outcome.because(reason)),
        };
        Answer::new(response, outcome, record)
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
