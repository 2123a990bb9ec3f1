//! A client's part when the store cannot answer: following, leading, or going to the app alone.

use std::future::poll_fn;

use http::{Method, StatusCode};
use ringcache_core::{Answer, Fetch, Miss, Reader, Reason, Selection};
use tokio::time::timeout;

use super::body::Source;
use super::bypass::relay;
use super::fetch::{Fetched, FetchedBody};
use super::outcome::{Outcome, Role};
use super::reply::{self, Reply};
use super::resume::Resume;
use super::{Exchange, Response, now};
use crate::limits;
use crate::observe::AppCall;

#[expect(clippy::large_enum_variant, reason = "it is nearly always a response, which a box would only slow")]
pub enum Step {
    Respond(Response, Outcome),
    /// The fetch brought another variant.
    Regroup,
    GoAlone(Reason),
}

impl Exchange {
    pub(super) async fn follow(&self, mut reader: Reader, miss: &Miss) -> Step {
        let outcome = Outcome::miss(Role::Follower, miss);
        let patience = self.proxy().tuning.load().follower_timeout;
        let answer = timeout(patience, poll_fn(|context| reader.poll_answer(&self.request, context))).await;
        let is_served = matches!(answer, Ok(Answer::Shared(..)));
        reader.attachment::<AppCall>().inspect(|fetch| fetch.note_follower(is_served, self.span.as_deref()));
        if is_served {
            self.proxy().counts.note_fetch_saved();
        }
        match answer {
            Ok(Answer::Shared(entry, _)) if entry.body().is_some() => {
                Step::Respond(Reply::stored(entry, now()).respond_to(&self.request), outcome)
            }
            Ok(Answer::Shared(entry, length)) => {
                let Reply { status, headers, .. } = Reply::stored(entry, now());
                self.stream(status, headers, length, reader, miss, outcome).await
            }
            Ok(Answer::OtherVariant) => Step::Regroup,
            Ok(Answer::NotShared(reason @ Reason::AppError)) => {
                self.stale(miss, outcome, reason).unwrap_or(Step::GoAlone(reason))
            }
            Ok(Answer::NotShared(reason)) => Step::GoAlone(reason),
            Ok(Answer::Failed(reason)) => self.fail(miss, outcome, reason),
            Err(_) => {
                self.stale(miss, outcome, Reason::FollowerTimeout).unwrap_or(Step::GoAlone(Reason::FollowerTimeout))
            }
        }
    }

    pub(super) async fn lead(&self, fetch: Fetch, reader: Reader, miss: &Miss) -> Step {
        let fetched = self.start_fetch(fetch).await;
        self.deliver(fetched, reader, miss).await
    }

    pub(super) async fn go_alone(&self, fetch: Fetch, reader: Reader, miss: &Miss, expected: Reason) -> Step {
        match self.fetch_inline(fetch).await {
            // With nothing to validate the request went as it was sent, so the answer needs no tailoring.
            Ok(Fetched { head, body: FetchedBody::Own(body, reason), .. }) if miss.stale.is_none() => {
                let partial = matches!(head.status, StatusCode::PARTIAL_CONTENT | StatusCode::NOT_MODIFIED);
                let reason = if reason == Reason::Method || partial { expected } else { reason };
                Step::Respond(relay(head.status, head.headers, body), Outcome::miss(Role::Bypass, miss).because(reason))
            }
            fetched => self.deliver(fetched, reader, miss).await,
        }
    }

    pub(super) async fn pass(&self, reason: Reason, miss: &Miss) -> Step {
        let outcome = Outcome::miss(Role::Bypass, miss).because(reason);
        if reason == Reason::OnlyIfCached {
            return Step::Respond(reply::failure(reason), outcome);
        }
        match self.forward(None).await.map(http::Response::into_parts) {
            Ok((head, body)) => Step::Respond(relay(head.status, head.headers, body), outcome),
            Err(reason) => self.fail(miss, outcome, reason),
        }
    }

