//! A count of things under way, against a limit that may change at any time.

use std::sync::Arc;

/// The count is that of the references to it.
#[derive(Default)]
pub struct Gauge(Arc<()>);

/// Counted until it is dropped.
pub struct Place(#[expect(dead_code, reason = "it is only counted")] Arc<()>);

impl Gauge {
    pub fn enter(&self, limit: usize) -> Option<Place> {
        Some(Place(self.0.clone())).filter(|_| self.count() <= limit)
    }

    pub fn count(&self) -> usize {
        Arc::strong_count(&self.0) - 1
    }
}
