//! URLs that come in fields and in purges (RFC 3986).

use super::fields::split_once;

/// Splits `http://host/path?query#fragment` into the host, in lower case, and the target.
pub(crate) fn split_absolute(url: &[u8]) -> Option<(Vec<u8>, Vec<u8>)> {
    let (scheme, rest) = split_once(split_once(url, b'#').0, b':');
    let default_port = [("http", ":80"), ("https", ":443")]
        .into_iter()
        .find(|(name, _)| scheme.eq_ignore_ascii_case(name.as_bytes()))?
        .1;
    let rest = rest?.strip_prefix(b"//")?;
    let (host, target) = rest.split_at(rest.iter().position(|byte| b"/?".contains(byte)).unwrap_or(rest.len()));
    let host = host.strip_suffix(default_port.as_bytes()).unwrap_or(host).to_ascii_lowercase();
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

pub(crate) fn without_default_port(host: &[u8]) -> &[u8] {
    host.strip_suffix(b":80").or_else(|| host.strip_suffix(b":443")).unwrap_or(host)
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
