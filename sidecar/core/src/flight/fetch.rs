//! The app's side of a fetch, up to the head of the response.

use std::any::Any;
use std::sync::Arc;
use std::task::Context;

use http::header::{CONTENT_LOCATION, DATE, HeaderMap, HeaderValue};
use http::{Method, StatusCode};
use ringcache_config::SetCookie;

use super::log::End;
use super::{Flight, Stage, Writer};
use crate::protocol::storable::{judge, update_fields};
use crate::protocol::url::resolve;
use crate::store::Store;
use crate::{Entry, Purge, Reason, Request, StoredBody, Time};

/// Each 304 may add fields to an entry, which must not go on for ever.
const MAX_STORED_FIELDS: usize = 512;

/// The duty to ask the app. If it is dropped unfinished, every reader is told that the fetch failed.
#[derive(Debug)]
pub struct Fetch {
    pub(super) store: Arc<Store>,
    pub(super) flight: Arc<Flight>,
    stale: Option<Arc<Entry>>,
    /// Whether the flight may still be in the index.
    listed: bool,
}

/// The head of the app's response, without hop-by-hop fields.
#[derive(Debug)]
pub struct AppHead {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// Of the body, if stated.
    pub length: Option<u64>,
    /// The method that the app was asked with.
    pub method: Method,
    pub asked: Time,
    pub received: Time,
}

/// What becomes of a response.
#[derive(Debug)]
pub enum Verdict {
    /// Its body is to be written here, for the readers and the store.
    Share(Writer),
    /// It has no more to bring. The leader's body is this entry's, which was stored unless a reason is given.
    Complete(Arc<Entry>, Option<Reason>),
    /// It is for the leader alone. The followers have been sent on.
    Keep(Reason),
}

impl Fetch {
    pub(crate) fn new(store: Arc<Store>, flight: Arc<Flight>, stale: Option<Arc<Entry>>) -> Self {
        Self { store, flight, stale, listed: true }
    }

    /// The entry to validate, with [`Entry::add_conditions`].
    pub fn stale(&self) -> Option<&Arc<Entry>> {
        self.stale.as_ref()
    }

    /// Leaves something for the readers to find, such as the fetch's span. Only the first counts.
    pub fn attach(&self, attachment: Arc<dyn Any + Send + Sync>) {
        self.flight.attachment.get_or_init(|| attachment);
    }

    pub(crate) fn flight(&self) -> Arc<Flight> {
        self.flight.clone()
    }

    /// Whether any client is reading. The task is woken when the last one leaves.
    pub fn watch_readers(&self, context: &Context<'_>) -> bool {
        self.flight.state().log.watch_readers(context)
    }

    /// Takes no new followers until the app is heard from again.
    pub fn shun(&self) {
        self.flight.state().shunned = true;
    }

    pub fn fail(mut self, reason: Reason) {
        self.unlist();
        self.flight.publish(Stage::Failed(reason));
    }

    /// Judges the response and tells the followers. `head` is left as the leader is to see it: dated and, if it was a
    /// 304 for the stale entry, merged with that.
    pub fn answer(mut self, request: &Arc<Request>, head: &mut AppHead) -> Verdict {
        // RFC 9110 6.6.1.
        if !head.headers.contains_key(DATE)
            && let Ok(date) = HeaderValue::try_from(httpdate::fmt_http_date(head.received.into()))
        {
            head.headers.insert(DATE, date);
        }
        if request.is_told_to_forget(&head.headers) {
            self.store.purge(&Purge::of_url(request), head.received);
        }
        let confirms = |stale: &Arc<Entry>| {
            head.status == StatusCode::NOT_MODIFIED
                || (head.method == Method::HEAD && stale.is_described_by(head.status, &head.headers))
        };
        if let Some(stale) = self.stale.clone().filter(confirms) {
            return self.refresh(request, head, stale);
        }
        let app_failed = matches!(head.status.as_u16(), 500 | 502 | 503 | 504);
        let keep_stale =
            app_failed && self.stale.as_ref().is_some_and(|old| old.may_cover_error(request, head.received));
        let admitted = self.admit(request, head, request.terms.set_cookie, brings_the_resource(request, head));
        let entry = match admitted {
            Ok(entry) if !keep_stale => entry,
            Err(reason) if !app_failed => return Verdict::Keep(self.refuse(reason, head)),
            _ => return Verdict::Keep(self.refuse(Reason::AppError, head)),
        };
        if head.length == Some(0) {
            return self.complete(request, entry, StoredBody::default());
        }
        Verdict::Share(Writer::new(self, request.clone(), entry, head))
    }

