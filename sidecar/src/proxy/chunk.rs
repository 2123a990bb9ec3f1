//! A part of a body, as a connection is given it.

use std::io::IoSlice;
use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, Bytes};
use ringcache_core::{Entry, StoredBody};

use crate::memory_file::MemoryFile;

pub enum Chunk {
    Bytes(Bytes),
    /// Many segments at once, so that they leave in one write.
    Stored(Run),
}

pub struct Run {
    entry: Arc<Entry>,
    segment: usize,
    /// Into that segment.
    offset: usize,
    remaining: usize,
    /// In the whole body.
    end: u64,
}

impl Chunk {
    /// The file with a copy of its body, if there is one, and its offset there.
    pub fn in_file(&self) -> Option<(&MemoryFile, u64)> {
        let Self::Stored(run) = self else { return None };
        Some((run.entry.body()?.hot_copy()?, run.end - run.remaining as u64))
    }
}

impl Run {
    /// `range` of the body, which starts `offset` after the start of `segment`.
    pub fn new(entry: Arc<Entry>, segment: usize, offset: usize, range: Range<u64>) -> Self {
        let mut run = Self { entry, segment, offset, remaining: (range.end - range.start) as usize, end: range.end };
        run.skip_finished_segments();
        run
    }

    /// Where it starts, in the form that [`Self::new`] takes.
    pub fn start(&self) -> (usize, usize) {
        (self.segment, self.offset)
    }

    /// As much of it as lies in one segment, without the hold on the others.
    pub fn first_segment(&self) -> Bytes {
        self.segments()
            .iter()
            .zip(self.slices())
            .next()
            .map(|(segment, slice)| segment.slice_ref(slice))
            .unwrap_or_default()
    }

    fn slices(&self) -> impl Iterator<Item = &[u8]> {
        let (mut offset, mut remaining) = (self.offset, self.remaining);
        self.segments().iter().map_while(move |segment| {
            let rest = segment.get(std::mem::take(&mut offset)..)?;
            let slice = &rest[..rest.len().min(remaining)];
            remaining -= slice.len();
            (!slice.is_empty()).then_some(slice)
        })
    }

    fn segments(&self) -> &[Bytes] {
        self.entry.body().map(StoredBody::segments).and_then(|all| all.get(self.segment..)).unwrap_or_default()
    }

    fn skip_finished_segments(&mut self) {
        while let Some(length) = self.segments().first().map(Bytes::len).filter(|&length| length <= self.offset) {
            (self.segment, self.offset) = (self.segment + 1, self.offset - length);
        }
    }
}

impl Buf for Chunk {
    fn remaining(&self) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.len(),
            Self::Stored(run) => run.remaining,
        }
    }

    fn chunk(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Stored(run) => run.slices().next().unwrap_or_default(),
        }
    }

    /// It may stop short of its end only because `places` is full, or what follows would be written in its place.
    fn chunks_vectored<'a>(&'a self, places: &mut [IoSlice<'a>]) -> usize {
        match self {
            Self::Bytes(bytes) => bytes.chunks_vectored(places),
            Self::Stored(run) => {
                places.iter_mut().zip(run.slices()).map(|(place, slice)| *place = IoSlice::new(slice)).count()
            }
        }
    }

    fn advance(&mut self, count: usize) {
        match self {
            Self::Bytes(bytes) => bytes.advance(count),
            Self::Stored(run) => {
                (run.offset, run.remaining) = (run.offset + count, run.remaining - count);
                run.skip_finished_segments();
            }
        }
    }
}
