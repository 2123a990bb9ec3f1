//! A map that remembers only the latest hashes put into it.

use std::collections::VecDeque;

use hashbrown::HashTable;

/// Holds 32 bits of each hash. A collision misleads eviction or coalescing for one key, and never mixes up responses.
#[derive(Debug)]
pub(crate) struct Recent<V> {
    order: VecDeque<u32>,
    /// The serial number of the front of `order`.
    oldest: u32,
    records: HashTable<Record<V>>,
}

#[derive(Debug)]
struct Record<V> {
    print: u32,
    serial: u32,
    value: V,
}

impl<V> Default for Recent<V> {
    fn default() -> Self {
        Self { order: VecDeque::new(), oldest: 0, records: HashTable::new() }
    }
}

fn spread(print: u32) -> u64 {
    u64::from(print) << 32 | u64::from(print)
}

impl<V> Recent<V> {
    pub(crate) fn len(&self) -> usize {
        self.records.len()
    }

    /// Also counts the places of removed records, which last until their turn comes.
    pub(crate) fn places(&self) -> usize {
        self.order.len()
    }

    pub(crate) fn get(&self, hash: u64) -> Option<&V> {
        let print = hash as u32;
        self.records.find(spread(print), |record| record.print == print).map(|record| &record.value)
    }

    pub(crate) fn insert(&mut self, hash: u64, value: V) {
        self.remove(hash);
        let (print, serial) = (hash as u32, self.oldest.wrapping_add(self.order.len() as u32));
        self.order.push_back(print);
        self.records.insert_unique(spread(print), Record { print, serial, value }, |record| spread(record.print));
    }

    pub(crate) fn remove(&mut self, hash: u64) -> bool {
        let print = hash as u32;
        self.records.find_entry(spread(print), |record| record.print == print).map(|found| found.remove()).is_ok()
    }

    /// Forgets the oldest until `places` are left.
    pub(crate) fn truncate(&mut self, places: usize) {
        while self.order.len() > places
            && let Some(print) = self.order.pop_front()
        {
            if let Ok(found) = self.records.find_entry(spread(print), |record| record.serial == self.oldest) {
                found.remove();
            }
            self.oldest = self.oldest.wrapping_add(1);
        }
        if self.order.len() < self.order.capacity() / 4 {
            self.order.shrink_to_fit();
            self.records.shrink_to_fit(|record| spread(record.print));
        }
    }
}
