//! How old a response is, and what it may still be used for (RFC 9111 4.2, RFC 5861).

use std::num::NonZeroU32;
use std::time::Duration;

use super::directives::{Seconds, duration};
use crate::{Request, Time};

/// A response dated further ahead than this was stored before the clock was set back, so its age is unknown.
const CLOCK_SLACK: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Freshness {
    /// When its age was zero.
    pub born: Time,
    pub lifetime_ms: u64,
    pub stale_while_revalidate: Seconds,
    pub stale_if_error: Seconds,
    pub reuse: Reuse,
    /// Whether the app lets it answer requests that carry `Authorization` (RFC 9111 3.5).
    pub for_authorized: bool,
    /// The leniency of the terms without which it would not have been stored as it is.
    pub relies_on: Option<NonZeroU32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Reuse {
    /// Stale from the start, so the app confirms it for each client in turn and no fetch of it is shared.
    AfterValidation,
    WhileFresh,
    /// Also when stale, if a directive or a setting asks for that.
    EvenStale,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Usability {
    Usable,
    UsableWhileRefreshed,
    Stale,
    /// Fresh, but not fresh enough for this client.
    Declined,
}

impl Freshness {
    pub(crate) fn lifetime(&self) -> Duration {
        Duration::from_millis(self.lifetime_ms)
    }

    pub(crate) fn age(&self, now: Time) -> Duration {
        if self.born > now + CLOCK_SLACK { duration(Seconds::MAX) } else { now.since(self.born) }
    }

    pub(crate) fn usability(&self, request: &Request, now: Time) -> Usability {
        let (wishes, age) = (&request.directives, self.age(now));
        let declined = wishes.no_cache
            || wishes.max_age.is_some_and(|limit| age >= duration(limit))
            || wishes.min_fresh.is_some_and(|margin| age + duration(margin) > self.lifetime());
        let stale_within = |window| self.reuse == Reuse::EvenStale && age < self.lifetime() + duration(window);
        if self.reuse != Reuse::AfterValidation && age < self.lifetime() {
            if declined { Usability::Declined } else { Usability::Usable }
        } else if declined {
            Usability::Stale
        } else if stale_within(self.stale_while_revalidate) {
            Usability::UsableWhileRefreshed
        } else if wishes.max_stale.is_some_and(stale_within) {
            Usability::Usable
        } else {
            Usability::Stale
        }
    }

    pub(crate) fn may_cover_error(&self, request: &Request, now: Time) -> bool {
        let asked = duration(self.stale_if_error.max(request.directives.stale_if_error.unwrap_or(0)));
        let window = asked.max(request.terms.stale_if_error.unwrap_or_default());
        self.reuse == Reuse::EvenStale && !window.is_zero() && self.age(now) < self.lifetime() + window
    }
}
