//! `Vary` (RFC 9111 4.1).
//!
//! A variant is two lines for each field named: the name, and the request's normalised value after a `=`, or nothing
//! if the request lacked the field. Once the response is known, the values of `Accept-Encoding` and `Accept-Language`
//! are followed by a NUL and the response's coding or language.

use http::header::{ACCEPT_ENCODING, ACCEPT_LANGUAGE, CONTENT_ENCODING, CONTENT_LANGUAGE, HeaderMap, HeaderName, VARY};
use smallvec::SmallVec;

use super::fields::{list, members, split_once};

type Text = SmallVec<[u8; 96]>;

/// The fields that a response varies on; `None` if no request can be known to match it.
pub(crate) fn names(response: &HeaderMap) -> Option<Vec<HeaderName>> {
    // The last two are extended on the way to the app, so the client's own values do not say what it saw.
    let is_knowable = |name: &HeaderName| !matches!(name.as_str(), "*" | "x-forwarded-for" | "via");
    let name = |member: &[u8]| HeaderName::from_bytes(member).ok().filter(is_knowable);
    let mut names: Vec<_> = list(response, &VARY).map(name).collect::<Option<_>>()?;
    // Apps forget this one, and a client must never get a coding that it cannot read.
    if response.contains_key(CONTENT_ENCODING) {
        names.push(ACCEPT_ENCODING);
    }
    names.sort_unstable_by(|a, b| a.as_str().cmp(b.as_str()));
    names.dedup();
    Some(names)
}

pub(crate) fn names_in(variant: &[u8]) -> Vec<HeaderName> {
    records(variant).filter_map(|(name, _)| HeaderName::from_bytes(name).ok()).collect()
}

pub(crate) fn record(names: &[HeaderName], request: &HeaderMap, response: Option<&HeaderMap>, out: &mut Vec<u8>) {
    for name in names {
        out.extend_from_slice(name.as_ref());
        out.push(b'\n');
        out.extend_from_slice(&normalised(request, name.as_str()));
        let chosen = [(ACCEPT_ENCODING, CONTENT_ENCODING), (ACCEPT_LANGUAGE, CONTENT_LANGUAGE)]
            .into_iter()
            .find(|(offer, _)| offer == name);
        if let Some((response, (_, chosen))) = response.zip(chosen) {
            out.push(0);
            out.extend_from_slice(&list(response, &chosen).collect::<Vec<_>>().join(&b','));
        }
        out.push(b'\n');
    }
}

pub(crate) fn matches(variant: &[u8], request: &HeaderMap) -> bool {
    records(variant).all(|(name, recorded)| {
        let (original, chosen) = split_once(recorded, 0);
        // Nearly every entry varies on this, and nearly every client spells it as the first did.
        if name == b"accept-encoding" && offers_the_same_codings(request, original) {
            return true;
        }
        let Ok(name) = str::from_utf8(name) else { return false };
        let offered = normalised(request, name);
        *offered == *original
            || match (name, chosen) {
                ("accept-encoding", Some(coding)) => coding_suits(coding, original, &offered),
                ("accept-language", Some(language)) => {
                    favourite(&offered).is_some_and(|tag| tag.eq_ignore_ascii_case(language))
                }
                _ => false,
            }
    })
}

/// Whether `Accept-Encoding` is one line that [`normalised`] would turn into `recorded`.
fn offers_the_same_codings(request: &HeaderMap, recorded: &[u8]) -> bool {
    let mut lines = request.get_all(ACCEPT_ENCODING).into_iter();
    let (Some(line), None, Some(recorded)) = (lines.next(), lines.next(), recorded.strip_prefix(b"=")) else {
        return false;
    };
    line.as_bytes().iter().filter(|&&byte| byte != b' ').eq(recorded)
}

fn records(variant: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut rest = variant;
    std::iter::from_fn(move || {
        let (name, after) = split_once(rest, b'\n');
        let (value, after) = split_once(after?, b'\n');
        rest = after?;
        Some((name, value))
    })
}

/// All lines joined. Case and spaces go only where the field's syntax is known to ignore them.
fn normalised(request: &HeaderMap, name: &str) -> Text {
    let is_token_list = matches!(name, "accept-encoding" | "accept-language" | "accept-charset");
    let mut text = Text::new();
    for line in request.get_all(name) {
        let separator: &[u8] = match (text.is_empty(), is_token_list) {
            (true, _) => b"=",
            (false, true) => b",",
            (false, false) => b", ",
        };
        text.extend_from_slice(separator);
        if is_token_list {
            text.extend(line.as_bytes().iter().filter(|byte| !byte.is_ascii_whitespace()).map(u8::to_ascii_lowercase));
        } else {
            text.extend_from_slice(line.as_bytes());
        }
    }
    text
}

