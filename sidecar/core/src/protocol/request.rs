//! A client's request, checked and classified.

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, StatusCode, Uri, Version};

use super::directives::RequestDirectives;
use super::fields::{is_event_stream, is_hop_by_hop, list, split_once, strip_hop_by_hop};
use crate::key::{Key, MAX_KEY_BYTES};
use crate::rules::{Terms, count_cookies, set_cookies};
use crate::{Reason, Rules};

/// Why a request cannot be passed on at all.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    #[error("the request names no host: send a Host field")]
    NoHost,
    #[error("the request names more than one host: send one Host field that agrees with the request target")]
    SeveralHosts,
    #[error("the host is not a name or an address with an optional port")]
    BadHost,
    #[error("the request target is not a path: start it with a slash")]
    BadTarget,
    #[error("the request's body has a transfer coding other than chunked: use Content-Encoding instead")]
    TransferCoding,
}

/// The head of a request, without its hop-by-hop fields. The key is made from exactly what the app will see.
#[derive(Debug)]
#[non_exhaustive]
pub struct Request {
    pub method: Method,
    pub uri: Uri,
    pub version: Version,
    pub headers: HeaderMap,
    /// Whether it arrived over TLS.
    pub secure: bool,
    /// The protocol that the client wants to switch to.
    pub upgrade: Option<HeaderValue>,
    pub accepts_trailers: bool,
    pub(crate) key: Key,
    pub(crate) terms: Terms,
    pub(crate) directives: RequestDirectives,
    pub(crate) authorized: bool,
    bypass: Option<Reason>,
    selective: bool,
}

impl Request {
    pub fn new(head: http::request::Parts, has_body: bool, secure: bool, rules: &Rules) -> Result<Self, Malformed> {
        let http::request::Parts { method, mut uri, version, mut headers, .. } = head;
        let (upgrade, accepts_trailers) = take_hop_by_hop(&mut headers, version)?;
        if version == Version::HTTP_2 {
            join_cookies(&mut headers);
        }
        let (host, sent) = (host(&uri, &headers, version)?, target(&method, &uri)?.as_bytes());
        let rules = rules.matching(Some(host), sent, Some(&headers));
        let (mut terms, target) = (rules.terms(), rules.target(sent));
        let mut key = Key::new(host, &target);
        if secure {
            key.add_context(":tls", b"");
        }
        let Findings { bypass, selective, authorized, mut directives } = Findings::of(&headers, &mut key);
        let cookies = rules.extend_key(&mut key, &headers, &terms);
        if terms.ignore_client_no_cache {
            directives = directives.without_demands();
        }

        // A write reaches the app as it is, so its answer may depend on what the key leaves out.
        if terms.write_through {
            let has_all_cookies = cookies.as_ref().is_none_or(|kept| {
                count_cookies(&headers) == kept.split(|&byte| byte == b';').filter(|cookie| !cookie.is_empty()).count()
            });
            terms.write_through = has_all_cookies && *target == *sent && !directives.no_store;
        }

        let reads = method == Method::GET || method == Method::HEAD;
        let obstacles = [
            (!reads, Reason::Method),
            (upgrade.is_some(), Reason::Upgrade),
            (has_body, Reason::RequestBody),
            (directives.no_store, Reason::RequestNoStore),
            (key.bytes().len() > MAX_KEY_BYTES, Reason::KeyTooLong),
        ];
        let obstacle = obstacles.into_iter().find_map(|(applies, reason)| applies.then_some(reason));
        let bypass = rules.bypass(&terms).or(obstacle).or(bypass);
        // What the key leaves out the app must not see, unless the cache has no part in the answer.
        if bypass.is_none() {
            if *target != *sent {
                uri = with_target(&uri, &target).ok_or(Malformed::BadTarget)?;
            }
            cookies.inspect(|cookies| set_cookies(&mut headers, cookies));
        }
        let selective = selective && reads;
        Ok(Self {
            method,
            uri,
            version,
            headers,
            secure,
            upgrade,
            accepts_trailers,
            key,
            terms,
            directives,
            authorized,
            bypass,
            selective,
        })
    }

    /// Why the cache must stay out of this request, if it must.
    pub fn bypass(&self) -> Option<Reason> {
        self.bypass
    }

    /// Whether it has a range or conditions.
    pub fn is_selective(&self) -> bool {
        self.selective
    }

    /// The host as the client sent it.
    pub fn host(&self) -> &[u8] {
        let authority = self.uri.authority().map(|authority| authority.as_str().as_bytes());
        authority.or_else(|| self.headers.get(header::HOST).map(HeaderValue::as_bytes)).unwrap_or_default()
    }

