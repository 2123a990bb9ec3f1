//! Who may change the sidecar's state.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use http::HeaderMap;
use http::header::ORIGIN;

/// Whether the caller is in the pod, or came by `kubectl exec` or `port-forward`.
///
/// Other loopback addresses do not count, because service meshes deliver outside traffic from them. Nor does a
/// browser, which any web page can make send a POST to a forwarded port, but which always names that page's origin.
pub fn is_local(peer: IpAddr, headers: &HeaderMap) -> bool {
    let own_addresses: [IpAddr; 2] = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
    own_addresses.contains(&peer.to_canonical()) && !headers.contains_key(ORIGIN)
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
