//! One part of the index: what is stored, in flight or known to be uncacheable for the URLs that hash to it.

use std::sync::Arc;

use hashbrown::HashTable;

use super::recent::Recent;
use crate::budget::Charge;
use crate::flight::Flight;
use crate::{Entry, Reason, Time};

pub(super) const MARKER_COST: usize = 64;

#[derive(Debug)]
pub(crate) struct Shard {
    entries: HashTable<Arc<Entry>>,
    flights: HashTable<Arc<Flight>>,
    markers: Recent<Marker>,
    marker_charge: Charge,
}

/// Says that a URL's responses are not being shared, so that requests for it need not wait for each other.
#[derive(Debug)]
pub(super) struct Marker {
    pub reason: Reason,
    pub until: Time,
}

impl Shard {
    pub(super) fn new(marker_charge: Charge) -> Self {
        Self { entries: HashTable::new(), flights: HashTable::new(), markers: Recent::default(), marker_charge }
    }

    /// The entries of a URL in all its contexts and variants, and of any URL with the same hash.
    pub(crate) fn entries(&self, hash: u64) -> impl Iterator<Item = &Arc<Entry>> {
        self.entries.iter_hash(hash).filter(move |entry| entry.hash == hash)
    }

    pub(super) fn all_entries(&self) -> impl Iterator<Item = &Arc<Entry>> {
        self.entries.iter()
    }

    pub(super) fn add_entry(&mut self, entry: Arc<Entry>) {
        self.entries.insert_unique(entry.hash, entry, |entry| entry.hash);
    }

    pub(super) fn remove_entry(&mut self, entry: &Arc<Entry>) -> bool {
        remove(&mut self.entries, entry, |entry| entry.hash)
    }

    pub(crate) fn flights(&self, hash: u64) -> impl Iterator<Item = &Arc<Flight>> {
        self.flights.iter_hash(hash).filter(move |flight| flight.hash == hash)
    }

    pub(crate) fn all_flights(&self) -> impl Iterator<Item = &Arc<Flight>> {
        self.flights.iter()
    }

    pub(crate) fn add_flight(&mut self, flight: Arc<Flight>) {
        self.flights.insert_unique(flight.hash, flight, |flight| flight.hash);
    }

    pub(crate) fn remove_flight(&mut self, flight: &Arc<Flight>) {
        remove(&mut self.flights, flight, |flight| flight.hash);
    }

    /// The fetch goes on for the clients that it has, but takes no others and is not stored.
    pub(crate) fn invalidate_flight(&mut self, flight: &Arc<Flight>) {
        flight.invalidate();
        self.remove_flight(flight);
    }

    /// The reason of the marker that is still in force at `time`.
    pub(crate) fn marker(&self, hash: u64, time: Time) -> Option<Reason> {
        self.markers.get(hash).filter(|marker| time < marker.until).map(|marker| marker.reason)
    }

    pub(crate) fn marker_count(&self) -> usize {
        self.markers.len()
    }

    pub(super) fn add_marker(&mut self, hash: u64, marker: Marker, charge: Charge) {
        self.marker_charge.absorb(charge);
        self.markers.insert(hash, marker);
    }

    pub(super) fn remove_marker(&mut self, hash: u64) {
        self.markers.remove(hash);
    }

    pub(super) fn limit_markers(&mut self, limit: usize) {
        self.markers.truncate(limit);
        self.marker_charge.shrink_to(self.markers.places() * MARKER_COST);
    }
}

/// Also shrinks the table, as the budget pays only for a table in proportion to its content.
fn remove<T>(table: &mut HashTable<Arc<T>>, item: &Arc<T>, hash: impl Fn(&Arc<T>) -> u64) -> bool {
    let removed = table.find_entry(hash(item), |other| Arc::ptr_eq(other, item)).map(|found| found.remove()).is_ok();
    if table.capacity() > 16 && table.len() < table.capacity() / 4 {
        table.shrink_to(2 * table.len(), hash);
    }
    removed
}
