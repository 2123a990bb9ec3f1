//! The parts of a request that may leave the process, each of bounded length.

use http::header::HOST;
use http::request::Parts;
use http::{Method, Uri};

const MAX_BYTES: usize = 512;
const HIDDEN: &str = "REDACTED";

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_BYTES)]).into_owned()
}

pub fn host(head: &Parts) -> String {
    let authority = head.uri.authority().map(|authority| authority.as_str().as_bytes());
    let named = authority.or_else(|| Some(head.headers.get(HOST)?.as_bytes())).unwrap_or_default();
    text(named.rsplit(|&byte| byte == b'@').next().unwrap_or_default())
}

/// Java's servers put session ids into the path, after a semicolon.
pub fn path(uri: &Uri) -> String {
    let hide = |segment: &str| segment.split_once(';').map_or(segment.into(), |(name, _)| format!("{name};{HIDDEN}"));
    text(uri.path().as_bytes()).split('/').map(hide).collect::<Vec<_>>().join("/")
}

/// Keeps the names. A part with no value may itself be a token, perhaps with the padding of base64.
pub fn query(uri: &Uri) -> Option<String> {
    let hide = |part: &str| match part.split_once('=') {
        Some((name, value)) if value.contains(|c| c != '=') => format!("{name}={HIDDEN}"),
        _ => HIDDEN.into(),
    };
    Some(text(uri.query()?.as_bytes()).split('&').take(32).map(hide).collect::<Vec<_>>().join("&"))
}

/// Others would give spans any number of names.
pub fn known_method(method: &Method) -> Option<&'static str> {
    let known = ["GET", "HEAD", "POST", "PUT", "DELETE", "PATCH", "OPTIONS", "CONNECT", "TRACE", "QUERY"];
    known.into_iter().find(|name| method == name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_in_the_path_and_the_query_are_hidden() {
        let uri = Uri::from_static("/cart;jsessionid=secret/a?token=secret&secret&c2VjcmV0==&b=1");
        assert_eq!(path(&uri), "/cart;REDACTED/a");
        assert_eq!(query(&uri).unwrap(), "token=REDACTED&REDACTED&REDACTED&b=REDACTED");
    }
}
