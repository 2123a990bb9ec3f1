//! Keys, and the URLs that name them in purges and in `Location`.

use std::sync::LazyLock;

use http::Method;
use ringcache_core::{Purge, Request};

use crate::exchange::{Head, Setup, at, contains, finds, heads, joined};

pub static SETUP: LazyLock<Setup> = LazyLock::new(|| {
    Setup::parse(
        "rules:
- {match: {path: /admin/*}, bypass: true}
- {match: {host: '*.example', cookie: 'session*'}, bypass: true}
- {match: {path: /q*}, key: {dropQuery: ['utm_*', id], sortQuery: true}}
- {match: {path: /q*, header: x-app}, key: {dropQuery: [app]}}
- {match: {path: /k/*}, key: {headers: [x-tenant], cookies: [lang, 'ab_*']}}
- {match: {path: /u/*/p/*}, writes: {invalidatePaths: [/u/$1, /p/$2*], invalidateTags: [user-$1]}}",
    )
});

/// Two requests.
pub fn only_what_the_app_sees_as_equal_shares_an_entry(input: &[u8]) -> Option<()> {
    let [first, second] = heads(input);
    let (first, second) = (SETUP.cacheable_get(&first)?, SETUP.cacheable_get(&second)?);
    let cache = SETUP.store(&first, &Head::cacheable())?;
    assert!(finds(&cache, &first), "its own entry does not match");
    assert!(!first.uri.path().starts_with("/admin/"), "stored in spite of a bypass");

    finds(&cache, &second).then_some(())?;
    assert_eq!(first.host().to_ascii_lowercase(), second.host().to_ascii_lowercase());
    assert_eq!(target(&first), target(&second));
    let by_rule: &[_] = if first.uri.path().starts_with("/k/") { &["x-tenant", "cookie"] } else { &[] };
    for name in ["x-forwarded-host", "x-forwarded-proto", "x-original-url"].iter().chain(by_rule) {
        assert_eq!(joined(&first.headers, name), joined(&second.headers, name), "{name} differs");
    }
    Some(())
}

/// A request that is stored, a write, and the write's response, whose first line is a URL to purge.
pub fn a_purge_removes_its_url_and_spares_other_hosts(input: &[u8]) -> Option<()> {
    let [sent, write, response] = heads(input);
    let read = SETUP.cacheable_get(&sent)?;
    SETUP.store(&read, &Head::cacheable())?;
    let removes = |purge: &Purge| SETUP.store(&read, &Head::cacheable()).unwrap().purge(purge, at(0)) > 0;
    let removes_url = |url: &str| {
        let mut purge = Purge::new(false);
        purge.add_url(url, &SETUP.rules).ok().map(|()| removes(&purge))
    };

    let (host, path) = (str::from_utf8(read.host()).unwrap(), target(&*SETUP.request(Method::POST, &sent)?).to_owned());
    if !host_name(&read).is_empty() && path.starts_with('/') && !path.contains(char::is_control) {
        for url in [format!("http://{host}{path}"), format!("https://{host}{path}"), path] {
            assert_eq!(removes_url(&url), Some(true), "{url} is still there");
        }
    }
    if let Ok(url) = str::from_utf8(response.line) {
        let mut prefix = Purge::new(false);
        let by_prefix = prefix.add_prefix(url).is_ok() && removes(&prefix);
        if by_prefix || removes_url(url) == Some(true) {
            assert!(url.starts_with('/') || contains(url.as_bytes(), &host_name(&read)), "{url} purged {host}");
        }
    }

    let write = SETUP.request(Method::POST, &write)?;
    if removes(&Purge::after_write(&write, Some(&response.fields), None, &SETUP.rules)) {
        assert_eq!(host_name(&write), host_name(&read), "a write purged another host");
    } else {
        assert!(write.host() != read.host() || target(&write) != target(&read), "a write left its own URL");
    }
    Some(())
}

fn target(request: &Request) -> &str {
    request.uri.path_and_query().unwrap().as_str()
}

fn host_name(request: &Request) -> Vec<u8> {
    request.host().iter().take_while(|&&byte| byte != b':').map(u8::to_ascii_lowercase).collect()
}