    /// Answers the client that caused a fetch.
    async fn deliver(&self, fetched: Result<Fetched, Reason>, reader: Reader, miss: &Miss) -> Step {
        let outcome = Outcome::miss(Role::Leader, miss);
        let Fetched { head, body, validated } = match fetched {
            Ok(fetched) => fetched,
            Err(reason) => return self.fail(miss, outcome, reason),
        };
        match body {
            FetchedBody::Shared => self.stream(head.status, head.headers, head.length, reader, miss, outcome).await,
            FetchedBody::Complete(entry, not_stored) => {
                let response = Reply::with_body_of(entry, head.headers).respond_to(&self.request);
                Step::Respond(response, outcome.validated(validated).because(not_stored))
            }
            FetchedBody::Own(body, reason) => {
                if let Some(step) = (reason == Reason::AppError).then(|| self.stale(miss, outcome, reason)).flatten() {
                    return step;
                }
                // The answer to a HEAD has no body to take a length from.
                if head.method == Method::HEAD {
                    return Step::Respond(
                        relay(head.status, head.headers, body),
                        Outcome::miss(Role::Bypass, miss).because(reason),
                    );
                }
                let source = Source::App(Box::new(body));
                let reply = Reply { status: head.status, headers: head.headers, length: head.length, source };
                self.respond_unless_far(reply, Some(reason), miss, Outcome::miss(Role::Bypass, miss)).await
            }
        }
    }

    /// Answers from a body that is still arriving.
    async fn stream(
        &self,
        status: StatusCode,
        headers: http::HeaderMap,
        length: Option<u64>,
        mut reader: Reader,
        miss: &Miss,
        outcome: Outcome,
    ) -> Step {
        let resume = Resume::prepare(self, status, &headers);
        let mut reply = Reply { status, headers, length, source: Source::Empty };
        if reply.selection(&self.request) == Selection::NeedsLength {
            let patience = self.proxy().tuning.load().follower_timeout;
            match timeout(patience, poll_fn(|context| reader.poll_length(context))).await {
                Ok(Some(length)) => reply.length = Some(length),
                Ok(None) => {
                    let Some(reason) = reader.not_stored() else { return self.fail(miss, outcome, Reason::AppFailed) };
                    drop(reader);
                    return self.pass(reason, miss).await;
                }
                // A range may always be answered with the whole.
                Err(_) => {}
            }
        }
        let not_stored = reader.not_stored();
        reply.source = Source::Fetch(reader, resume);
        self.respond_unless_far(reply, not_stored, miss, outcome).await
    }

    /// A body that will not be stored is not downloaded just to reach a range deep inside it.
    async fn respond_unless_far(
        &self,
        reply: Reply,
        not_stored: Option<Reason>,
        miss: &Miss,
        outcome: Outcome,
    ) -> Step {
        match (not_stored, reply.selection(&self.request)) {
            (Some(reason), Selection::Part { range, .. }) if range.start > limits::RANGE_SKIP_BYTES => {
                drop(reply);
                self.pass(reason, miss).await
            }
            _ => Step::Respond(reply.respond_to(&self.request), outcome.because(not_stored)),
        }
    }

    fn fail(&self, miss: &Miss, outcome: Outcome, reason: Reason) -> Step {
        self.stale(miss, outcome, reason)
            .unwrap_or_else(|| Step::Respond(reply::failure(reason), outcome.because(reason)))
    }

    /// The stale entry, if it may stand in for an answer that the app failed to give.
    fn stale(&self, miss: &Miss, outcome: Outcome, reason: Reason) -> Option<Step> {
        let now = now();
        let entry = miss.stale.as_ref().filter(|entry| entry.may_cover_error(&self.request, now))?;
        let response = Reply::stored(entry.clone(), now).respond_to(&self.request);
        Some(Step::Respond(response, outcome.because(reason).served_stale(entry, now)))
    }
}
