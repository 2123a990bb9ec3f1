//! The address of a Valkey or Redis server.

use std::str::FromStr;

const PORT: u16 = 6379;
const SENTINEL_PORT: u16 = 26379;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ServerUrl {
    /// The server, some nodes of its cluster, or its sentinels.
    pub hosts: Vec<(String, u16)>,
    pub tls: bool,
    /// The name by which the sentinels know the server.
    pub sentinel_name: Option<String>,
    pub database: u16,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error(
    "write redis://HOST:PORT, rediss://HOST:PORT or redis+sentinel://HOST:PORT,HOST:PORT/NAME, \
     and put credentials in a Secret"
)]
pub struct NotAServerUrl;

impl FromStr for ServerUrl {
    type Err = NotAServerUrl;

    fn from_str(text: &str) -> Result<Self, NotAServerUrl> {
        parse(text).ok_or(NotAServerUrl)
    }
}

fn parse(text: &str) -> Option<ServerUrl> {
    let (scheme, rest) = text.split_once("://")?;
    let (scheme, by_sentinel) = scheme.strip_suffix("+sentinel").map_or((scheme, false), |scheme| (scheme, true));
    let tls = match scheme {
        "redis" | "valkey" => false,
        "rediss" | "valkeys" => true,
        _ => return None,
    };
    let mut parts = rest.strip_suffix('/').unwrap_or(rest).split('/');
    let default_port = if by_sentinel { SENTINEL_PORT } else { PORT };
    let hosts = parts.next()?.split(',').map(|text| host(text, default_port)).collect::<Option<_>>()?;
    let sentinel_name = if by_sentinel { Some(parts.next().filter(|name| is_made_of(name, "._-"))?) } else { None };
    let database = parts.next().map_or(Some(0), |number| number.parse().ok())?;
    parts.next().is_none().then(|| ServerUrl { hosts, tls, sentinel_name: sentinel_name.map(Into::into), database })
}

fn host(text: &str, default_port: u16) -> Option<(String, u16)> {
    let (name, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
        Some((name, port)) => (name, port.parse().ok()?),
        None => (text, default_port),
    };
    match name.strip_prefix('[').and_then(|name| name.strip_suffix(']')) {
        Some(address) => is_made_of(address, ":.").then(|| (address.into(), port)),
        None => is_made_of(name, "._-").then(|| (name.into(), port)),
    }
}

fn is_made_of(text: &str, punctuation: &str) -> bool {
    !text.is_empty() && crate::word::is_made_of(text, punctuation)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_server_is_read_and_credentials_are_refused() {
        let sentinel = parse("rediss+sentinel://a,[::1]:7/main/2").unwrap();
        assert_eq!(sentinel.hosts, [("a".into(), 26379), ("::1".into(), 7)]);
        assert_eq!((sentinel.tls, sentinel.sentinel_name.as_deref(), sentinel.database), (true, Some("main"), 2));
        assert_eq!(parse("valkey://cache/").unwrap().hosts, [("cache".into(), 6379)]);
        for wrong in ["cache:6379", "redis://", "redis://:secret@cache", "redis://a:70000", "redis+sentinel://a"] {
            assert_eq!(parse(wrong), None, "{wrong}");
        }
    }
}