    /// Whether an answer with this status leaves what is cached for the URL out of date (RFC 9111 4.4).
    pub fn invalidates(&self, status: StatusCode) -> bool {
        !self.method.is_safe() && (status.as_u16() < 400 || self.terms.invalidate_on_failure)
    }

    /// Whether the response has the field by which, under the rules, the app says to drop the URL.
    pub fn is_told_to_forget(&self, response: &HeaderMap) -> bool {
        self.terms.overrides.no_store_header.as_ref().is_some_and(|name| response.contains_key(name))
    }

    pub(crate) fn target(&self) -> &[u8] {
        target(&self.method, &self.uri).unwrap_or_default().as_bytes()
    }
}

/// What one pass over the fields finds.
#[derive(Default)]
struct Findings {
    bypass: Option<Reason>,
    selective: bool,
    authorized: bool,
    directives: RequestDirectives,
}

impl Findings {
    /// Also adds the forwarding fields to the key.
    fn of(headers: &HeaderMap, key: &mut Key) -> Self {
        let mut found = Self::default();
        for (name, value) in headers {
            match name.as_str() {
                "authorization" => found.authorized = true,
                "if-match" | "if-unmodified-since" => found.bypass = Some(Reason::Precondition),
                "accept" if is_event_stream(value) => found.bypass = Some(Reason::EventStream),
                "range" | "if-none-match" | "if-modified-since" => found.selective = true,
                "cache-control" => found.directives = RequestDirectives::parse(headers),
                "forwarded" => forwarded_origin(value).for_each(|pair| key.add_context("forwarded", pair)),
                name if name.starts_with('x') && steers_the_app(name) => key.add_context(name, value.as_bytes()),
                _ => {}
            }
        }
        found
    }
}

/// Gives the protocol to switch to, and whether the client takes trailers.
fn take_hop_by_hop(headers: &mut HeaderMap, version: Version) -> Result<(Option<HeaderValue>, bool), Malformed> {
    if !headers.keys().any(is_hop_by_hop) {
        return Ok((None, false));
    }
    let upgrade = upgrade(headers).filter(|_| version == Version::HTTP_11);
    let accepts_trailers = list(headers, &header::TE).any(|coding| coding.eq_ignore_ascii_case(b"trailers"));
    // One chunking is undone, and the app would take any other coding for part of the content.
    if list(headers, &header::TRANSFER_ENCODING)
        .enumerate()
        .any(|(place, coding)| place > 0 || !coding.eq_ignore_ascii_case(b"chunked"))
    {
        return Err(Malformed::TransferCoding);
    }
    strip_hop_by_hop(headers);
    Ok((upgrade, accepts_trailers))
}

fn with_target(uri: &Uri, target: &[u8]) -> Option<Uri> {
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = Some(target.try_into().ok()?);
    Uri::from_parts(parts).ok()
}

/// RFC 9112 3.2. Only CONNECT may name a host and no path.
fn target<'a>(method: &Method, uri: &'a Uri) -> Result<&'a str, Malformed> {
    match uri.path_and_query() {
        Some(target) => Ok(target.as_str()),
        None if method == Method::CONNECT => Ok(""),
        None => Err(Malformed::BadTarget),
    }
}

/// RFC 9112 3.2, RFC 9113 8.3.1.
fn host<'a>(uri: &'a Uri, headers: &'a HeaderMap, version: Version) -> Result<&'a [u8], Malformed> {
    let mut lines = headers.get_all(header::HOST).into_iter().map(HeaderValue::as_bytes);
    let (field, another) = (lines.next(), lines.next());
    let host = match (uri.authority().map(|authority| authority.as_str().as_bytes()), field) {
        _ if another.is_some() => return Err(Malformed::SeveralHosts),
        (Some(authority), Some(field)) if !authority.eq_ignore_ascii_case(field) => {
            return Err(Malformed::SeveralHosts);
        }
        (Some(host), _) | (None, Some(host)) => host,
        (None, None) if version == Version::HTTP_10 => b"",
        (None, None) => return Err(Malformed::NoHost),
    };
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b".-:_[]~%!$&'()*+,;=".contains(byte);
    if host.iter().all(is_allowed) { Ok(host) } else { Err(Malformed::BadHost) }
}

