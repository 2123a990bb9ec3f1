//! Fuzz targets for the parsers of ringcache. Each panics on an input that breaks its promise.

#![cfg_attr(feature = "libfuzzer", no_main)]

mod admission;
mod caching;
mod config;
mod exchange;
mod fleet;
mod framing;
mod urls;

// The sidecar and the controller are binaries, so their modules are compiled in again. The targets use only part of them.
#[allow(dead_code, unused_imports)]
#[path = "../../../sidecar/src/http1/mod.rs"]
mod http1;
#[allow(dead_code, unused_imports)]
#[path = "../../../controller/src/inject/mod.rs"]
mod inject;
#[allow(dead_code)]
#[path = "../../../sidecar/src/limits.rs"]
mod limits;
#[allow(dead_code)]
#[path = "../../../sidecar/src/fleet/message.rs"]
mod message;
#[path = "../../../controller/src/names.rs"]
mod names;
#[allow(clippy::duplicate_mod)]
#[path = "../../../sidecar/src/http1/tests/oracle.rs"]
mod oracle;
#[allow(dead_code, unused_imports)]
#[path = "../../../controller/src/policy/mod.rs"]
mod policy;
#[path = "../../../controller/src/quantity.rs"]
mod quantity;

use std::sync::LazyLock;

/// Gives `None` for an input that does not get as far as the promise.
type Target = fn(&[u8]) -> Option<()>;

static TARGET: LazyLock<Target> = LazyLock::new(|| match std::env::var("FUZZ_TARGET").as_deref() {
    Ok("admission") => admission::injecting_twice_changes_nothing,
    Ok("cache-control") => caching::a_ban_always_holds,
    Ok("config") => config::what_parses_survives_a_round_trip,
    Ok("fleet-entry") => fleet::an_entry_is_adopted_only_where_it_would_be_a_hit,
    Ok("fleet-message") => fleet::other_pods_purge_what_the_writer_purged,
    Ok("http1-request") => framing::requests_end_where_hyper_ends_them,
    Ok("http1-response") => framing::a_response_ends_where_hyper_ends_it,
    Ok("keys") => urls::only_what_the_app_sees_as_equal_shares_an_entry,
    Ok("purge") => urls::a_purge_removes_its_url_and_spares_other_hosts,
    Ok("range") => caching::a_part_lies_within_the_body,
    Ok("vary") => caching::a_request_matches_its_own_variant,
    other => panic!("FUZZ_TARGET is {other:?}; set it to the name of a directory in tests/fuzz/seeds"),
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    TARGET(input);
});

#[cfg(not(feature = "libfuzzer"))]
fn main() -> std::process::ExitCode {
    eprintln!("ringcache-fuzz: built without libFuzzer; use tests/fuzz/run");
    std::process::ExitCode::FAILURE
}
