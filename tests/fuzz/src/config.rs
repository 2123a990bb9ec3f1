//! Config files.

use ringcache_config::Config;

use crate::exchange::{Head, Setup, finds, heads};

/// A file. Its settings are also put to work on one request.
pub fn what_parses_survives_a_round_trip(input: &[u8]) -> Option<()> {
    let explained = |error: &ringcache_config::ConfigError| assert!(!error.to_string().is_empty());
    let settings = Config::parse(input).inspect_err(explained).ok()?.settings;
    let text = serde_json::to_string(&settings).unwrap();
    let again = Config::parse(text.as_bytes()).unwrap_or_else(|error| panic!("{text}: {error}"));
    assert_eq!(again.settings, settings, "{text}");

    let (setup, [request]) = (Setup::new(settings), heads(b"/a/b?utm_x=1&c\ncookie: lang=de\nx-tenant: a"));
    let request = setup.cacheable_get(&request)?;
    assert!(finds(&setup.store(&request, &Head::cacheable())?, &request));
    Some(())
}
