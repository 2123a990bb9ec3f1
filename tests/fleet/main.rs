//! Several `ringcache` processes as one cache, through a real Redis or Valkey server.

mod access;
mod chaos;
mod invalidation;
mod leases;
mod outages;
mod pods;
mod shared_tier;
mod topologies;

use ringcache_harness::Launch;

fn ringcache() -> Launch {
    Launch::new(env!("CARGO_BIN_EXE_ringcache"))
}
