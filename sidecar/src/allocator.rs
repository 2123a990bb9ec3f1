//! jemalloc, set up so that resident memory follows what the cache holds.

#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

/// By default freed pages stay resident for ten seconds, which a pod's memory limit would have to cover, and an idle
/// process returns none at all. One arena lets any thread reuse what another freed. `docs/performance.md` has the gain.
/// Each request takes several KiB for a moment, so by default the threads' own caches would be swept every few requests.
const OPTIONS: &[u8] = if cfg!(all(target_os = "linux", target_env = "gnu")) {
    b"narenas:1,dirty_decay_ms:250,tcache_gc_incr_bytes:1048576,background_thread:true\0"
} else {
    b"narenas:1,dirty_decay_ms:250,tcache_gc_incr_bytes:1048576\0"
};

// SAFETY: jemalloc declares this symbol as a weak `const char *` for programs to define, and only reads it. A reference
// to a byte has that layout, and this one points at a static string that ends in NUL.
#[expect(unsafe_code, reason = "jemalloc takes its options from a symbol")]
#[unsafe(export_name = "_rjem_malloc_conf")]
static MALLOC_CONF: &u8 = &OPTIONS[0];

/// Where huge pages are the default, one live byte would keep two megabytes resident.
pub fn avoid_huge_pages() {
    #[cfg(target_os = "linux")]
    let _ = nix::sys::prctl::set_thp_disable(true);
}
