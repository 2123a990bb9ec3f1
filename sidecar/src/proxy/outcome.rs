//! What the cache did with a request, and how `Cache-Status` (RFC 9211) says it.

use std::io::{Cursor, Write};

use http::{HeaderName, StatusCode};
use ringcache_core::{Entry, Miss, MissKind, Reason, Time};

use crate::observe::Record;

pub const CACHE_STATUS: HeaderName = HeaderName::from_static("cache-status");

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    role: Role,
    /// Why the request went towards the app, if it did.
    forward: Option<&'static str>,
    /// Seconds of freshness left, if a stored response was served.
    ttl: Option<i64>,
    /// Whether the app confirmed the stored response with a 304.
    validated: bool,
    /// Why the response is not cached.
    reason: Option<Reason>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Hit,
    Follower,
    Leader,
    Bypass,
}

impl Role {
    pub const ALL: [Self; 4] = [Self::Hit, Self::Follower, Self::Leader, Self::Bypass];

    pub fn name(self) -> &'static str {
        ["hit", "follower", "leader", "bypass"][self as usize]
    }
}

impl Outcome {
    pub fn hit(entry: &Entry, now: Time) -> Self {
        Self { role: Role::Hit, forward: None, ttl: Some(entry.ttl(now)), validated: false, reason: None }
    }

    pub fn miss(role: Role, miss: &Miss) -> Self {
        let forward = match miss.kind {
            MissKind::Url => "uri-miss",
            MissKind::Variant => "vary-miss",
            MissKind::Stale => "stale",
            MissKind::Declined => "request",
        };
        Self { role, forward: Some(forward), ttl: None, validated: false, reason: None }
    }

    /// For a request that was never looked up.
    pub fn bypass(reason: Reason) -> Self {
        let forward = match reason {
            Reason::Method => "method",
            Reason::RequestNoStore | Reason::Precondition => "request",
            _ => "bypass",
        };
        Self { role: Role::Bypass, forward: Some(forward), ttl: None, validated: false, reason: Some(reason) }
    }

    pub fn because(self, reason: impl Into<Option<Reason>>) -> Self {
        Self { reason: reason.into(), ..self }
    }

    /// For a write whose answer was offered to the store.
    pub fn written_through(self, not_stored: Option<Reason>) -> Self {
        Self { role: if not_stored.is_none() { Role::Leader } else { Role::Bypass }, reason: not_stored, ..self }
    }

    pub fn validated(self, validated: bool) -> Self {
        Self { validated, ..self }
    }

    pub fn served_stale(self, entry: &Entry, now: Time) -> Self {
        Self { ttl: Some(entry.ttl(now)), ..self }
    }

    pub fn note(&self, record: &mut Record, status: StatusCode) {
        record.note_answer(self.role, self.reason, status);
    }

    pub fn is_a_refusal_by_the_app(&self) -> bool {
        self.reason == Some(Reason::AppRefused) && self.ttl.is_none()
    }

    /// Gives `take` this cache's member of the field.
    pub fn describe(&self, take: impl FnOnce(&[u8])) {
        // Such a request went nowhere, which the field cannot say.
        if self.reason == Some(Reason::Malformed) {
            return;
        }
        // Room for the longest of each part.
        let mut text = Cursor::new([0; 160]);
        let mut put = |parts: &[&str]| parts.iter().for_each(|part| _ = text.write(part.as_bytes()));
        match self.forward {
            None => put(&["ringcache; hit"]),
            Some(forward) => put(&["ringcache; fwd=", forward]),
        }
        if self.validated {
            put(&["; fwd-status=304"]);
        }
        match (self.role, self.reason) {
            (Role::Follower, _) => put(&["; collapsed"]),
            (Role::Leader, None) => put(&["; stored"]),
            _ => {}
        }
        if let Some(reason) = self.reason {
            put(&["; detail=", reason.name()]);
        }
        if let Some(ttl) = self.ttl {
            put(&["; ttl=", itoa::Buffer::new().format(ttl)]);
        }
        take(&text.get_ref()[..text.position() as usize]);
    }
}
