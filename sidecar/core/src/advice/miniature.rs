//! A cache that holds only the sizes of the sampled entries, and evicts as the rings do.

use std::collections::VecDeque;

use hashbrown::HashTable;
use ringcache_config::Eviction;

use crate::Time;
use crate::entry::MAX_USES;
use crate::store::{Recent, SMALL_SHARE};

const SMALL: usize = 0;
const MAIN: usize = 1;

#[derive(Clone, Copy, Debug)]
pub(super) struct Item {
    pub print: u32,
    pub cost: u32,
    pub expires: Time,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Room {
    pub bytes: usize,
    pub slots: usize,
    pub eviction: Eviction,
}

impl Room {
    pub(super) fn scaled(self, factor: f64) -> Self {
        let scale = |amount: usize| (amount as f64 * factor).round() as usize;
        Self { bytes: scale(self.bytes), slots: scale(self.slots), ..self }
    }
}

#[derive(Debug, Default)]
pub(super) struct Miniature {
    /// With the number of uses.
    items: HashTable<(Item, u8)>,
    rings: [VecDeque<u32>; 2],
    bytes: [usize; 2],
    ghosts: Recent<()>,
}

/// Sampled prints are all small numbers, and tables also need their highest bits to differ.
fn spread(print: u32) -> u64 {
    u64::from(print).wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Miniature {
    pub(super) fn len(&self) -> usize {
        self.items.len()
    }

    /// Returns whether it was a hit. `disturb` is told of each item that loses a use or its place.
    pub(super) fn visit(&mut self, item: Item, now: Time, room: Room, disturb: &impl Fn(u32)) -> bool {
        if let Some((held, uses)) = self.find(item.print) {
            let is_fresh = now < held.expires;
            *uses = MAX_USES.min(*uses + 1);
            held.expires = if is_fresh { held.expires } else { item.expires };
            return is_fresh;
        }
        let to_main = room.eviction == Eviction::Fifo || self.ghosts.remove(spread(item.print));
        self.items.insert_unique(spread(item.print), (item, 0), |(item, _)| spread(item.print));
        self.push(usize::from(to_main), item);
        self.fit(room, disturb);
        false
    }

    /// Whether another hit would change nothing.
    pub(super) fn is_settled(&mut self, print: u32) -> bool {
        self.find(print).is_some_and(|(_, uses)| *uses == MAX_USES)
    }

    pub(super) fn set_expiry(&mut self, print: u32, expires: Time) {
        self.find(print).into_iter().for_each(|(item, _)| item.expires = expires);
    }

    pub(super) fn keep_prints_up_to(&mut self, highest: u32) {
        self.bytes = [0; 2];
        for (ring, prints) in std::mem::take(&mut self.rings).into_iter().enumerate() {
            for print in prints.into_iter().filter(|&print| print <= highest) {
                self.find(print).map(|(item, _)| *item).into_iter().for_each(|item| self.push(ring, item));
            }
        }
        self.items.retain(|(item, _)| item.print <= highest);
    }

    pub(super) fn fit(&mut self, room: Room, disturb: &impl Fn(u32)) {
        loop {
            let [small, main] = match self.bytes {
                _ if self.len() > room.slots => self.rings.each_ref().map(VecDeque::len),
                [small, main] if small + main > room.bytes => self.bytes,
                _ => return self.ghosts.truncate(self.len()),
            };
            let is_fifo = room.eviction == Eviction::Fifo;
            let ring = if small > (small + main) / SMALL_SHARE || (is_fifo && small > 0) { SMALL } else { MAIN };
            let Some(print) = self.rings[ring].pop_front() else { return };
            let Ok(mut found) = self.items.find_entry(spread(print), |(item, _)| item.print == print) else { return };
            let (item, uses) = *found.get();
            self.bytes[ring] -= item.cost as usize;
            disturb(print);
            if uses > 0 && !is_fifo {
                found.get_mut().1 = if ring == SMALL { 0 } else { uses - 1 };
                self.push(MAIN, item);
            } else {
                found.remove();
                if ring == SMALL {
                    self.ghosts.insert(spread(print), ());
                }
            }
        }
    }

    fn find(&mut self, print: u32) -> Option<&mut (Item, u8)> {
        self.items.find_mut(spread(print), |(item, _)| item.print == print)
    }

    fn push(&mut self, ring: usize, item: Item) {
        self.rings[ring].push_back(item.print);
        self.bytes[ring] += item.cost as usize;
    }
}
