//! The settings that bear on one request.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::NonZeroU32;
use std::time::Duration;

use ringcache_config::{SetCookie, Settings};

/// The terms on which a request is cached. A request keeps those it arrived under, whatever is reloaded meanwhile.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub(crate) enabled: bool,
    pub(crate) default_ttl: Option<Duration>,
    pub(crate) heuristic_freshness: bool,
    pub(crate) set_cookie: SetCookie,
    pub(crate) stale_if_error: Option<Duration>,
    /// Stands for the settings that let in more than the app allowed. An entry that relied on them records this, and
    /// is not served once it differs.
    pub(crate) leniency: NonZeroU32,
}

impl From<&Settings> for Terms {
    fn from(settings: &Settings) -> Self {
        let default_ttl = settings.default_ttl.map(|ttl| ttl.get());
        let mut hasher = DefaultHasher::new();
        (default_ttl, settings.heuristic_freshness, settings.set_cookie as u8).hash(&mut hasher);
        Self {
            enabled: settings.enabled,
            default_ttl,
            heuristic_freshness: settings.heuristic_freshness,
            set_cookie: settings.set_cookie,
            stale_if_error: settings.stale_if_error.map(|window| window.get()),
            leniency: NonZeroU32::new(hasher.finish() as u32).unwrap_or(NonZeroU32::MIN),
        }
    }
}
