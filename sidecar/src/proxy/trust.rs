//! Whose forwarding fields are believed.

use std::net::IpAddr;

use http::{HeaderMap, HeaderName};
use ringcache_config::Network;

/// With no list, everyone's are, as they would be by an app without a sidecar.
pub fn screen(headers: &mut HeaderMap, peer: IpAddr, trusted: Option<&[Network]>) {
    if trusted.is_some_and(|networks| !networks.iter().any(|network| network.contains(peer))) {
        let claims: Vec<_> = headers.keys().filter(|name| is_a_claim(name)).cloned().collect();
        claims.into_iter().for_each(|name| drop(headers.remove(name)));
    }
}

/// CGI-style servers read an underscore as a hyphen.
fn is_a_claim(name: &HeaderName) -> bool {
    let name = name.as_str().replace('_', "-");
    name.starts_with("x-forwarded-") || name == "forwarded" || name == "x-real-ip"
}
