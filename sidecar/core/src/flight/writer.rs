//! The app's side of a fetch, from the head of the response to the end of its body.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::HeaderMap;

use super::log::End;
use super::{AppHead, Fetch, Stage};
use crate::budget::{Charge, segment_cost};
use crate::{Entry, Reason, Request, StoredBody, Time, packed};

/// A complete body whose segments are on average smaller than this is copied into fewer.
const SMALL_SEGMENT: usize = 8 * 1024;
pub(super) const COMPACT_SEGMENT: usize = 64 * 1024;

/// Takes the body of a shared response. If it is dropped unfinished, every reader gets an error and nothing is stored.
#[derive(Debug)]
pub struct Writer {
    fetch: Fetch,
    request: Arc<Request>,
    entry: Arc<Entry>,
    stated_length: Option<u64>,
    written: u64,
    received: Time,
    /// Room set aside for the rest of the body; `None` once the body is not kept.
    reserved: Option<Charge>,
}

impl Writer {
    pub(super) fn new(fetch: Fetch, request: Arc<Request>, entry: Arc<Entry>, head: &AppHead) -> Self {
        let reserved = Some(fetch.store.budget.empty_charge());
        let mut writer =
            Self { fetch, request, entry, stated_length: head.length, written: 0, received: head.received, reserved };
        if let Some(length) = head.length {
            let store = &writer.fetch.store;
            let bytes = usize::try_from(length).ok().filter(|&bytes| bytes <= store.limits.entry_bytes.load(Relaxed));
            match bytes.map(|bytes| store.reserve_for_body(bytes + segment_cost(0), length)) {
                Some(Some(charge)) => writer.reserved = Some(charge),
                Some(None) => writer.stop_keeping(Reason::CacheFull),
                None => writer.stop_keeping(Reason::TooLarge),
            }
        }
        writer.fetch.flight.publish(Stage::Shared(writer.entry.clone(), head.length));
        writer
    }

    pub fn fetch(&self) -> &Fetch {
        &self.fetch
    }

    /// It has its body once [`Self::finish`] has kept one.
    pub fn entry(&self) -> &Arc<Entry> {
        &self.entry
    }

    /// Whether the body is still on its way into the store, and so worth fetching even if nobody reads it.
    pub fn will_store(&self) -> bool {
        self.reserved.is_some() && !self.fetch.flight.is_invalidated()
    }

    /// Whether the body will neither be stored nor read.
    pub fn is_pointless(&self) -> bool {
        !self.will_store() && !self.fetch.flight.state().log.has_readers()
    }

    /// Ready when more may be appended. Only a body that is not kept ever waits for its readers.
    pub fn poll_room(&self, context: &Context<'_>) -> Poll<()> {
        self.fetch.flight.state().log.poll_room(context)
    }

    /// To be called at intervals while there is no room. A reader that is repeatedly found holding up another is cut off.
    pub fn strike_laggards(&self) {
        self.fetch.flight.state().log.strike_laggards();
    }

    pub fn append(&mut self, data: Bytes) {
        if let Some(segment) = self.take_in(data) {
            let mut state = self.fetch.flight.state();
            state.shunned = false;
            state.log.append(segment);
        }
    }

    /// Ends the body with `last`. The entry is stored before readers get those bytes, so a client that has seen the
    /// whole of a body of stated length finds it in the cache.
    pub fn finish(mut self, last: Bytes, trailers: Option<HeaderMap>) {
        let last = self.take_in(last);
        if self.stated_length.is_some_and(|length| length != self.written) {
            return;
        }
        if self.will_store()
            && let Some(body) = self.stored_body(last.as_ref(), trailers.as_ref())
        {
            // An invalidation that came meanwhile costs the readers nothing.
            let _ = self.fetch.store(&self.request, &self.entry, body);
        }
        let mut state = self.fetch.flight.state();
        if let Some(last) = last {
            state.log.append(last);
        }
        state.log.close(End::Complete { trailers: trailers.map(Box::new) });
    }

    /// Copies `data` into a charged segment of its own size, as it may be a sliver of a large read buffer. A body that
    /// is not kept passes through in those buffers, as it would with no cache.
    fn take_in(&mut self, data: Bytes) -> Option<Bytes> {
        if data.is_empty() {
            return None;
        }
        self.written += data.len() as u64;
        Some(match self.charge(segment_cost(data.len())) {
            Some(charge) => charge.into_segment(data[..].into()),
            None => data,
        })
    }

    fn charge(&mut self, cost: usize) -> Option<Charge> {
        let (store, reserved) = (&self.fetch.store, self.reserved.as_mut()?);
        let more = match (cost.saturating_sub(reserved.bytes()), self.stated_length) {
            (_, None) if self.written > store.limits.entry_bytes.load(Relaxed) as u64 => Err(Reason::TooLarge),
            (0, _) => return Some(reserved.split(cost)),
            // Only rounding and bookkeeping are missing from what was granted at the start.
            (missing, Some(_)) => store.reserve(missing).ok_or(Reason::CacheFull),
            (missing, None) => store.reserve_for_body(missing, self.written).ok_or(Reason::CacheFull),
        };
        match more {
            Ok(more) => {
                reserved.absorb(more);
                Some(reserved.split(cost))
            }
            Err(reason) => {
                self.stop_keeping(reason);
                None
            }
        }
    }

    fn stop_keeping(&mut self, reason: Reason) {
        self.reserved = None;
        self.fetch.give_up_storing(reason, self.received);
        self.fetch.flight.state().log.stop_keeping(reason);
    }

    fn stored_body(&self, last: Option<&Bytes>, trailers: Option<&HeaderMap>) -> Option<StoredBody> {
        let segments: Vec<_> = self.fetch.flight.state().log.segments().chain(last).cloned().collect();
        let scattered = segments.len() > 1 && self.written < (segments.len() * SMALL_SEGMENT) as u64;
        let segments = scattered.then(|| self.compact(&segments)).flatten().unwrap_or(segments);
        let trailers = match trailers {
            Some(trailers) => {
                let mut packed = Vec::new();
                packed::pack(trailers.iter(), &mut packed);
                Some(self.fetch.store.reserve(segment_cost(packed.len()))?.into_segment(packed.into()))
            }
            None => None,
        };
        Some(StoredBody::new(segments, trailers))
    }

    /// `None` if there is no room for the copy. Current readers keep the old segments until they are done.
    fn compact(&self, segments: &[Bytes]) -> Option<Vec<Bytes>> {
        let mut pieces = segments.iter().map(|segment| &segment[..]);
        let mut piece: &[u8] = &[];
        let length = self.written as usize;
        let sizes = (0..length).step_by(COMPACT_SEGMENT).map(|start| COMPACT_SEGMENT.min(length - start));
        let mut charge = self.fetch.store.reserve_for_body(sizes.clone().map(segment_cost).sum(), self.written)?;
        sizes
            .map(|size| {
                let mut data = Vec::with_capacity(size);
                while data.len() < size {
                    if piece.is_empty() {
                        piece = pieces.next()?;
                    }
                    data.extend_from_slice(piece.split_off(..piece.len().min(size - data.len()))?);
                }
                Some(charge.split(segment_cost(size)).into_segment(data.into()))
            })
            .collect()
    }
}
