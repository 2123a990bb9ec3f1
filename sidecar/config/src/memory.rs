//! How much memory a sidecar needs for a capacity. The controller sizes containers by it, and sidecars clamp by it.

/// For the program, its connections and their buffers.
const BASE: u64 = 64 << 20;
/// What the cache's content takes, in percent, counting pages that the allocator has freed or only partly used.
const PERCENT: u64 = 115;

/// The memory limit under which `capacity` is safe.
pub fn memory_for(capacity: u64) -> u64 {
    capacity.saturating_mul(PERCENT).div_ceil(100).saturating_add(BASE)
}

/// The largest capacity that is safe under a memory limit. A small limit still leaves a quarter for the cache.
pub fn capacity_within(limit: u64) -> u64 {
    (limit.saturating_sub(BASE).saturating_mul(100) / PERCENT).max(limit / 4)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_container_sized_for_a_capacity_does_not_clamp_it() {
        for capacity in [64 << 10, 1_000_003, 64 << 20, 1 << 40] {
            assert!(capacity_within(memory_for(capacity)) >= capacity);
        }
        assert_eq!(capacity_within(memory_for(64 << 20)), 64 << 20);
        assert_eq!(capacity_within(32 << 20), 8 << 20);
    }
}
