//! The fetch: a task owned by no client, which asks the app and hands what arrives to the readers.

use std::borrow::Cow;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, Method};
use ringcache_core::{AppHead, Entry, Fetch, Piece, Reason, Time, Verdict, Writer};
use tokio::sync::oneshot;
use tokio::time::timeout;

use super::ask::AppAnswer;
use super::shared_tier::Tried;
use super::watchdog::{GaveUp, Watchdog};
use super::{Exchange, now};
use crate::fleet::Claim;
use crate::limits;
use crate::upstream::AppBody;

/// The response as the client that caused the fetch is to have it, with any fields that are not stored.
pub struct Fetched {
    pub head: AppHead,
    pub body: FetchedBody,
    /// Whether the app answered 304 for the stale entry.
    pub validated: bool,
}

pub enum FetchedBody {
    /// It comes through the client's reader.
    Shared,
    Complete(Arc<Entry>, Option<Reason>),
    Own(AppBody, Reason),
}

impl Exchange {
    pub(super) async fn start_fetch(&self, fetch: Fetch) -> Result<Fetched, Reason> {
        let (leader, fetched) = oneshot::channel();
        // Boxed, or spawning would copy its state several times.
        tokio::spawn(Box::pin(self.working_for(&fetch).into_owned().run_fetch(fetch, Some(leader))));
        fetched.await.unwrap_or(Err(Reason::AppFailed))
    }

    pub(super) fn refresh_in_background(&self, fetch: Fetch) {
        tokio::spawn(Box::pin(Self { interim: None, ..self.working_for(&fetch).into_owned() }.run_fetch(fetch, None)));
    }

    /// Nobody else waits for this head, so it needs no task unless the body turns out to be worth sharing.
    pub(super) async fn fetch_inline(&self, fetch: Fetch) -> Result<Fetched, Reason> {
        let (worker, asked) = (self.working_for(&fetch), now());
        let response = match fetch.stale() {
            Some(_) => worker.within_app_timeout(None, pin!(worker.ask(&fetch, &self.request.method))).await,
            None => worker.forward(None).await,
        };
        self.judge_inline(fetch, response, asked)
    }

