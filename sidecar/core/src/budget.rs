//! One count of all the bytes that the cache holds.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use bytes::Bytes;

#[derive(Debug, Default)]
pub(crate) struct Budget {
    capacity: AtomicUsize,
    used: AtomicUsize,
}

impl Budget {
    pub(crate) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    pub(crate) fn set_capacity(&self, bytes: usize) {
        self.capacity.store(bytes, Relaxed);
    }

    pub(crate) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub(crate) fn try_charge(self: &Arc<Self>, bytes: usize) -> Option<Charge> {
        let capacity = self.capacity();
        let charged =
            self.used.fetch_update(Relaxed, Relaxed, |used| used.checked_add(bytes).filter(|&n| n <= capacity));
        charged.ok().map(|_| Charge { budget: self.clone(), bytes })
    }

    pub(crate) fn empty_charge(self: &Arc<Self>) -> Charge {
        Charge { budget: self.clone(), bytes: 0 }
    }
}

/// Bytes counted against the budget until this is dropped.
#[derive(Debug)]
pub(crate) struct Charge {
    budget: Arc<Budget>,
    bytes: usize,
}

impl Charge {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn absorb(&mut self, mut other: Self) {
        self.bytes += std::mem::take(&mut other.bytes);
    }

    /// Moves up to `bytes` into a charge of their own.
    pub(crate) fn split(&mut self, bytes: usize) -> Self {
        let bytes = bytes.min(self.bytes);
        self.bytes -= bytes;
        Self { budget: self.budget.clone(), bytes }
    }

    pub(crate) fn shrink_to(&mut self, bytes: usize) {
        drop(self.split(self.bytes.saturating_sub(bytes)));
    }

    /// Ties this charge, of the data's [`segment_cost`], to the data. It is released with the last clone or slice,
    /// wherever that has gone.
    pub(crate) fn into_segment(mut self, data: Box<[u8]>) -> Bytes {
        debug_assert_eq!(self.bytes, segment_cost(data.len()));
        self.bytes = 0;
        Bytes::from_owner(Segment { data, budget: self.budget.clone() })
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.budget.used.fetch_sub(self.bytes, Relaxed);
        }
    }
}

struct Segment {
    data: Box<[u8]>,
    budget: Arc<Budget>,
}

impl Drop for Segment {
    fn drop(&mut self) {
        self.budget.used.fetch_sub(segment_cost(self.data.len()), Relaxed);
    }
}

impl AsRef<[u8]> for Segment {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}

/// What an allocation of `bytes` really takes: allocators round up to one of four sizes per doubling.
pub(crate) const fn allocation_cost(bytes: usize) -> usize {
    let step = if bytes <= 128 { 16 } else { 1 << ((bytes - 1).ilog2() - 2) };
    bytes.next_multiple_of(step)
}

/// What a segment of `bytes` takes: the data, its reference-counted owner, and a place in a list.
pub(crate) const fn segment_cost(bytes: usize) -> usize {
    allocation_cost(bytes) + allocation_cost(size_of::<Segment>() + size_of::<usize>()) + size_of::<Bytes>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_segment_is_charged_until_its_last_slice_is_dropped() {
        let budget = Arc::new(Budget::default());
        budget.set_capacity(100);
        let segment = budget.try_charge(segment_cost(5)).unwrap().into_segment(Box::from(*b"hello"));
        let slice = segment.slice(1..2);
        drop(segment);
        assert!(budget.try_charge(41).is_none());
        drop(slice);
        assert_eq!(budget.used(), 0);
    }

    #[test]
    fn costs_follow_size_classes() {
        assert_eq!([1, 128, 129, 1024, 1025, 65_537].map(allocation_cost), [16, 128, 160, 1024, 1280, 81_920]);
    }
}