    /// RFC 9111 4.3.4.
    fn refresh(mut self, request: &Request, head: &mut AppHead, stale: Arc<Entry>) -> Verdict {
        let update = std::mem::take(&mut head.headers);
        stale.copy_headers(&mut head.headers);
        update_fields(&mut head.headers, update);
        head.status = stale.status();
        // A cookie on a 304 is for the client that caused it, and says nothing of the body that all have shared so far.
        let set_cookie = match request.terms.set_cookie {
            SetCookie::Bypass => SetCookie::Strip,
            other => other,
        };
        match self.admit(request, head, set_cookie, true) {
            Ok(entry) => self.complete(request, entry, stale.body().cloned().unwrap_or_default()),
            Err(reason) => Verdict::Complete(stale, Some(self.refuse(reason, head))),
        }
    }

    pub(super) fn admit(
        &self,
        request: &Request,
        head: &AppHead,
        set_cookie: SetCookie,
        has_body: bool,
    ) -> Result<Arc<Entry>, Reason> {
        let storable = judge(request, head, set_cookie)?;
        if head.headers.len() > MAX_STORED_FIELDS {
            return Err(Reason::TooLarge);
        } else if !has_body {
            return Err(Reason::Method);
        }
        let entry = Entry::new(&self.store, self.flight.hash, request, head.status, &head.headers, &storable)
            .ok_or(Reason::CacheFull)?;
        if self.flight.has_purged_a_tag_of(&entry) {
            self.store.shard(self.flight.hash).write().invalidate_flight(&self.flight);
        }
        Ok(Arc::new(entry))
    }

    pub(super) fn complete(mut self, request: &Request, entry: Arc<Entry>, body: StoredBody) -> Verdict {
        let length = body.length();
        let not_stored = self.store(request, &entry, body).err();
        self.flight.publish(Stage::Shared(entry.clone(), Some(length)));
        Verdict::Complete(entry, not_stored)
    }

    fn refuse(&mut self, reason: Reason, head: &AppHead) -> Reason {
        // Other errors speak of the moment or of one client's request, and not of the resource.
        let is_about_the_resource = matches!(head.status.as_u16(), 100..=399 | 401 | 403 | 404 | 410 | 451);
        if is_about_the_resource && reason != Reason::Authorization {
            self.give_up_storing(reason, head.received);
        }
        self.unlist();
        self.flight.publish(Stage::NotShared(reason));
        reason
    }

    /// The app has a newer response that will not be stored, so the old one must not be served in its place.
    pub(super) fn give_up_storing(&mut self, reason: Reason, now: Time) {
        if reason.is_lasting() && !self.flight.is_write {
            self.store.mark_uncacheable(self.flight.hash, reason, now);
        }
        if let Some(stale) = self.stale.take() {
            self.store.remove(&stale);
        }
    }

    pub(super) fn store(&mut self, request: &Request, entry: &Arc<Entry>, body: StoredBody) -> Result<(), Reason> {
        entry.body.get_or_init(|| body);
        self.listed = false;
        self.store.commit(&self.flight, entry, request, self.stale.as_ref())
    }

    fn unlist(&mut self) {
        if std::mem::take(&mut self.listed) {
            self.store.shard(self.flight.hash).write().remove_flight(&self.flight);
        }
    }
}

/// Whether the body is what a GET of the URL would bring. A write's answer may be a receipt, or about another URL.
fn brings_the_resource(request: &Request, head: &AppHead) -> bool {
    let names_this_url = |location: &HeaderValue| {
        resolve(request.host(), request.target(), location.as_bytes()).is_some_and(|target| target == request.target())
    };
    match head.method {
        Method::GET => true,
        Method::PUT | Method::POST => {
            head.status == StatusCode::OK
                && head.length != Some(0)
                && head.headers.get(CONTENT_LOCATION).is_none_or(names_this_url)
        }
        _ => false,
    }
}

impl Drop for Fetch {
    fn drop(&mut self) {
        self.unlist();
        self.flight.publish(Stage::Failed(Reason::AppFailed));
        self.flight.state().log.close(End::Failed);
    }
}
