//! A complete body, as segments that share their memory with every reader.

use std::any::Any;

use bytes::Bytes;
use http::HeaderMap;

use crate::budget::segment_cost;
use crate::hot_copy::{HotCopy, HotCopyRoom};
use crate::packed;

#[derive(Clone, Debug)]
pub struct StoredBody(Form);

/// Most bodies are one segment, which then needs no list.
#[derive(Clone, Debug)]
enum Form {
    Simple(Bytes),
    Listed(Box<Listed>),
}

/// Its own 80 bytes are not charged. Its list is, with the segments.
#[derive(Clone, Debug)]
struct Listed {
    segments: Box<[Bytes]>,
    length: u64,
    /// Packed.
    trailers: Option<Bytes>,
    hot_copy: HotCopy,
}

impl Default for StoredBody {
    fn default() -> Self {
        Self(Form::Simple(Bytes::new()))
    }
}

impl StoredBody {
    pub(crate) fn new(mut segments: Vec<Bytes>, trailers: Option<Bytes>) -> Self {
        if segments.len() <= 1 && trailers.is_none() {
            return Self(Form::Simple(segments.pop().unwrap_or_default()));
        }
        let length = segments.iter().map(|segment| segment.len() as u64).sum();
        Self(Form::Listed(Box::new(Listed {
            segments: segments.into(),
            length,
            trailers,
            hot_copy: HotCopy::default(),
        })))
    }

    pub fn segments(&self) -> &[Bytes] {
        match &self.0 {
            Form::Simple(segment) if segment.is_empty() => &[],
            Form::Simple(segment) => std::slice::from_ref(segment),
            Form::Listed(listed) => &listed.segments,
        }
    }

    pub fn length(&self) -> u64 {
        match &self.0 {
            Form::Simple(segment) => segment.len() as u64,
            Form::Listed(listed) => listed.length,
        }
    }

    pub fn has_trailers(&self) -> bool {
        self.packed_trailers().is_some()
    }

    pub fn trailers(&self) -> Option<HeaderMap> {
        let mut trailers = HeaderMap::new();
        packed::unpack(self.packed_trailers()?, &mut trailers);
        Some(trailers)
    }

    /// Counts a use that a hot copy would have made cheaper, and says whether it is time to make one. A body of one
    /// segment never gets any.
    pub fn earns_a_hot_copy(&self) -> bool {
        self.listed().is_some_and(|listed| listed.hot_copy.is_earned())
    }

    /// `room` is from [`Cache::reserve_hot_copy`](crate::Cache::reserve_hot_copy). Only the first copy is kept.
    pub fn set_hot_copy(&self, copy: impl Any + Send + Sync, room: HotCopyRoom) {
        if let Some(listed) = self.listed() {
            listed.hot_copy.set(copy, room);
        }
    }

    /// The hot copy, if it is a `T`.
    pub fn hot_copy<T: Any>(&self) -> Option<&T> {
        self.listed()?.hot_copy.get()
    }

    pub(crate) fn claim_hot_copy(&self) {
        self.listed().inspect(|listed| listed.hot_copy.claim());
    }

    pub(crate) fn cost(&self) -> usize {
        self.segments().iter().chain(self.packed_trailers()).map(|segment| segment_cost(segment.len())).sum()
    }

    fn packed_trailers(&self) -> Option<&Bytes> {
        self.listed()?.trailers.as_ref()
    }

    fn listed(&self) -> Option<&Listed> {
        if let Form::Listed(listed) = &self.0 { Some(listed) } else { None }
    }
}
