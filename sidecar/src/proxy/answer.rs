//! What a request comes to, ready to be written in either protocol.

use std::sync::Arc;

use http::header::{AGE, HeaderValue};
use http::{Method, StatusCode};
use ringcache_core::{Entry, Request, Time};

use super::Response;
use super::body::Body;
use super::outcome::{CACHE_STATUS, Outcome};
use super::reply::{Reply, number};
use crate::observe::Record;
use crate::upstream::Tunnel;

pub struct Answer {
    response: Response,
    outcome: Outcome,
    /// Set if the fields are still only in the body's entry. HTTP/1 writes them from there, and never makes a map.
    age_of_stored_fields: Option<u64>,
}

impl Answer {
    /// The request ends when the body does.
    #[inline]
    pub(super) fn new(mut response: Response, outcome: Outcome, mut record: Record) -> Self {
        outcome.note(&mut record, response.status());
        response.body_mut().carry(record);
        Self { response, outcome, age_of_stored_fields: None }
    }

    #[inline]
    pub(super) fn hit(request: &mut Request, entry: Arc<Entry>, now: Time, record: Record) -> Self {
        let outcome = Outcome::hit(&entry, now);
        if request.is_selective() || request.method != Method::GET {
            return Self::new(Reply::stored(entry, now).respond_to(request), outcome, record);
        }
        // The request has no more use for its fields, and their map saves HTTP/2 making one.
        let (age, mut map) = (entry.age(now).as_secs(), std::mem::take(&mut request.headers));
        map.clear();
        let response = Reply::with_body_of(entry, map).respond_to(request);
        Self { age_of_stored_fields: Some(age), ..Self::new(response, outcome, record) }
    }

    pub fn status(&self) -> StatusCode {
        self.response.status()
    }

    pub fn is_a_refusal_by_the_app(&self) -> bool {
        self.outcome.is_a_refusal_by_the_app()
    }

    /// Counts the request as answered, though this is not sent.
    pub fn forgo(self) {
        self.into_body().forgo();
    }

    pub fn take_tunnel(&mut self) -> Option<Tunnel> {
        self.response.body_mut().take_tunnel()
    }

    /// `Cache-Status` comes last, after the members of any caches behind this one.
    pub fn for_each_field(&self, mut visit: impl FnMut(&[u8], &[u8])) {
        match self.age_of_stored_fields.zip(self.response.body().entry()) {
            Some((age, entry)) => {
                entry.stored_fields().for_each(|(name, value)| visit(name, value));
                visit(b"age", itoa::Buffer::new().format(age).as_bytes());
            }
            None => self.response.headers().iter().for_each(|(name, value)| visit(name.as_ref(), value.as_bytes())),
        }
        self.outcome.describe(|member| visit(b"cache-status", member));
    }

    pub fn into_body(self) -> Body {
        self.response.into_body()
    }

    pub fn into_response(self) -> Response {
        let (mut head, body) = self.response.into_parts();
        if let Some((age, entry)) = self.age_of_stored_fields.zip(body.entry()) {
            entry.copy_headers(&mut head.headers);
            head.headers.insert(AGE, number(age));
        }
        self.outcome.describe(|member| {
            if let Ok(member) = HeaderValue::from_bytes(member) {
                head.headers.append(CACHE_STATUS, member);
            }
        });
        Response::from_parts(head, body)
    }
}
