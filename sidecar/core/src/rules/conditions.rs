//! Which requests a rule is for.

use std::borrow::Cow;

use http::header::{COOKIE, HeaderMap, HeaderName};
use percent_encoding::percent_decode;

use super::pattern::Pattern;
use crate::protocol::fields::split_once;
use crate::protocol::url::remove_dot_segments;

#[derive(Debug, Default)]
pub(super) struct Conditions {
    host: Option<Pattern>,
    pub path: Option<Pattern>,
    cookie: Option<Pattern>,
    header: Option<HeaderName>,
}

/// A URL as rules see it.
pub(super) struct Place<'a> {
    /// In lower case and without the port; `None` stands for every host.
    host: Option<Vec<u8>>,
    pub raw_path: &'a [u8],
    pub path: Cow<'a, [u8]>,
    /// The path as an app that tidies paths would read it, if that differs.
    tidied: Option<Vec<u8>>,
}

impl From<&ringcache_config::Conditions> for Conditions {
    fn from(conditions: &ringcache_config::Conditions) -> Self {
        Self {
            host: conditions.host.as_ref().map(|host| Pattern::new(&host.to_ascii_lowercase())),
            path: conditions
                .path
                .as_ref()
                .map(|path| Pattern::with_pieces(path, |piece| percent_decode(piece).collect())),
            cookie: conditions.cookie.as_ref().map(|name| Pattern::new(name)),
            header: conditions.header.as_ref().and_then(|name| name.parse().ok()),
        }
    }
}

impl Conditions {
    /// Whether it holds for either reading of the path.
    pub(super) fn may_cover(&self, place: &Place<'_>) -> bool {
        let covers_path = |path: &Pattern| {
            path.matches(&place.path) || place.tidied.as_ref().is_some_and(|tidied| path.matches(tidied))
        };
        self.host.as_ref().zip(place.host.as_ref()).is_none_or(|(pattern, host)| pattern.matches(host))
            && self.path.as_ref().is_none_or(covers_path)
    }

    /// Whether it holds for one reading and not for the other, as `/static/*` does for `/static/../account`.
    pub(super) fn is_in_doubt(&self, place: &Place<'_>) -> bool {
        self.path
            .as_ref()
            .zip(place.tidied.as_ref())
            .is_some_and(|(path, tidied)| path.matches(&place.path) != path.matches(tidied))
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
        Self { host, raw_path, tidied: is_odd.then(|| tidy(&path)), path }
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
