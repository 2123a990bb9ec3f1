//! The tags that have been purged during a fetch, whose own tags are not known until its head arrives.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use crate::store::Label;

const WORDS: usize = 32;

/// A Bloom filter, so that no number of purges makes it grow. A false match only keeps one response from being stored.
#[derive(Clone, Debug, Default)]
pub(crate) struct PurgedTags([u64; WORDS]);

impl PurgedTags {
    pub(crate) fn insert(&mut self, tag: Label<'_>) {
        places(tag).into_iter().for_each(|(word, bit)| self.0[word] |= bit);
    }

    pub(super) fn add_all(&mut self, other: &Self) {
        self.0.iter_mut().zip(other.0).for_each(|(word, other)| *word |= other);
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0 == [0; WORDS]
    }

    pub(super) fn has_any<'a>(&self, mut labels: impl Iterator<Item = Label<'a>>) -> bool {
        !self.is_empty()
            && labels.any(|label| {
                matches!(label, Label::Tag(_)) && places(label).iter().all(|&(word, bit)| self.0[word] & bit != 0)
            })
    }
}

fn places(tag: Label<'_>) -> [(usize, u64); 3] {
    let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(tag);
    [0, 16, 32].map(|shift| ((hash >> (shift + 6)) as usize % WORDS, 1 << ((hash >> shift) % 64)))
}
