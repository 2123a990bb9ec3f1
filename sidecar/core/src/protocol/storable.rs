//! Whether a response may be stored, and for how long (RFC 9111 3 and 4.2).

use std::time::Duration;

use http::StatusCode;
use http::header::{self, HeaderMap, HeaderName};
use ringcache_config::SetCookie;

use super::directives::{ResponseDirectives, Seconds, duration, seconds};
use super::fields::{date, is_event_stream, list};
use super::freshness::{Freshness, Reuse};
use super::variant;
use crate::rules::Terms;
use crate::{AppHead, Reason, Request, Time};

const MAX_HEURISTIC_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Debug)]
pub(crate) struct Storable {
    pub freshness: Freshness,
    pub vary: Vec<HeaderName>,
    /// Fields for the client that caused the fetch, and nobody else.
    withheld: Vec<HeaderName>,
}

impl Storable {
    /// Whether a field is stored (RFC 9111 3.1). Length and age are worked out anew for each client.
    pub(crate) fn keeps(&self, name: &HeaderName) -> bool {
        let unstored = matches!(
            name.as_str(),
            "age" | "content-length" | "proxy-authenticate" | "proxy-authentication-info" | "proxy-authorization"
        );
        !unstored && !self.withheld.contains(name)
    }
}

/// `set_cookie` stands in for the request's own setting, as a 304 is treated differently.
pub(crate) fn judge(request: &Request, head: &AppHead, set_cookie: SetCookie) -> Result<Storable, Reason> {
    let headers = &head.headers;
    let mut directives = ResponseDirectives::parse(headers);
    let sets_cookie = headers.contains_key(header::SET_COOKIE);
    // With `must-understand`, `no-store` is meant for caches that do not know the status (RFC 9111 5.2.2.3).
    let understood = head.status.canonical_reason().is_some();
    if request.is_told_to_forget(headers) {
        return Err(Reason::NoStoreHeader);
    } else if request.authorized && !allows_authorized(&directives) {
        return Err(Reason::Authorization);
    } else if directives.must_understand && !understood {
        return Err(Reason::Status);
    } else if directives.no_store && !directives.must_understand {
        return Err(Reason::NoStore);
    } else if directives.private {
        return Err(Reason::Private);
    } else if headers.get(header::CONTENT_TYPE).is_some_and(is_event_stream) {
        return Err(Reason::EventStream);
    } else if sets_cookie && set_cookie == SetCookie::Bypass {
        return Err(Reason::SetCookie);
    }
    let vary = variant::names(headers).ok_or(Reason::VaryStar)?;
    let mut freshness = freshness(head, &directives, request)?;
    if !is_storable(head.status) {
        return Err(Reason::Status);
    }
    if sets_cookie && request.terms.set_cookie != SetCookie::Bypass {
        freshness.relies_on = Some(request.terms.leniency);
    }
    let mut withheld = std::mem::take(&mut directives.no_cache_fields);
    if sets_cookie && set_cookie == SetCookie::Strip {
        withheld.push(header::SET_COOKIE);
    }
    Ok(Storable { freshness, vary, withheld })
}

/// RFC 9111 3.5.
fn allows_authorized(directives: &ResponseDirectives) -> bool {
    directives.public || directives.must_revalidate || directives.s_maxage.is_some()
}

