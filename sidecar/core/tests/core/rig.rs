//! A cache, and the few moves that the tests make on it.

use std::sync::Arc;

use bytes::Bytes;
use http::{Method, StatusCode};
use ringcache_config::{Config, Settings};
use ringcache_core::{AppHead, Cache, Fetch, Lookup, Purge, Reason, Request, Rules, Time, Verdict};

pub type Fields<'a> = &'a [(&'a str, &'a str)];

pub const CACHEABLE: Fields = &[("cache-control", "max-age=60")];

/// Seconds after Tue, 14 Nov 2023 22:13:20 GMT.
pub fn at(seconds: i64) -> Time {
    Time::from_secs(1_700_000_000 + seconds)
}

pub fn settings(yaml: &str) -> Settings {
    Config::parse(yaml.as_bytes()).unwrap().settings
}

pub fn head(status: u16, fields: Fields, length: Option<u64>, now: Time) -> AppHead {
    let headers = fields.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
    AppHead {
        status: StatusCode::from_u16(status).unwrap(),
        headers,
        length,
        method: Method::GET,
        asked: now,
        received: now,
    }
}

pub struct Rig {
    pub cache: Cache,
    pub rules: Rules,
}

impl Rig {
    pub fn new(yaml: &str) -> Self {
        let settings = settings(yaml);
        Self { cache: Cache::new(&settings), rules: Rules::from(&settings) }
    }

    pub fn configure(&mut self, yaml: &str) {
        let settings = settings(yaml);
        self.cache.configure(&settings);
        self.rules = Rules::from(&settings);
    }

    pub fn get(&self, path: &str, fields: Fields) -> Arc<Request> {
        let request =
            fields.iter().fold(http::Request::get(path), |request, (name, value)| request.header(*name, *value));
        let (head, ()) = request.header("host", "shop").body(()).unwrap().into_parts();
        Arc::new(Request::new(head, false, false, &self.rules).unwrap())
    }

    pub fn lookup(&self, path: &str, fields: Fields, seconds: i64) -> Lookup {
        self.cache.lookup(&self.get(path, fields), None, at(seconds))
    }

    pub fn invalidate(&self, path: &str) -> usize {
        self.cache.purge(&Purge::of_url(&self.get(path, &[])), at(0))
    }

    pub fn hits(&self, path: &str, seconds: i64) -> bool {
        matches!(self.lookup(path, &[], seconds), Lookup::Hit(_))
    }

    pub fn lead(&self, path: &str, seconds: i64) -> Fetch {
        match self.lookup(path, &[], seconds) {
            Lookup::Leader(fetch, ..) | Lookup::Alone(fetch, ..) | Lookup::HitAndRefresh(_, fetch) => fetch,
            other => panic!("no fetch: {other:?}"),
        }
    }

    /// Has the app answer at time zero with a body of `size` bytes.
    pub fn fill(&self, path: &str, status: u16, fields: Fields, size: usize) -> Result<(), Reason> {
        match self.lead(path, 0).answer(&self.get(path, &[]), &mut head(status, fields, Some(size as u64), at(0))) {
            Verdict::Share(writer) => writer.finish(Bytes::from(vec![7; size]), None),
            Verdict::Complete(_, None) => {}
            Verdict::Complete(_, Some(reason)) | Verdict::Keep(reason) => return Err(reason),
        }
        Ok(())
    }
}
