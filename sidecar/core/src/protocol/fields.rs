//! The syntax that many header fields share.

use std::time::SystemTime;

use http::header::{CONNECTION, HeaderMap, HeaderName, HeaderValue};
use smallvec::SmallVec;

use crate::Time;

/// The members of a comma-separated list, trimmed. Commas inside quoted strings do not separate (RFC 9110 5.6.1).
pub(crate) fn members(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = quote_tracker();
    line.split(move |&byte| !is_quoted(byte) && byte == b',')
        .map(<[u8]>::trim_ascii)
        .filter(|member| !member.is_empty())
}

pub(crate) fn leaves_a_quote_open(text: &[u8]) -> bool {
    let mut is_quoted = quote_tracker();
    text.iter().fold(false, |_, &byte| is_quoted(byte))
}

/// Takes a text byte by byte, and says after each whether a quoted string is open.
fn quote_tracker() -> impl FnMut(u8) -> bool {
    let (mut quoted, mut escaped) = (false, false);
    move |byte| {
        let literal = std::mem::take(&mut escaped);
        match byte {
            b'\\' if quoted && !literal => escaped = true,
            b'"' if !literal => quoted = !quoted,
            _ => {}
        }
        quoted
    }
}

/// The members of all the lines of one field.
pub(crate) fn list<'a>(headers: &'a HeaderMap, name: &HeaderName) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    headers.get_all(name).into_iter().flat_map(|line| members(line.as_bytes()))
}

/// Splits at the first `separator`.
pub(crate) fn split_once(text: &[u8], separator: u8) -> (&[u8], Option<&[u8]>) {
    match memchr::memchr(separator, text) {
        Some(at) => (&text[..at], Some(&text[at + 1..])),
        None => (text, None),
    }
}

/// One or more digits and nothing else. Too many digits saturate (RFC 9111 1.2.2).
pub(crate) fn number(text: &[u8]) -> Option<u64> {
    let add_digit = |sum: u64, digit: &u8| sum.saturating_mul(10).saturating_add(u64::from(digit - b'0'));
    (!text.is_empty() && text.iter().all(u8::is_ascii_digit)).then(|| text.iter().fold(0, add_digit))
}

/// A field that must be one HTTP date; `None` if it is absent, repeated or malformed.
pub(crate) fn date(headers: &HeaderMap, name: &HeaderName) -> Option<Time> {
    let mut lines = headers.get_all(name).into_iter();
    let line = lines.next().filter(|_| lines.next().is_none())?;
    let text = line.to_str().ok()?;
    httpdate::parse_http_date(text).ok().or_else(|| sloppy_date(text)).map(Time::from)
}

/// A date in the wrong case or with the wrong weekday, neither of which leaves doubt about the time (RFC 9111 4.2).
fn sloppy_date(text: &str) -> Option<SystemTime> {
    const WEEKDAYS: [&str; 7] = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
    let (weekday, rest) = text.split_at(text.find([',', ' ']).filter(|_| text.len() < 40)?);
    let mut in_word = false;
    let capitalise = |c: char| {
        if std::mem::replace(&mut in_word, c.is_ascii_alphabetic()) {
            c.to_ascii_lowercase()
        } else {
            c.to_ascii_uppercase()
        }
    };
    let rest = rest.chars().map(capitalise).collect::<String>().replace("Gmt", "GMT");
    let names = WEEKDAYS.map(|name| if weekday.len() == 3 { &name[..3] } else { name });
    names.iter().find(|name| name.eq_ignore_ascii_case(weekday))?;
    names.iter().find_map(|name| httpdate::parse_http_date(&format!("{name}{rest}")).ok())
}

pub(crate) fn is_event_stream(media_type: &HeaderValue) -> bool {
    split_once(media_type.as_bytes(), b';').0.trim_ascii().eq_ignore_ascii_case(b"text/event-stream")
}

/// Removes the fields that describe one connection rather than the message (RFC 9110 7.6.1).
pub fn strip_hop_by_hop(headers: &mut HeaderMap) {
    let mut doomed: SmallVec<[HeaderName; 4]> = headers.keys().filter(|name| is_hop_by_hop(name)).cloned().collect();
    if doomed.contains(&CONNECTION) {
        let named = list(headers, &CONNECTION).filter(|name| !name.eq_ignore_ascii_case(b"keep-alive"));
        doomed.extend(named.filter_map(|name| HeaderName::from_bytes(name).ok()));
    }
    for name in doomed {
        headers.remove(name);
    }
}

pub(crate) fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(name.as_str(), "connection" | "keep-alive" | "proxy-connection" | "te" | "transfer-encoding" | "upgrade")
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub(crate) fn headers(fields: &[(&str, &str)]) -> HeaderMap {
        fields.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
    }

    #[test]
    fn quoted_commas_and_escaped_quotes_do_not_end_a_member() {
        let found: Vec<_> = members(br#" a, ,b="x,\",y" ,c"#).collect();
        assert_eq!(found, [&b"a"[..], br#"b="x,\",y""#, b"c"]);
    }

    #[test]
    fn dates_are_read_in_all_three_forms_and_any_case() {
        let read = |text| date(&headers(&[("date", text)]), &http::header::DATE);
        for text in ["Sun, 06 Nov 1994 08:49:37 GMT", "SUNDAY, 06-NOV-94 08:49:37 gmt", "Mon Nov  6 08:49:37 1994"] {
            assert_eq!(read(text), Some(Time::from_secs(784_111_777)), "{text}");
        }
        for text in
            ["0", "Sun, 06 Nov 1994 08:49:37 UTC", "Xyz, 06 Nov 1994 08:49:37 GMT", "Sun, 31 Nov 1994 08:49:37 GMT"]
        {
            assert_eq!(read(text), None, "{text}");
        }
    }

    #[test]
    fn fields_named_by_connection_are_hop_by_hop_too() {
        let mut fields = headers(&[("connection", "close, X-A"), ("x-a", "1"), ("te", "trailers"), ("x-b", "2")]);
        strip_hop_by_hop(&mut fields);
        assert_eq!(fields, headers(&[("x-b", "2")]));
    }
}
