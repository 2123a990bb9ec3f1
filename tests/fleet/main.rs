//! Several `ringcache` processes as one cache, through a real Redis or Valkey server.

mod sniffer;

use ringcache_harness::Launch;

fn ringcache() -> Launch {
    Launch::new(env!("CARGO_BIN_EXE_ringcache"))
}
