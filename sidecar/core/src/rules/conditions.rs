//! Which requests a rule is for.

use std::borrow::Cow;

use http::header::{COOKIE, HeaderMap, HeaderName};
use percent_encoding::percent_decode;
use ringcache_config::Rule;

use super::pattern::Pattern;
use crate::protocol::fields::split_once;
use crate::protocol::url::remove_dot_segments;

#[derive(Debug, Default)]
pub(super) struct Conditions {
    host: Option<Pattern>,
    pub path: Option<Pattern>,
    /// For a bypass: the path in lower case and with no final slash, as many routers compare it.
    loose_path: Option<Pattern>,
    cookie: Option<Pattern>,
    header: Option<HeaderName>,
}

/// A URL as rules see it.
pub(super) struct Place<'a> {
    /// In lower case and without the port; `None` stands for every host.
    host: Option<Vec<u8>>,
    pub raw_path: &'a [u8],
    pub path: Cow<'a, [u8]>,
    /// How else an app might read the path: tidied, or with its escaped slashes left alone.
    pub other_readings: Vec<Vec<u8>>,
}

impl From<&Rule> for Conditions {
    fn from(rule: &Rule) -> Self {
        let Some(conditions) = &rule.conditions else { return Self::default() };
        let decode = |piece: &[u8]| percent_decode(piece).collect::<Vec<_>>();
        let loosen =
            |path: &str| Pattern::with_pieces(path.trim_end_matches('/'), |piece| decode(piece).to_ascii_lowercase());
        Self {
            host: conditions.host.as_ref().map(|host| Pattern::new(&host.to_ascii_lowercase())),
            path: conditions.path.as_ref().map(|path| Pattern::with_pieces(path, decode)),
            loose_path: conditions.path.as_deref().filter(|_| rule.bypass == Some(true)).map(loosen),
            cookie: conditions.cookie.as_ref().map(|name| Pattern::new(name)),
            header: conditions.header.as_ref().and_then(|name| name.parse().ok()),
        }
    }
}

impl Conditions {
    /// Whether the host and the path fit, on any reading of the path.
    pub(super) fn may_cover(&self, place: &Place<'_>) -> bool {
        let covers = |path: &[u8]| {
            self.path.as_ref().is_none_or(|pattern| pattern.matches(path))
                || self.loose_path.as_ref().is_some_and(|pattern| {
                    pattern.matches(&path.strip_suffix(b"/").unwrap_or(path).to_ascii_lowercase())
                })
        };
        self.host.as_ref().zip(place.host.as_ref()).is_none_or(|(pattern, host)| pattern.matches(host))
            && (covers(&place.path) || place.other_readings.iter().any(|path| covers(path)))
    }

    /// Whether it holds for one reading and not for another, as `/static/*` does for `/static/../account`.
    pub(super) fn is_in_doubt(&self, place: &Place<'_>) -> bool {
        self.path.as_ref().is_some_and(|path| {
            place.other_readings.iter().any(|other| path.matches(other) != path.matches(&place.path))
        })
    }

    pub(super) fn hold_for(&self, headers: &HeaderMap) -> bool {
        self.header.as_ref().is_none_or(|name| headers.contains_key(name))
            && self.cookie.as_ref().is_none_or(|name| cookies(headers).any(|cookie| name.matches(name_of(cookie))))
    }
}

impl<'a> Place<'a> {
    pub(super) fn new(host: Option<&[u8]>, target: &'a [u8]) -> Self {
        let raw_path = split_once(target, b'?').0;
        let path: Cow<'_, [u8]> = percent_decode(raw_path).into();
        let is_odd =
            path.iter().any(|byte| b";\\".contains(byte)) || path.windows(2).any(|pair| pair == b"//" || pair == b"/.");
        let host = host.map(|host| {
            let name = split_once(host, b':').0;
            name.strip_suffix(b".").unwrap_or(name).to_ascii_lowercase()
        });
        let escapes_a_slash = raw_path.windows(3).any(|escape| escape.eq_ignore_ascii_case(b"%2f"));
        let other_readings = [is_odd.then(|| tidy(&path)), escapes_a_slash.then(|| raw_path.to_vec())];
        Self { host, raw_path, other_readings: other_readings.into_iter().flatten().collect(), path }
    }
}

/// Without path parameters, backslashes, doubled slashes and dot segments.
fn tidy(path: &[u8]) -> Vec<u8> {
    let segments: Vec<_> =
        path.split(|byte| b"/\\".contains(byte)).map(|segment| split_once(segment, b';').0).collect();
    let mut path = segments.join(&b'/');
    path.dedup_by(|next, previous| (*next, *previous) == (b'/', b'/'));
    remove_dot_segments(&path)
}

/// Each `name=value`.
pub(super) fn cookies(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(COOKIE).into_iter();
    lines
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b';'))
        .map(<[u8]>::trim_ascii)
        .filter(|cookie| !cookie.is_empty())
}

/// Of a cookie or a query parameter.
pub(super) fn name_of(pair: &[u8]) -> &[u8] {
    split_once(pair, b'=').0.trim_ascii()
}
