//! The advice on capacity, against what caches of those sizes really do.

use ringcache_core::Limit;

use crate::rig::{CACHEABLE, Rig};

/// Skewed requests for 20,000 pages. Returns the hit ratio.
fn replay(rig: &Rig, requests: usize, size_of: impl Fn(usize) -> usize) -> f64 {
    let mut random = fastrand::Rng::with_seed(7);
    let is_a_hit = |_: &usize| {
        let page = 20_000f64.powf(random.f64()) as usize;
        let path = format!("/{page}");
        rig.hits(&path, 0) || rig.fill(&path, 200, CACHEABLE, size_of(page)).map(|()| false).unwrap()
    };
    (0..requests).filter(is_a_hit).count() as f64 / requests as f64
}

fn assert_close(rig_at: impl Fn(f64) -> Rig, size_of: fn(usize) -> usize, limit: Limit) {
    let rig = rig_at(1.0);
    replay(&rig, 20_000, size_of);
    let advice = rig.cache.advice();
    assert_eq!((advice.binding_limit, advice.curve.len()), (Some(limit), 5));
    for estimate in [advice.curve[0], advice.curve[4]] {
        let truth = replay(&rig_at(estimate.scale), 20_000, size_of);
        assert!((estimate.hit_ratio - truth).abs() < 0.03, "{estimate:?} against {truth}");
    }
}

#[test]
fn the_curve_is_close_to_the_truth_when_slots_bind() {
    assert_close(|scale| Rig::new(&format!("slotCount: {}", 400.0 * scale)), |_| 10, Limit::SlotCount);
}

#[test]
fn the_curve_is_close_to_the_truth_when_bytes_bind() {
    assert_close(|scale| Rig::new(&format!("capacity: {}Ki", 2048.0 * scale)), |page| page % 7 * 1500, Limit::Capacity);
}

#[test]
fn more_room_is_not_advised_for_misses_that_purges_cause() {
    let rig = Rig::new("{}");
    for _ in 0..100 {
        rig.fill("/a", 200, CACHEABLE, 10).unwrap();
        assert!(rig.hits("/a", 0));
        rig.invalidate("/a");
    }
    let advice = rig.cache.advice();
    assert_eq!(advice.binding_limit, None);
    assert_eq!(advice.curve.iter().map(|estimate| estimate.hit_ratio).collect::<Vec<_>>(), [0.5; 5]);
}
