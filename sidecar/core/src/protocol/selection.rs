//! A client's conditions and range, answered from the whole response (RFC 9110 13 and 14).

use std::ops::Range;

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, StatusCode};

use super::fields::{date, list, members, number, split_once};
use crate::Request;

/// What a client gets of a response.
#[derive(Debug, PartialEq)]
pub enum Selection {
    Whole,
    NotModified,
    Part {
        range: Range<u64>,
        length: u64,
    },
    Unsatisfiable {
        length: u64,
    },
    /// A range applies, but cannot be placed until the body's length is known.
    NeedsLength,
}

pub fn select(request: &Request, status: StatusCode, response: &HeaderMap, length: Option<u64>) -> Selection {
    if !request.is_selective() || !status.is_success() {
        return Selection::Whole;
    }
    if is_unmodified(&request.headers, response) {
        return Selection::NotModified;
    }
    let ranges_apply = request.method == Method::GET && status == StatusCode::OK;
    let wanted =
        request.headers.get(header::RANGE).filter(|_| ranges_apply && if_range_holds(&request.headers, response));
    match (wanted.and_then(|value| ByteRange::parse(value.as_bytes())), length) {
        (None, _) | (_, Some(0)) => Selection::Whole,
        (Some(_), None) => Selection::NeedsLength,
        (Some(wanted), Some(length)) => match wanted.within(length) {
            range if range.is_empty() => Selection::Unsatisfiable { length },
            range => Selection::Part { range, length },
        },
    }
}

/// The entity tag, if it vouches for every byte.
pub fn strong_etag(response: &HeaderMap) -> Option<&HeaderValue> {
    response.get(header::ETAG).filter(|tag| tag.as_bytes().starts_with(b"\""))
}

/// RFC 9111 4.3.2.
fn is_unmodified(request: &HeaderMap, response: &HeaderMap) -> bool {
    fn opaque(tag: &[u8]) -> &[u8] {
        tag.strip_prefix(b"W/").unwrap_or(tag)
    }
    if request.contains_key(header::IF_NONE_MATCH) {
        let current = response.get(header::ETAG).map(|tag| opaque(tag.as_bytes()));
        return list(request, &header::IF_NONE_MATCH).any(|tag| tag == b"*" || Some(opaque(tag)) == current);
    }
    date(request, &header::IF_MODIFIED_SINCE).is_some_and(|since| {
        let modified = date(response, &header::LAST_MODIFIED).or_else(|| date(response, &header::DATE));
        modified.is_some_and(|modified| modified <= since)
    })
}

/// RFC 9110 13.1.5. A modification date is strong only if the response is at least a second younger (8.8.2.2).
fn if_range_holds(request: &HeaderMap, response: &HeaderMap) -> bool {
    let Some(validator) = request.get(header::IF_RANGE) else { return true };
    match date(request, &header::IF_RANGE) {
        Some(given) => {
            date(response, &header::LAST_MODIFIED) == Some(given) && date(response, &header::DATE) > Some(given)
        }
        None => strong_etag(response) == Some(validator),
    }
}

enum ByteRange {
    From { first: u64, last: u64 },
    Suffix(u64),
}

impl ByteRange {
    /// `None` for other units, malformed ranges and several ranges: all may be answered whole (RFC 9110 14.2).
    fn parse(value: &[u8]) -> Option<Self> {
        let (unit, ranges) = split_once(value, b'=');
        let mut ranges = members(ranges.filter(|_| unit.eq_ignore_ascii_case(b"bytes"))?);
        match split_once(ranges.next().filter(|_| ranges.next().is_none())?, b'-') {
            (b"", suffix) => Some(Self::Suffix(number(suffix?)?)),
            (first, Some(b"")) => Some(Self::From { first: number(first)?, last: u64::MAX }),
            (first, last) => {
                let (first, last) = (number(first)?, number(last?)?);
                (first <= last).then_some(Self::From { first, last })
            }
        }
    }

    fn within(&self, length: u64) -> Range<u64> {
        match *self {
            Self::From { first, last } => first..last.saturating_add(1).min(length),
            Self::Suffix(bytes) => length.saturating_sub(bytes)..length,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::fields::tests::headers;
    use crate::protocol::request::tests::get;

    fn selected(fields: &[(&str, &str)]) -> Selection {
        let response = headers(&[
            ("etag", "\"v1\""),
            ("last-modified", "Mon, 01 Jan 2024 00:00:00 GMT"),
            ("date", "Tue, 02 Jan 2024 00:00:00 GMT"),
        ]);
        select(&get("/", fields), StatusCode::OK, &response, Some(10))
    }

    #[test]
    fn ranges_are_clipped_to_the_body() {
        for (value, range) in
            [("0-1", 0..2), ("8-", 8..10), ("-3", 7..10), ("-99", 0..10), ("5-99999999999999999999", 5..10)]
        {
            assert_eq!(selected(&[("range", &format!("bytes={value}"))]), Selection::Part { range, length: 10 });
        }
        for value in ["bytes=10-", "bytes=-0"] {
            assert_eq!(selected(&[("range", value)]), Selection::Unsatisfiable { length: 10 });
        }
        for value in ["bytes=3-1", "bytes=0-1,3-4", "items=0-1", "bytes=", "bytes=-", "bytes=1"] {
            assert_eq!(selected(&[("range", value)]), Selection::Whole, "{value}");
        }
    }

    #[test]
    fn if_range_needs_a_strong_match() {
        let with = |validator| selected(&[("range", "bytes=0-0"), ("if-range", validator)]) != Selection::Whole;
        assert!(with("\"v1\"") && with("Mon, 01 Jan 2024 00:00:00 GMT"));
        assert!(!with("W/\"v1\"") && !with("\"v2\"") && !with("Tue, 02 Jan 2024 00:00:00 GMT"));
    }

    #[test]
    fn an_entity_tag_outranks_a_date() {
        let since = ("if-modified-since", "Mon, 01 Jan 2024 00:00:00 GMT");
        assert_eq!(selected(&[since]), Selection::NotModified);
        assert_eq!(selected(&[since, ("if-none-match", "\"v0\"")]), Selection::Whole);
        assert_eq!(selected(&[("if-none-match", "\"v0\", W/\"v1\"")]), Selection::NotModified);
    }
}
