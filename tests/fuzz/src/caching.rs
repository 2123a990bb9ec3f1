//! The fields that decide what is stored, and what a client gets of it.

use std::sync::LazyLock;

use http::header::{Entry, HeaderMap, HeaderValue};
use http::{Method, StatusCode};
use ringcache_core::{Lookup, Selection, select};

use crate::exchange::{Setup, at, contains, finds, heads, joined};

static SETUP: LazyLock<Setup> = LazyLock::new(|| {
    Setup::parse(
        "heuristicFreshness: true
rules:
- {match: {path: /forced}, forceTTL: 1h, staleWhileRevalidate: 1m, setCookie: strip}
- {match: {path: /lenient}, defaultTTL: 1m, maxTTL: 1h, notFoundTTL: 5s, staleIfError: 1h}",
    )
});

/// A request and its response. What is stored is not stored once a ban is added after whatever the app sent.
pub fn a_ban_always_holds(input: &[u8]) -> Option<()> {
    let [request, response] = heads(input);
    let request = SETUP.cacheable_get(&request)?;
    let cache = SETUP.store(&request, &response)?;
    for now in [-10, 0, 100, 1 << 33].map(at) {
        if let Lookup::Hit(entry) = cache.lookup(&request, None, now) {
            let fresh = entry.ttl(now) > 0;
            assert!(fresh || request.headers.contains_key("cache-control"), "a stale hit that nobody asked for");
        }
    }
    // RFC 9111 5.2.2.3.
    let lifts_no_store = response.fields.values().any(|value| contains(value.as_bytes(), b"must-understand"));
    for ban in ["private", "no-store"].into_iter().filter(|&ban| ban == "private" || !lifts_no_store) {
        let mut banned = response.clone();
        add_member(&mut banned.fields, "cache-control", ban);
        if banned.fields.contains_key("cdn-cache-control") {
            add_member(&mut banned.fields, "cdn-cache-control", ban);
        }
        assert!(SETUP.store(&request, &banned).is_none(), "stored in spite of {ban}: {:?}", banned.fields);
    }
    Some(())
}

fn add_member(fields: &mut HeaderMap, name: &'static str, member: &'static str) {
    match fields.entry(name) {
        Entry::Occupied(lines) => {
            let last = lines.into_iter().last().unwrap();
            *last = HeaderValue::from_bytes(&[last.as_bytes(), b", ", member.as_bytes()].concat()).unwrap();
        }
        Entry::Vacant(absent) => drop(absent.insert(HeaderValue::from_static(member))),
    }
}

/// A request and its response.
pub fn a_part_lies_within_the_body(input: &[u8]) -> Option<()> {
    let [request, response] = heads(input);
    let (request, status) = (SETUP.request(Method::GET, &request)?, response.status()?);
    let asks = |name| request.headers.contains_key(name);
    for body in [None, Some(0), Some(1), Some(1000), Some(u64::MAX)] {
        match select(&request, status, &response.fields, body) {
            Selection::Whole => {}
            Selection::Part { range, length } => {
                assert!(asks("range") && status == StatusCode::OK && body == Some(length));
                assert!(range.start < range.end && range.end <= length, "{range:?} of {length}");
            }
            Selection::Unsatisfiable { length } => assert!(asks("range") && body == Some(length)),
            Selection::NeedsLength => assert!(asks("range") && body.is_none()),
            Selection::NotModified if asks("if-none-match") => {
                let tags = joined(&request.headers, "if-none-match");
                let current = response.fields.get("etag").map(HeaderValue::as_bytes);
                let is_named = |tag: &[u8]| contains(&tags, tag.strip_prefix(b"W/").unwrap_or(tag));
                assert!(tags.contains(&b'*') || current.is_some_and(is_named), "a 304 for another tag");
            }
            Selection::NotModified => assert!(asks("if-modified-since")),
        }
    }
    Some(())
}

/// A request, its response and another request, which shares the entry only if the fields in `Vary` agree.
pub fn a_request_matches_its_own_variant(input: &[u8]) -> Option<()> {
    let [first, response, second] = heads(input);
    let first = SETUP.cacheable_get(&first)?;
    let cache = SETUP.store(&first, &response)?;
    assert!(first.headers.contains_key("authorization") || finds(&cache, &first), "its own entry does not match");

    let second = SETUP.cacheable_get(&second).filter(|second| finds(&cache, second))?;
    let vary = String::from_utf8(joined(&response.fields, "vary")).unwrap().to_ascii_lowercase();
    for name in vary.split(',').map(str::trim).filter(|name| !name.is_empty()) {
        assert_ne!(name, "*");
        // Clients may spell these in many ways, and still share an entry.
        if !matches!(name, "accept-charset" | "accept-encoding" | "accept-language") {
            let [one, other] = [&first, &second].map(|it| (it.headers.contains_key(name), joined(&it.headers, name)));
            assert_eq!(one, other, "{name} differs");
        }
    }
    Some(())
}