/// Lets clients that spell `Accept-Encoding` differently share an entry: a compressed body suits whoever accepts its
/// coding, and one that the app chose not to compress for a gzip client suits other gzip clients.
fn coding_suits(coding: &[u8], original: &[u8], offered: &[u8]) -> bool {
    if coding.is_empty() {
        let takes_gzip = |offer| accepts(offer, b"gzip") == Some(true);
        takes_gzip(original) && takes_gzip(offered) && accepts(offered, b"identity") != Some(false)
    } else {
        members(coding).all(|coding| accepts(offered, coding) == Some(true))
    }
}

/// What a normalised `Accept-Encoding` says of `coding`, if anything.
fn accepts(offer: &[u8], coding: &[u8]) -> Option<bool> {
    let verdict = |wanted: &[u8]| {
        weighted(offer).filter(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, weight)| weight > 0).min()
    };
    verdict(coding).or_else(|| verdict(b"*"))
}

/// The first of the languages with the highest weight. A response in that very language is the best there can be.
fn favourite(offer: &[u8]) -> Option<&[u8]> {
    weighted(offer)
        .filter(|&(_, weight)| weight > 0)
        .min_by_key(|&(_, weight)| std::cmp::Reverse(weight))
        .map(|(tag, _)| tag)
}

/// The members of a normalised list with their weights in thousandths. A malformed weight is zero (RFC 9110 12.4.2).
fn weighted(offer: &[u8]) -> impl Iterator<Item = (&[u8], u16)> {
    let thousandths = |weight: &[u8]| {
        str::from_utf8(weight.strip_prefix(b"q=")?).ok()?.parse::<f32>().ok().map(|q| (q * 1000.0).round() as u16)
    };
    let pairs = members(offer.get(1..).unwrap_or_default()).map(|member| split_once(member, b';'));
    pairs.map(move |(name, weight)| (name, weight.map_or(1000, |weight| thousandths(weight).unwrap_or(0))))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::fields::tests::headers;

    type Fields<'a> = &'a [(&'a str, &'a str)];

    fn shared(response: Fields, first: Fields, second: Fields) -> bool {
        let (response, mut variant) = (headers(response), Vec::new());
        record(&names(&response).unwrap(), &headers(first), Some(&response), &mut variant);
        matches(&variant, &headers(second))
    }

    #[test]
    fn every_line_of_vary_and_of_the_request_counts() {
        let vary = &[("vary", "A"), ("vary", "b")];
        assert!(shared(vary, &[("a", "1, 2"), ("b", "3")], &[("a", "1"), ("a", "2"), ("b", "3")]));
        assert!(!shared(vary, &[("a", "1"), ("b", "3")], &[("a", "1"), ("b", "4")]));
        assert!(!shared(vary, &[("a", "")], &[]));
    }

    #[test]
    fn browsers_share_a_compressed_body_but_nobody_gets_a_coding_it_refused() {
        let first = &[("accept-encoding", "gzip, deflate, br, zstd")];
        let suits = |offer| shared(&[("content-encoding", "gzip")], first, &[("accept-encoding", offer)]);
        assert!(["br,GZIP", "gzip;q=0.5", "*"].into_iter().all(suits));
        assert!(!["gzip;q=0", "gzip; q=0.000, *", "br", "", "identity"].into_iter().any(suits));
        assert!(!shared(&[("content-encoding", "gzip")], first, &[]));
    }

    #[test]
    fn a_page_in_a_client_s_favourite_language_suits_it_whatever_else_it_reads() {
        let german = &[("vary", "accept-language"), ("content-language", "de")];
        let suits = |offer| shared(german, &[("accept-language", "en, de")], &[("accept-language", offer)]);
        assert!(["EN,de", "fr;q=0.5, DE", "de, fr"].into_iter().all(suits));
        assert!(!["fr, de", "de;q=0", "de-CH, de;q=0.9", "*"].into_iter().any(suits));
    }

    #[test]
    fn a_body_fetched_without_gzip_does_not_cost_browsers_their_compression() {
        let vary = &[("vary", "accept-encoding")];
        assert!(!shared(vary, &[], &[("accept-encoding", "gzip")]));
        assert!(shared(vary, &[("accept-encoding", "gzip, br")], &[("accept-encoding", "gzip")]));
    }
}
