//! `Cache-Control` (RFC 9111 5.2) and `CDN-Cache-Control` (RFC 9213).

use std::time::Duration;

use http::header::{CACHE_CONTROL, HeaderMap, HeaderName, HeaderValue};
use sfv::{BareItem, Dictionary, ListEntry, Parser};

use super::fields::{leaves_a_quote_open, list, members, number, split_once};

/// A `delta-seconds` value.
pub(crate) type Seconds = u32;

const CDN_CACHE_CONTROL: &str = "cdn-cache-control";
const MAX_SECONDS: Seconds = 1 << 31;
const BANS: [&str; 5] = ["private", "no-store", "no-cache", "must-revalidate", "proxy-revalidate"];

pub(crate) fn seconds(text: &[u8]) -> Option<Seconds> {
    number(text).map(|seconds| seconds.min(MAX_SECONDS.into()) as Seconds)
}

pub(crate) fn duration(seconds: Seconds) -> Duration {
    Duration::from_secs(seconds.into())
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RequestDirectives {
    pub no_store: bool,
    pub no_cache: bool,
    pub only_if_cached: bool,
    pub max_age: Option<Seconds>,
    pub max_stale: Option<Seconds>,
    pub min_fresh: Option<Seconds>,
    pub stale_if_error: Option<Seconds>,
}

impl RequestDirectives {
    /// Without those that would send the request past a fresh entry.
    pub(crate) fn without_demands(self) -> Self {
        Self { no_store: false, no_cache: false, max_age: None, min_fresh: None, ..self }
    }

    pub(crate) fn makes_demands(&self) -> bool {
        self.no_cache || self.max_age.is_some() || self.min_fresh.is_some()
    }

    pub(crate) fn parse(headers: &HeaderMap) -> Self {
        let mut found = Self::default();
        for_each(headers, |name, argument| match name {
            b"no-store" => found.no_store = true,
            b"no-cache" => found.no_cache = true,
            b"only-if-cached" => found.only_if_cached = true,
            b"max-age" => found.max_age = argument.and_then(seconds),
            b"max-stale" => found.max_stale = argument.map_or(Some(MAX_SECONDS), seconds),
            b"min-fresh" => found.min_fresh = argument.and_then(seconds),
            b"stale-if-error" => found.stale_if_error = argument.and_then(seconds),
            _ => {}
        });
        found
    }
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct ResponseDirectives {
    pub no_store: bool,
    pub no_cache: bool,
    /// From `no-cache="name"`: fields that only the client who caused the fetch may see.
    pub no_cache_fields: Vec<HeaderName>,
    pub private: bool,
    pub public: bool,
    pub must_revalidate: bool,
    pub proxy_revalidate: bool,
    pub must_understand: bool,
    pub max_age: Option<Seconds>,
    pub s_maxage: Option<Seconds>,
    pub stale_while_revalidate: Option<Seconds>,
    pub stale_if_error: Option<Seconds>,
    /// Whether these came from `CDN-Cache-Control`, which also displaces `Expires`.
    pub targeted: bool,
}

impl ResponseDirectives {
    pub(crate) fn parse(headers: &HeaderMap) -> Self {
        Self::parse_targeted(headers).unwrap_or_else(|| {
            let mut found = Self::default();
            for_each(headers, |name, argument| found.note(name, argument));
            found
        })
    }

    /// `None` if the field is absent, empty or malformed: `Cache-Control` then holds (RFC 9213 2.1).
    fn parse_targeted(headers: &HeaderMap) -> Option<Self> {
        headers.get(CDN_CACHE_CONTROL)?;
        let lines: Vec<_> = headers.get_all(CDN_CACHE_CONTROL).iter().map(HeaderValue::as_bytes).collect();
        let members: Dictionary = Parser::new(&lines.join(&b',')).parse().ok()?;
        let mut found = Self { targeted: true, ..Self::default() };
        for (name, member) in &members {
            let takes_seconds =
                matches!(name.as_str(), "max-age" | "s-maxage" | "stale-while-revalidate" | "stale-if-error");
            let value = match member {
                ListEntry::Item(item) => Some(&item.bare_item),
                ListEntry::InnerList(_) => None,
            };
            match value {
                Some(BareItem::Integer(seconds)) => {
                    found.note(name.as_str().as_bytes(), Some(seconds.to_string().as_bytes()).filter(|_| takes_seconds))
                }
                _ if takes_seconds => return None,
                Some(BareItem::Boolean(false)) => {}
                Some(BareItem::String(text)) => found.note(name.as_str().as_bytes(), Some(text.as_str().as_bytes())),
                _ => found.note(name.as_str().as_bytes(), None),
            }
        }
        (!members.is_empty()).then_some(found)
    }

    fn note(&mut self, name: &[u8], argument: Option<&[u8]>) {
        // Of repeated values the shortest wins, and a malformed one counts as zero (RFC 9111 4.2.1).
        let shortest = |so_far: &mut Option<Seconds>| {
            *so_far = Some(argument.and_then(seconds).unwrap_or(0).min(so_far.unwrap_or(Seconds::MAX)));
        };
        match name {
            b"no-store" => self.no_store = true,
            b"no-cache" => match argument.and_then(field_names) {
                Some(names) => self.no_cache_fields.extend(names),
                None => self.no_cache = true,
            },
            b"private" => self.private = true,
            b"public" => self.public = true,
            b"must-revalidate" => self.must_revalidate = true,
            b"proxy-revalidate" => self.proxy_revalidate = true,
            b"must-understand" => self.must_understand = true,
            b"max-age" => shortest(&mut self.max_age),
            b"s-maxage" => shortest(&mut self.s_maxage),
            b"stale-while-revalidate" => shortest(&mut self.stale_while_revalidate),
            b"stale-if-error" => shortest(&mut self.stale_if_error),
            _ => {}
        }
    }
}

fn field_names(argument: &[u8]) -> Option<Vec<HeaderName>> {
    let names: Vec<_> = members(argument).map(|name| HeaderName::from_bytes(name).ok()).collect::<Option<_>>()?;
    (!names.is_empty()).then_some(names)
}

/// Calls `visit` with each directive's lower-cased name and unquoted argument.
fn for_each(headers: &HeaderMap, mut visit: impl FnMut(&[u8], Option<&[u8]>)) {
    let mut buffer = [0; 32];
    for member in list(headers, &CACHE_CONTROL) {
        let (name, argument) = split_once(member, b'=');
        // A ban must hold even if it is followed by a stray `;` or space instead of a comma.
        let name = split_once(split_once(name, b';').0, b' ').0;
        let Some(lowered) = buffer.get_mut(..name.len()) else { continue };
        lowered.copy_from_slice(name);
        lowered.make_ascii_lowercase();
        visit(lowered, argument.map(unquote));
    }
    // A stray quote swallows the rest of its line, with any ban that a middleware appended.
    for member in list(headers, &CACHE_CONTROL).filter(|member| leaves_a_quote_open(member)) {
        let words = member.split(|byte| b",;= \t\"".contains(byte));
        let bans = words.filter_map(|word| BANS.iter().find(|ban| word.eq_ignore_ascii_case(ban.as_bytes())));
        bans.for_each(|ban| visit(ban.as_bytes(), None));
    }
}

fn unquote(text: &[u8]) -> &[u8] {
    text.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(text)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::fields::tests::headers;

    fn parse(value: &str) -> ResponseDirectives {
        ResponseDirectives::parse(&headers(&[("cache-control", value)]))
    }

    #[test]
    fn lifetimes_are_read_in_any_case_quoted_or_huge() {
        assert_eq!(parse("MAX-AGE=\"060\"").max_age, Some(60));
        assert_eq!(parse("max-age=99999999999999999999999").max_age, Some(MAX_SECONDS));
    }

    #[test]
    fn doubtful_lifetimes_are_read_as_the_shortest() {
        assert_eq!(parse("max-age=60, max-age=5").max_age, Some(5));
        for malformed in ["max-age=-1", "max-age=1h", "max-age='5'", "max-age", "max-age=60; private"] {
            assert_eq!(parse(malformed).max_age, Some(0), "{malformed}");
        }
    }

    #[test]
    fn a_ban_followed_by_a_semicolon_still_holds() {
        assert!(parse("max-age=60, private; x=1").private);
    }

    #[test]
    fn a_quote_that_is_never_closed_hides_no_ban_and_grants_nothing() {
        assert!(parse(r#"max-age=60, no-cache="a, note="b", private"#).private);
        assert!(parse(r#"max-age=60, note="a\", No-Store"#).no_store);
        assert_eq!(parse(r#"note="a, public, max-age=60"#), ResponseDirectives::default());
        assert!(RequestDirectives::parse(&headers(&[("cache-control", "a\", no-cache")])).no_cache);
    }

    #[test]
    fn text_inside_quotes_is_no_directive() {
        assert_eq!(parse("note=\"a, max-age=60, private\""), ResponseDirectives::default());
    }
}