    /// Counts the fetch, and gives it a span that its followers can find.
    fn working_for(&self, fetch: &Fetch) -> Cow<'_, Self> {
        self.proxy().counts.note_fetch();
        if !self.proxy().traces.is_on() {
            return Cow::Borrowed(self);
        }
        let call = self.new_call(true);
        fetch.attach(call.clone());
        Cow::Owned(Self { call: Some(call), ..self.clone() })
    }

    pub(super) fn judge_inline(&self, fetch: Fetch, response: AppAnswer, asked: Time) -> Result<Fetched, Reason> {
        let method = self.request.method.clone();
        let (fetched, rest) = self.judge(fetch, response, method, asked)?;
        if let Some((writer, body)) = rest {
            let watchdog = Watchdog::new(&self.proxy().tuning.load(), limits::ORPHANED_FETCH);
            tokio::spawn(self.clone().pump(writer, body, watchdog, None));
        }
        Ok(fetched)
    }

    async fn run_fetch(self, fetch: Fetch, leader: Option<oneshot::Sender<Result<Fetched, Reason>>>) {
        let (fetch, mut claim) = match self.try_shared_tier(fetch).await {
            Tried::Missed(fetch, claim) => (fetch, claim),
            Tried::Adopted(fetched) => {
                leader.and_then(|leader| leader.send(Ok(*fetched)).ok());
                return;
            }
        };
        let orphan_limit = if leader.is_some() { limits::ORPHANED_FETCH } else { limits::BACKGROUND_FETCH };
        let mut watchdog = Watchdog::new(&self.proxy().tuning.load(), orphan_limit);
        let asked = now();
        let response = watchdog
            .wait(&fetch, true, pin!(self.ask(&fetch, &Method::GET)))
            .await
            .unwrap_or_else(|why| Err(self.gave_up(why)));
        let (fetched, rest) = match self.judge(fetch, response, Method::GET, asked) {
            Ok((fetched, rest)) => (Ok(fetched), rest),
            Err(reason) => (Err(reason), None),
        };
        if let Ok(Fetched { body: FetchedBody::Complete(entry, None), .. }) = &fetched {
            claim.take().map(|claim| tokio::spawn(claim.store(entry.clone(), now())));
        }
        // The leader may have left, which changes nothing for the others.
        if let Some(leader) = leader {
            let _ = leader.send(fetched);
        }
        if let Some((writer, body)) = rest {
            self.pump(writer, body, watchdog, claim).await;
        }
    }

    async fn ask(&self, fetch: &Fetch, method: &Method) -> AppAnswer {
        self.ask_for_all(method, |request| {
            let mut conditions = HeaderMap::new();
            fetch.stale().iter().for_each(|stale| stale.add_conditions(&mut conditions));
            conditions.iter().for_each(|(name, value)| request.set(name.clone(), value.clone()));
        })
        .await
    }

    /// Also gives what is left to do, if the body is to be shared.
    fn judge(
        &self,
        fetch: Fetch,
        response: AppAnswer,
        method: Method,
        asked: Time,
    ) -> Result<(Fetched, Option<(Writer, AppBody)>), Reason> {
        // A switch of protocols that nobody asked for is no answer.
        let response =
            response.and_then(
                |response| if response.status().is_informational() { Err(Reason::AppFailed) } else { Ok(response) },
            );
        let (head, body) = match response {
            Ok(response) => response.into_parts(),
            Err(reason) => {
                fetch.fail(reason);
                return Err(reason);
            }
        };
        let (status, length) = (head.status, body.left());
        let mut head = AppHead { status, headers: head.headers, length, method, asked, received: now() };
        let (body, rest) = match fetch.answer(&self.request, &mut head) {
            Verdict::Share(writer) => (FetchedBody::Shared, Some((writer, body))),
            Verdict::Complete(entry, not_stored) => (FetchedBody::Complete(entry, not_stored), None),
            Verdict::Keep(reason) => (FetchedBody::Own(body, reason), None),
        };
        Ok((Fetched { validated: head.status != status, head, body }, rest))
    }

    /// Every early return drops the writer, which fails the body for its readers.
    async fn pump(self, mut writer: Writer, mut body: AppBody, mut watchdog: Watchdog, mut claim: Option<Box<Claim>>) {
        let (stated_length, mut length) = (body.left().unwrap_or(0), 0);
        let (last, trailers) = loop {
            // Other pods stop waiting as soon as it is clear that they will get nothing.
            claim.take_if(|claim| !writer.will_store() || !claim.takes(stated_length.max(length)));
            while timeout(limits::LAGGARD_CHECK, poll_fn(|context| writer.poll_room(context))).await.is_err() {
                writer.strike_laggards();
            }
            if writer.is_pointless() {
                return;
            }
            let next = poll_fn(|context| body.poll_piece(context));
            match watchdog.wait(writer.fetch(), writer.will_store(), next).await {
                Ok(Ok(Piece::Data(data))) if body.is_finished() => break (data, None),
                Ok(Ok(Piece::Data(data))) => {
                    length += data.len() as u64;
                    writer.append(data);
                }
                Ok(Ok(Piece::End { trailers })) => break (Bytes::new(), trailers),
                Ok(Err(error)) => {
                    self.proxy().upstream.report(Reason::AppFailed, &*error);
                    return;
                }
                Err(why) => {
                    self.gave_up(why);
                    return;
                }
            }
        };
        // The connection is free again before any client can ask for more.
        drop(body);
        let claim = claim.map(|claim| (claim, writer.entry().clone()));
        writer.finish(last, trailers);
        claim.map(|(claim, entry)| tokio::spawn(claim.store(entry, now())));
    }

    fn gave_up(&self, why: GaveUp) -> Reason {
        match why {
            GaveUp::AppSilent => self.report_timeout(),
            GaveUp::NoClients => Reason::AppTimeout,
        }
    }
}
