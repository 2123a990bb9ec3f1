//! The settings that bear on one request.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::NonZeroU32;
use std::time::Duration;

use http::HeaderName;
use ringcache_config::{Period, Rule, SetCookie, Settings};

/// The terms on which a request is cached. A request keeps those it arrived under, whatever is reloaded meanwhile.
#[derive(Clone, Debug)]
pub(crate) struct Terms {
    pub bypass: bool,
    pub ignore_client_no_cache: bool,
    pub stale_if_error: Option<Duration>,
    pub write_through: bool,
    pub invalidate_on_failure: bool,

    pub default_ttl: Option<Duration>,
    pub heuristic_freshness: bool,
    pub set_cookie: SetCookie,
    /// Stands for the three above, which let in more than the app allowed. An entry that relied on them records this,
    /// and is not served where it differs.
    pub leniency: NonZeroU32,

    pub overrides: Overrides,
}

/// What changes the treatment of any response. It is part of the key, so no entry is served under other overrides
/// than it was stored under.
#[derive(Clone, Debug, Default, PartialEq, Hash)]
pub(crate) struct Overrides {
    pub force_ttl: Option<Duration>,
    pub max_ttl: Option<Duration>,
    pub not_found_ttl: Option<Duration>,
    pub stale_while_revalidate: Option<Duration>,
    pub no_store_header: Option<HeaderName>,
}

impl Terms {
    pub(super) fn new(settings: &Settings) -> Self {
        let mut terms = Self {
            bypass: false,
            ignore_client_no_cache: false,
            stale_if_error: settings.stale_if_error.map(Period::get),
            write_through: false,
            invalidate_on_failure: false,
            default_ttl: settings.default_ttl.map(Period::get),
            heuristic_freshness: settings.heuristic_freshness,
            set_cookie: settings.set_cookie,
            leniency: NonZeroU32::MIN,
            overrides: Overrides::default(),
        };
        terms.note_leniency();
        terms
    }

    pub(super) fn apply(&mut self, rule: &Rule, no_store_header: Option<&HeaderName>) {
        let (overrides, writes) = (&mut self.overrides, rule.writes.as_ref());
        for (switch, given) in [
            (&mut self.bypass, rule.bypass),
            (&mut self.ignore_client_no_cache, rule.ignore_client_no_cache),
            (&mut self.write_through, writes.and_then(|writes| writes.write_through)),
            (&mut self.invalidate_on_failure, writes.and_then(|writes| writes.invalidate_on_failure)),
        ] {
            *switch = given.unwrap_or(*switch);
        }
        for (period, given) in [
            (&mut self.stale_if_error, rule.stale_if_error),
            (&mut self.default_ttl, rule.default_ttl),
            (&mut overrides.force_ttl, rule.force_ttl),
            (&mut overrides.max_ttl, rule.max_ttl),
            (&mut overrides.not_found_ttl, rule.not_found_ttl),
            (&mut overrides.stale_while_revalidate, rule.stale_while_revalidate),
        ] {
            *period = given.map(Period::get).or(*period);
        }
        overrides.no_store_header = no_store_header.cloned().or(overrides.no_store_header.take());
        self.set_cookie = rule.set_cookie.unwrap_or(self.set_cookie);
        if rule.default_ttl.is_some() || rule.set_cookie.is_some() {
            self.note_leniency();
        }
    }

    fn note_leniency(&mut self) {
        let print = fingerprint((self.default_ttl, self.heuristic_freshness, self.set_cookie as u8));
        self.leniency = NonZeroU32::new(print as u32).unwrap_or(NonZeroU32::MIN);
    }
}

pub(super) fn fingerprint(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
