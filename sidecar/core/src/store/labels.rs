//! Finding entries by something that many share: a tag, or the path of a URL that has a query.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use crate::key::split_key;
use crate::protocol::fields::split_once;
use crate::{Entry, packed};

/// One label's share of the index, whose nodes may be half empty.
pub(crate) const LABEL_COST: usize = 56;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Label<'a> {
    Tag(&'a [u8]),
    Queries { host: &'a [u8], path: &'a [u8] },
}

/// `fields` are packed. `Surrogate-Key` separates its tags with spaces and `Cache-Tag` with commas; either will do here.
pub(crate) fn labels<'a>(key: &'a [u8], fields: &'a [u8]) -> impl Iterator<Item = Label<'a>> {
    let lines = packed::uncommon_values(fields, &["surrogate-key", "cache-tag"]);
    let tags = lines.flat_map(|line| line.split(|byte| b" \t,".contains(byte))).filter(|tag| !tag.is_empty());
    let (host, target) = split_key(key);
    let (path, query) = split_once(target, b'?');
    tags.map(Label::Tag).chain(query.map(|_| Label::Queries { host, path }))
}

/// By the label's hash and then the entry's address, so that one entry is removed quickly however many share its label.
#[derive(Debug, Default)]
pub(super) struct LabelIndex {
    hasher: RandomState,
    entries: BTreeMap<(u64, usize), Arc<Entry>>,
}

impl LabelIndex {
    pub(super) fn insert(&mut self, entry: &Arc<Entry>) {
        for label in entry.labels() {
            self.entries.insert((self.hasher.hash_one(label), Arc::as_ptr(entry).addr()), entry.clone());
        }
    }

    pub(super) fn remove(&mut self, entry: &Entry) {
        for label in entry.labels() {
            self.entries.remove(&(self.hasher.hash_one(label), std::ptr::from_ref(entry).addr()));
        }
    }

    /// Up to `count` entries that may have `label`, starting at the address `from`.
    pub(super) fn find(&self, label: Label<'_>, from: usize, count: usize) -> Vec<Arc<Entry>> {
        let hash = self.hasher.hash_one(label);
        self.entries.range((hash, from)..=(hash, usize::MAX)).take(count).map(|(_, entry)| entry.clone()).collect()
    }
}
