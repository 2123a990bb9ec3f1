//! URLs that come in fields and in purges (RFC 3986).

use super::fields::split_once;

/// Splits `http://host/path?query#fragment` into the host, as keys have it, and the target.
pub(crate) fn split_absolute(url: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    let (scheme, rest) = split_once(split_once(url, b'#').0, b':');
    let is_http = scheme.eq_ignore_ascii_case(b"http") || scheme.eq_ignore_ascii_case(b"https");
    let rest = rest.filter(|_| is_http)?.strip_prefix(b"//")?;
    let (host, target) = rest.split_at(rest.iter().position(|byte| b"/?".contains(byte)).unwrap_or(rest.len()));
    let host = without_default_port(host).to_ascii_lowercase();
    let slash: &[u8] = if target.starts_with(b"/") { b"" } else { b"/" };
    (!host.is_empty()).then(|| (host, [slash, target].concat()))
}

/// The target that `reference` names, if it is on `host` (RFC 3986 5.2).
pub(crate) fn resolve(host: &[u8], base: &[u8], reference: &[u8]) -> Option<Vec<u8>> {
    let reference = split_once(reference, b'#').0;
    let has_scheme = reference.iter().find(|byte| b":/?".contains(byte)) == Some(&b':');
    let base_path = split_once(base, b'?').0;
    let target = if has_scheme || reference.starts_with(b"//") {
        let scheme: &[u8] = if has_scheme { b"" } else { b"http:" };
        split_absolute(&[scheme, reference].concat())
            .filter(|(other, _)| other.eq_ignore_ascii_case(without_default_port(host)))?
            .1
    } else if reference.starts_with(b"/") {
        reference.to_vec()
    } else if reference.is_empty() {
        base.to_vec()
    } else if reference.starts_with(b"?") {
        [base_path, reference].concat()
    } else {
        [&base_path[..=base_path.iter().rposition(|&byte| byte == b'/')?], reference].concat()
    };
    let path_end = split_once(&target, b'?').0.len();
    Some([&remove_dot_segments(&target[..path_end]), &target[path_end..]].concat())
}

/// A host with two ports keeps both, so that a second call changes nothing and a purge finds its key.
pub(crate) fn without_default_port(host: &[u8]) -> &[u8] {
    let name = host.strip_suffix(b":80").or_else(|| host.strip_suffix(b":443"));
    name.filter(|name| name.ends_with(b"]") || !name.contains(&b':')).unwrap_or(host)
}

/// RFC 3986 5.2.4, for a path that starts with a slash.
pub(crate) fn remove_dot_segments(path: &[u8]) -> Vec<u8> {
    let mut kept: Vec<&[u8]> = vec![b""];
    let mut segments = path.split(|&byte| byte == b'/').skip(1).peekable();
    while let Some(segment) = segments.next() {
        if segment == b".." && kept.len() > 1 {
            kept.pop();
        }
        match segment {
            b"." | b".." if segments.peek().is_some() => {}
            b"." | b".." => kept.push(b""),
            _ => kept.push(segment),
        }
    }
    kept.join(&b'/')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_sole_port_is_taken_off_a_host() {
        for (host, name) in [("[::1]:443", "[::1]"), ("shop:80:80", "shop:80:80"), ("shop:81:80", "shop:81:80")] {
            assert_eq!(without_default_port(host.as_bytes()), name.as_bytes());
        }
    }

    #[test]
    fn a_url_names_the_host_of_its_key_whichever_scheme_has_the_port() {
        for url in ["http://Shop:80/a", "http://shop:443/a", "https://shop:80/a", "https://shop:443/a"] {
            assert_eq!(split_absolute(url.as_bytes()), Some((b"shop".into(), b"/a".into())), "{url}");
            assert_eq!(resolve(b"shop", b"/", url.as_bytes()), Some(b"/a".into()), "{url}");
        }
    }

    #[test]
    fn references_resolve_on_the_same_host_only() {
        let resolved = |reference: &str| {
            resolve(b"shop", b"/a/b?q", reference.as_bytes()).map(|target| String::from_utf8(target).unwrap())
        };
        for (reference, target) in [
            ("c", "/a/c"),
            ("../../c?x=../y#top", "/c?x=../y"),
            (".", "/a/"),
            ("?r", "/a/b?r"),
            ("", "/a/b?q"),
            ("/c:d", "/c:d"),
            ("//shop/c", "/c"),
            ("HTTPS://Shop:443", "/"),
        ] {
            assert_eq!(resolved(reference).as_deref(), Some(target), "{reference}");
        }
        for foreign in ["//other/c", "http://shop:81/c", "http://shop@other/", "mailto:shop"] {
            assert_eq!(resolved(foreign), None, "{foreign}");
        }
    }
}