/// An upgrade to h2c is ignored: some clients offer it on every request, and its tunnel would carry requests past
/// the cache's checks.
fn upgrade(headers: &HeaderMap) -> Option<HeaderValue> {
    let protocols = headers.get(header::UPGRADE)?;
    let asked = list(headers, &header::CONNECTION).any(|option| option.eq_ignore_ascii_case(b"upgrade"));
    let to_h2c = list(headers, &header::UPGRADE).any(|protocol| protocol.eq_ignore_ascii_case(b"h2c"));
    (asked && !to_h2c).then(|| protocols.clone())
}

/// RFC 9113 8.2.3.
fn join_cookies(headers: &mut HeaderMap) {
    if headers.get_all(header::COOKIE).into_iter().nth(1).is_some() {
        let crumbs: Vec<_> = headers.get_all(header::COOKIE).into_iter().map(HeaderValue::as_bytes).collect();
        if let Ok(joined) = HeaderValue::from_bytes(&crumbs.join(&b"; "[..])) {
            headers.insert(header::COOKIE, joined);
        }
    }
}

/// Fields that frameworks obey in place of the request's own host, scheme, path or method, without saying so in
/// `Vary`. CGI-style servers read an underscore as a hyphen.
fn steers_the_app(name: &str) -> bool {
    if name.contains('_') {
        return steers_the_app(&name.replace('_', "-"));
    }
    match name.strip_prefix("x-forwarded-") {
        Some(rest) => rest != "for",
        None => matches!(
            name,
            "x-host"
                | "x-original-host"
                | "x-original-url"
                | "x-rewrite-url"
                | "x-scheme"
                | "x-script-name"
                | "x-url-scheme"
                | "x-http-method"
                | "x-http-method-override"
                | "x-method-override"
        ),
    }
}

/// The pairs of a `Forwarded` field (RFC 7239), less those that only name a client or a proxy.
fn forwarded_origin(value: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    value.as_bytes().split(|byte| b",;".contains(byte)).map(<[u8]>::trim_ascii).filter(|pair| {
        let (name, node) = split_once(pair, b'=');
        let names_a_node = name.eq_ignore_ascii_case(b"for") || name.eq_ignore_ascii_case(b"by");
        !names_a_node || node.is_none_or(|node| node.contains(&b'='))
    })
}

#[cfg(test)]
pub(crate) mod tests {
    use ringcache_config::Settings;

    use super::*;
    use crate::protocol::fields::tests::headers;

    fn try_get(target: &str, fields: &[(&str, &str)]) -> Result<Request, Malformed> {
        let (mut head, ()) = http::Request::get(target).body(()).unwrap().into_parts();
        head.headers = headers(fields);
        Request::new(head, false, false, &Rules::from(&Settings::default()))
    }

    pub(crate) fn get(target: &str, fields: &[(&str, &str)]) -> Request {
        try_get(target, &[&[("host", "shop")], fields].concat()).unwrap()
    }

    fn key(fields: &[(&str, &str)]) -> Vec<u8> {
        get("/", fields).key.bytes().to_vec()
    }

    #[test]
    fn fields_that_steer_the_app_are_part_of_the_key() {
        for name in ["x-forwarded-host", "x_forwarded_host", "x-forwarded-proto", "x-original-url"] {
            assert_ne!(key(&[(name, "a")]), key(&[(name, "b")]), "{name}");
        }
        assert_ne!(key(&[("forwarded", "for=a;host=a")]), key(&[("forwarded", "for=a;host=b")]));
    }

    #[test]
    fn the_client_address_and_fields_that_never_reach_the_app_are_not() {
        assert_eq!(key(&[("x-forwarded-for", "a"), ("forwarded", "for=a")]), key(&[]));
        assert_eq!(key(&[("connection", "x-forwarded-host"), ("x-forwarded-host", "a")]), key(&[]));
    }

    #[test]
    fn a_target_without_a_path_or_a_coding_that_would_be_lost_is_refused() {
        assert_eq!(try_get("shop", &[("host", "shop")]).unwrap_err(), Malformed::BadTarget);
        let coded = [("host", "shop"), ("transfer-encoding", "gzip, chunked")];
        assert_eq!(try_get("/", &coded).unwrap_err(), Malformed::TransferCoding);
    }

    #[test]
    fn a_doubtful_host_is_refused() {
        assert_eq!(try_get("/", &[]).unwrap_err(), Malformed::NoHost);
        assert_eq!(try_get("/", &[("host", "a"), ("host", "b")]).unwrap_err(), Malformed::SeveralHosts);
        assert_eq!(try_get("http://a/", &[("host", "b")]).unwrap_err(), Malformed::SeveralHosts);
        assert_eq!(try_get("/", &[("host", "a/b")]).unwrap_err(), Malformed::BadHost);
    }
}
