//! Who may change the sidecar's state.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;

use http::header::{AUTHORIZATION, ORIGIN};
use http::{HeaderMap, StatusCode};
use subtle::ConstantTimeEq;

use crate::secret;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error(
        "this is open only to 127.0.0.1 and ::1, and not to web pages; for other callers, give the sidecar a token"
    )]
    NotLocal,
    #[error("send the sidecar's token as `Authorization: Bearer TOKEN`")]
    WrongToken,
}

impl Refusal {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::NotLocal => StatusCode::FORBIDDEN,
            Self::WrongToken => StatusCode::UNAUTHORIZED,
        }
    }
}

pub fn check(peer: IpAddr, headers: &HeaderMap, token_file: Option<&Path>) -> Result<(), Refusal> {
    if is_local(peer, headers) {
        return Ok(());
    }
    // Read for each call, so that a changed Secret is in force at once. A missing or empty file admits nobody.
    let token = secret::token(token_file.ok_or(Refusal::NotLocal)?);
    let offered = headers.get(AUTHORIZATION).and_then(|field| field.to_str().ok()?.split_once(' '));
    let offered = offered.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
    let matches = token.zip(offered).is_some_and(|(token, offered)| token.as_bytes().ct_eq(offered.as_bytes()).into());
    if matches { Ok(()) } else { Err(Refusal::WrongToken) }
}

/// Whether the caller is in the pod, or came by `kubectl exec` or `port-forward`.
///
/// Other loopback addresses do not count, because service meshes deliver outside traffic from them. Nor does a
/// browser, which any web page can make send a POST to a forwarded port, but which always names that page's origin.
fn is_local(peer: IpAddr, headers: &HeaderMap) -> bool {
    let own_addresses: [IpAddr; 2] = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
    let from_a_page = headers.contains_key(ORIGIN) || headers.contains_key("sec-fetch-site");
    own_addresses.contains(&peer.to_canonical()) && !from_a_page
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_two_loopback_addresses_are_local() {
        let local = |peer: &str| is_local(peer.parse().unwrap(), &HeaderMap::new());
        assert!(["127.0.0.1", "::1", "::ffff:127.0.0.1"].into_iter().all(local));
        assert!(!["127.0.0.6", "10.0.0.1", "::6"].into_iter().any(local));
    }
}
