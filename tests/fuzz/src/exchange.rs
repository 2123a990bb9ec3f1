//! Inputs read as HTTP heads, and a cache to play them against.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use ringcache_config::{Config, Settings};
use ringcache_core::{AppHead, Cache, Lookup, Request, Rules, Time, Verdict};

/// Tue, 14 Nov 2023 22:13:20 GMT, moved by `seconds`.
pub fn at(seconds: i64) -> Time {
    Time::from_secs(1_700_000_000 + seconds)
}

/// A first line, and the `name: value` lines after it.
#[derive(Clone, Default)]
pub struct Head<'a> {
    pub line: &'a [u8],
    pub fields: HeaderMap,
}

/// Heads end in an empty line. Fields that hyper would refuse are left out.
pub fn heads<const N: usize>(input: &[u8]) -> [Head<'_>; N] {
    let field = |line: &[u8]| {
        let (name, value) = line.split_at(line.iter().position(|&byte| byte == b':')?);
        Some((HeaderName::from_bytes(name).ok()?, HeaderValue::from_bytes(value[1..].trim_ascii()).ok()?))
    };
    let mut lines = input.split(|&byte| byte == b'\n');
    std::array::from_fn(|_| Head {
        line: lines.next().unwrap_or_default(),
        fields: lines.by_ref().take_while(|line| !line.is_empty()).filter_map(field).collect(),
    })
}

impl Head<'_> {
    pub fn cacheable() -> Self {
        let lifetime = (http::header::CACHE_CONTROL, HeaderValue::from_static("public, max-age=60"));
        Self { line: b"200", fields: HeaderMap::from_iter([lifetime]) }
    }

    pub fn status(&self) -> Option<StatusCode> {
        StatusCode::from_bytes(self.line).ok()
    }
}

pub struct Setup {
    settings: Settings,
    pub rules: Rules,
}

impl Setup {
    pub fn new(settings: Settings) -> Self {
        Self { rules: Rules::from(&settings), settings }
    }

    pub fn parse(yaml: &str) -> Self {
        Self::new(Config::parse(yaml.as_bytes()).unwrap().settings)
    }

    /// The head's first line is the target.
    pub fn request(&self, method: Method, head: &Head<'_>) -> Option<Arc<Request>> {
        let (mut parts, ()) = http::Request::builder().method(method).uri(head.line).body(()).ok()?.into_parts();
        parts.headers = head.fields.clone();
        parts.headers.entry("host").or_insert(HeaderValue::from_static("shop"));
        Request::new(parts, false, false, &self.rules).ok().map(Arc::new)
    }

    pub fn cacheable_get(&self, head: &Head<'_>) -> Option<Arc<Request>> {
        self.request(Method::GET, head).filter(|request| request.bypass().is_none())
    }

    pub fn empty_cache(&self) -> Cache {
        Cache::new(&self.settings)
    }

    /// A new cache that has stored the response at time zero, if it would.
    pub fn store(&self, request: &Arc<Request>, response: &Head<'_>) -> Option<Cache> {
        let mut head = AppHead {
            status: response.status()?,
            headers: response.fields.clone(),
            length: Some(4),
            method: Method::GET,
            asked: at(0),
            received: at(0),
        };
        let cache = self.empty_cache();
        let (Lookup::Leader(fetch, ..) | Lookup::Alone(fetch, ..)) = cache.lookup(request, None, at(0)) else {
            return None;
        };
        if let Verdict::Share(writer) = fetch.answer(request, &mut head) {
            writer.finish(Bytes::from_static(b"body"), None);
        }
        (cache.stats().entries > 0).then_some(cache)
    }
}

/// Whether the lookup comes to an entry, fresh or not.
pub fn finds(cache: &Cache, request: &Request) -> bool {
    match cache.lookup(request, None, at(0)) {
        Lookup::Hit(_) | Lookup::HitAndRefresh(..) => true,
        Lookup::Follower(_, miss) | Lookup::Leader(.., miss) | Lookup::Alone(.., miss, _) | Lookup::Bypass(_, miss) => {
            miss.stale.is_some()
        }
    }
}

/// All lines of a field as one.
pub fn joined(fields: &HeaderMap, name: &str) -> Vec<u8> {
    fields.get_all(name).iter().map(HeaderValue::as_bytes).collect::<Vec<_>>().join(&b", "[..])
}

pub fn contains(text: &[u8], part: &[u8]) -> bool {
    part.is_empty() || text.windows(part.len()).any(|window| window.eq_ignore_ascii_case(part))
}