fn freshness(head: &AppHead, directives: &ResponseDirectives, request: &Request) -> Result<Freshness, Reason> {
    // `must-revalidate` opens an authorised answer to others only for as long as the app itself says.
    let (terms, may_extend) = (&request.terms, directives.public || !request.authorized);
    let (headers, overrides) = (&head.headers, &terms.overrides);
    let date = date(headers, &header::DATE).unwrap_or(head.received.whole_seconds());
    let stated_age = list(headers, &header::AGE).next().and_then(seconds).map_or(Duration::ZERO, duration);
    let not_found_ttl = overrides.not_found_ttl.filter(|_| matches!(head.status.as_u16(), 404 | 410));
    let forced =
        overrides.force_ttl.filter(|_| may_extend && is_cacheable_by_default(head.status) && not_found_ttl.is_none());
    let (lifetime, born, relies_on) = match (forced, stated_lifetime(headers, directives, date)) {
        (Some(lifetime), _) => (lifetime, head.received, None),
        (_, Some(lifetime)) => {
            // RFC 9111 4.2.3. Dates have whole seconds, so the fraction is not held against the response.
            let apparent_age = head.received.whole_seconds().since(date);
            (lifetime, head.received - apparent_age.max(stated_age + head.received.since(head.asked)), None)
        }
        _ if !is_cacheable_by_default(head.status) && !directives.public => return Err(Reason::NoFreshness),
        _ if directives.no_cache || !may_extend => (Duration::ZERO, head.received, None),
        _ => {
            let lifetime =
                not_found_ttl.or_else(|| assumed_lifetime(headers, terms, date)).ok_or(Reason::NoFreshness)?;
            (lifetime, head.received - stated_age, Some(terms.leniency))
        }
    };
    let lifetime = [overrides.max_ttl, not_found_ttl].into_iter().flatten().fold(lifetime, Duration::min);

    let mut stale_while_revalidate = directives.stale_while_revalidate.unwrap_or(0);
    let stale_if_error = directives.stale_if_error.unwrap_or(0);
    // `s-maxage` implies `proxy-revalidate` (RFC 9111 5.2.2.10), but an app that adds a stale window means it.
    let has_window = stale_while_revalidate > 0 || stale_if_error > 0;
    let never_stale =
        directives.must_revalidate || directives.proxy_revalidate || (directives.s_maxage.is_some() && !has_window);
    let reuse = if forced.is_none() && (directives.no_cache || (lifetime.is_zero() && (never_stale || !has_window))) {
        Reuse::AfterValidation
    } else if never_stale || directives.no_cache {
        Reuse::WhileFresh
    } else {
        Reuse::EvenStale
    };
    if let Some(window) = overrides.stale_while_revalidate {
        stale_while_revalidate = stale_while_revalidate.max(window.as_millis().div_ceil(1000) as Seconds);
    }
    // A date alone cannot tell one user's page from another's, so it validates only what is marked public.
    let can_validate =
        headers.contains_key(header::ETAG) || (directives.public && headers.contains_key(header::LAST_MODIFIED));
    if reuse == Reuse::AfterValidation && !can_validate {
        return Err(Reason::NoFreshness);
    }
    let for_authorized =
        directives.public || (allows_authorized(directives) && forced.is_none() && relies_on.is_none());
    let lifetime_ms = lifetime.as_millis() as u64;
    Ok(Freshness { born, lifetime_ms, stale_while_revalidate, stale_if_error, reuse, for_authorized, relies_on })
}

/// RFC 9111 4.2.1. A malformed `Expires` means "already expired".
fn stated_lifetime(headers: &HeaderMap, directives: &ResponseDirectives, sent: Time) -> Option<Duration> {
    directives.s_maxage.or(directives.max_age).map(duration).or_else(|| {
        let expires =
            (headers.contains_key(header::EXPIRES) && !directives.targeted).then(|| date(headers, &header::EXPIRES))?;
        Some(expires.map_or(Duration::ZERO, |expires| expires.since(sent)))
    })
}

/// RFC 9111 4.2.2.
fn assumed_lifetime(headers: &HeaderMap, terms: &Terms, sent: Time) -> Option<Duration> {
    if list(headers, &header::PRAGMA).any(|pragma| pragma.eq_ignore_ascii_case(b"no-cache")) {
        return None;
    }
    let modified = terms.heuristic_freshness.then(|| date(headers, &header::LAST_MODIFIED)).flatten();
    modified.map(|modified| (sent.since(modified) / 10).min(MAX_HEURISTIC_LIFETIME)).or(terms.default_ttl)
}

/// Leaves out what answers one request's conditions, range, size or rate rather than its URL.
fn is_storable(status: StatusCode) -> bool {
    !matches!(status.as_u16(), ..200 | 206 | 304 | 407 | 408 | 411..=413 | 415..=417 | 421 | 428 | 429 | 431 | 511)
}

/// RFC 9110 15.1.
fn is_cacheable_by_default(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200 | 203 | 204 | 206 | 300 | 301 | 304 | 308 | 404 | 405 | 410 | 414 | 501)
}

/// The stored fields as a 304 updates them (RFC 9111 3.2): all but those that describe the stored bytes.
pub(crate) fn update_fields(stored: &mut HeaderMap, mut update: HeaderMap) {
    let content_md5 = HeaderName::from_static("content-md5");
    for name in [header::CONTENT_LENGTH, header::CONTENT_ENCODING, header::CONTENT_RANGE, header::ETAG, content_md5] {
        update.remove(name);
    }
    stored.extend(update);
}
