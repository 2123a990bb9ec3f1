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

/// Which labels an entry has, so that the many with none are not searched for them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Labelling {
    has_tags: bool,
    query: Query,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Query {
    None,
    Labelled,
    /// No rule invalidates by path, so the index is not worth its memory.
    Unlabelled,
}

impl Labelling {
    pub(crate) fn new(key: &[u8], fields: &[u8], index_queries: bool) -> Self {
        let query = match split_key(key).1.contains(&b'?') {
            false => Query::None,
            true if index_queries => Query::Labelled,
            true => Query::Unlabelled,
        };
        Self { has_tags: tags(fields).next().is_some(), query }
    }

    pub(crate) fn labels<'a>(self, key: &'a [u8], fields: &'a [u8]) -> impl Iterator<Item = Label<'a>> {
        let queries = (self.query == Query::Labelled).then(|| {
            let (host, target) = split_key(key);
            Label::Queries { host, path: split_once(target, b'?').0 }
        });
        tags(if self.has_tags { fields } else { &[] }).map(Label::Tag).chain(queries)
    }
}

/// `fields` are packed. `Surrogate-Key` separates its tags with spaces and `Cache-Tag` with commas; either will do here.
fn tags(fields: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = packed::uncommon_values(fields, &["surrogate-key", "cache-tag"]);
    lines.flat_map(|line| line.split(|byte| b" \t,".contains(byte))).filter(|tag| !tag.is_empty())
}

/// By the label's hash and then the entry's address, so that one entry is removed quickly however many share its label.
#[derive(Debug, Default)]
pub(super) struct LabelIndex {
    hasher: RandomState,
    entries: BTreeMap<(u64, usize), Arc<Entry>>,
    /// Entries with a query that only a search can find.
    pub unlabelled_queries: usize,
}

impl LabelIndex {
    pub(super) fn insert(&mut self, entry: &Arc<Entry>) {
        self.unlabelled_queries += usize::from(entry.labelling.query == Query::Unlabelled);
        for label in entry.labels() {
            self.entries.insert((self.hasher.hash_one(label), Arc::as_ptr(entry).addr()), entry.clone());
        }
    }

    pub(super) fn remove(&mut self, entry: &Entry) {
        self.unlabelled_queries -= usize::from(entry.labelling.query == Query::Unlabelled);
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
