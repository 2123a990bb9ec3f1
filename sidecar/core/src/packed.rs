//! Header fields in one buffer. A `HeaderMap` takes about 100 bytes a field, and keeps the read buffer alive.
//!
//! A field is a code (its place in [`COMMON`], or [`SPELLED_OUT`] and then the name) and a value. Names and values
//! are preceded by their length: one byte, or [`LONG`] and four little-endian ones.

use std::ops::Range;

use bytes::Bytes;
use http::header::{self, HeaderMap, HeaderName, HeaderValue};

const SPELLED_OUT: u8 = u8::MAX;
const LONG: u8 = u8::MAX;

static COMMON: [HeaderName; 22] = [
    header::CONTENT_TYPE,
    header::CACHE_CONTROL,
    header::DATE,
    header::ETAG,
    header::LAST_MODIFIED,
    header::VARY,
    header::SERVER,
    header::ACCEPT_RANGES,
    header::CONTENT_ENCODING,
    header::EXPIRES,
    header::ACCESS_CONTROL_ALLOW_ORIGIN,
    header::CONTENT_DISPOSITION,
    header::CONTENT_LANGUAGE,
    header::CONTENT_SECURITY_POLICY,
    header::LINK,
    header::LOCATION,
    header::REFERRER_POLICY,
    header::SET_COOKIE,
    header::STRICT_TRANSPORT_SECURITY,
    header::X_CONTENT_TYPE_OPTIONS,
    header::X_FRAME_OPTIONS,
    header::X_XSS_PROTECTION,
];

pub(crate) fn pack<'a>(fields: impl Iterator<Item = (&'a HeaderName, &'a HeaderValue)>, out: &mut Vec<u8>) {
    let put = |out: &mut Vec<u8>, text: &[u8]| {
        out.push(text.len().min(LONG.into()) as u8);
        if text.len() >= LONG.into() {
            out.extend_from_slice(&(text.len() as u32).to_le_bytes());
        }
        out.extend_from_slice(text);
    };
    for (name, value) in fields {
        match COMMON.iter().position(|common| common == name) {
            Some(code) => out.push(code as u8),
            None => {
                out.push(SPELLED_OUT);
                put(out, name.as_ref());
            }
        }
        put(out, value.as_bytes());
    }
}

/// Appends the fields to `headers`. Their values share one private copy of `packed`, so that threads serving the same
/// entry do not contend for a reference count.
pub(crate) fn unpack(packed: &[u8], headers: &mut HeaderMap) {
    let copy = Bytes::copy_from_slice(packed);
    for (name, value) in fields(packed) {
        if let (Some(name), Ok(value)) = (name.to_header(), HeaderValue::from_maybe_shared(copy.slice(value))) {
            headers.append(name, value);
        }
    }
}

pub(crate) fn lines(packed: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    fields(packed).filter_map(|(name, value)| {
        let name = match name {
            Name::Common(name) => name.as_ref(),
            Name::SpelledOut(name) => name,
        };
        Some((name, packed.get(value)?))
    })
}

pub(crate) fn find<'a>(packed: &'a [u8], wanted: &HeaderName) -> Option<&'a [u8]> {
    fields(packed).find(|(name, _)| name.to_header().as_ref() == Some(wanted)).and_then(|(_, value)| packed.get(value))
}

/// The values of the fields that have one of these names, none of which may be in [`COMMON`].
pub(crate) fn uncommon_values<'a>(packed: &'a [u8], wanted: &'static [&str]) -> impl Iterator<Item = &'a [u8]> {
    let is_wanted = |name: &Name<'_>| matches!(name, Name::SpelledOut(name) if wanted.iter().any(|wanted| wanted.as_bytes() == *name));
    fields(packed).filter(move |(name, _)| is_wanted(name)).filter_map(|(_, value)| packed.get(value))
}

enum Name<'a> {
    Common(&'static HeaderName),
    SpelledOut(&'a [u8]),
}

impl Name<'_> {
    fn to_header(&self) -> Option<HeaderName> {
        match *self {
            Self::Common(name) => Some(name.clone()),
            Self::SpelledOut(name) => HeaderName::from_bytes(name).ok(),
        }
    }
}

fn fields(packed: &[u8]) -> impl Iterator<Item = (Name<'_>, Range<usize>)> {
    let text = |at: usize| match *packed.get(at)? {
        LONG => Some(at + 5..at + 5 + u32::from_le_bytes(*packed.get(at + 1..)?.first_chunk()?) as usize),
        length => Some(at + 1..at + 1 + usize::from(length)),
    };
    let mut at = 0;
    std::iter::from_fn(move || {
        let (name, value) = match COMMON.get(usize::from(*packed.get(at)?)) {
            Some(name) => (Name::Common(name), text(at + 1)?),
            None => {
                let name = text(at + 1)?;
                (Name::SpelledOut(packed.get(name.clone())?), text(name.end)?)
            }
        };
        at = value.end;
        Some((name, value))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::fields::tests::headers;

    #[test]
    fn common_custom_repeated_long_and_empty_fields_come_back_as_they_were() {
        let [short, long] = [254, 255].map(|length| "x".repeat(length));
        let original = headers(&[
            (&long, &short),
            (&short, &long),
            ("etag", "\"a\""),
            ("x-odd", "1"),
            ("x-odd", ""),
            ("link", "<a>"),
            ("link", "<b>"),
        ]);
        let (mut packed, mut unpacked) = (Vec::new(), HeaderMap::new());
        pack(original.iter(), &mut packed);
        unpack(&packed, &mut unpacked);
        assert_eq!(unpacked, original);
        assert_eq!(find(&packed, &header::LINK), Some(&b"<a>"[..]));
    }
}
