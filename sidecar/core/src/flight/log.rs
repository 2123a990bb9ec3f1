//! A body as it arrives: an append-only list of segments, with a cursor for each reader and an explicit end.

use std::collections::VecDeque;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use http::HeaderMap;
use slab::Slab;

use super::{BodyError, Piece};
use crate::Reason;

/// A body that is not kept is read from the app only while less than this is waiting for its slowest reader.
const WINDOW_BYTES: usize = 16 * 1024;
const WINDOW_SEGMENTS: usize = 8;
/// How many times a reader may be found holding up another before it is cut off.
const MAX_STRIKES: u8 = 10;

#[derive(Debug, Default)]
pub(super) struct Log {
    segments: VecDeque<Segment>,
    /// The number of the front segment.
    first: usize,
    buffered: usize,
    /// How many cursors are past the last segment.
    caught_up: usize,
    /// Why segments are dropped as soon as every reader has them.
    unkept: Option<Reason>,
    end: Option<End>,
    cursors: Slab<Cursor>,
    /// How many of the cursors have been cut off.
    cut: usize,
    writer: Option<Waker>,
}

#[derive(Debug)]
struct Segment {
    data: Bytes,
    /// How many cursors will read this next.
    cursors: usize,
}

#[derive(Debug)]
struct Cursor {
    /// `None` once cut off.
    next: Option<usize>,
    strikes: u8,
    waker: Option<Waker>,
}

#[derive(Debug)]
pub(super) enum End {
    Complete { trailers: Option<Box<HeaderMap>> },
    Failed,
}

impl Log {
    /// Whether a new reader would get the body from its first byte to a proper end.
    pub(super) fn is_whole(&self) -> bool {
        self.unkept.is_none() && !matches!(self.end, Some(End::Failed))
    }

    pub(super) fn unkept(&self) -> Option<Reason> {
        self.unkept
    }

    pub(super) fn cursors(&self) -> usize {
        self.cursors.len()
    }

    pub(super) fn has_readers(&self) -> bool {
        self.cursors.len() > self.cut
    }

    pub(super) fn segments(&self) -> impl Iterator<Item = &Bytes> {
        self.segments.iter().map(|segment| &segment.data)
    }

    pub(super) fn add_cursor(&mut self) -> usize {
        *self.cursors_at(self.first) += 1;
        self.cursors.insert(Cursor { next: Some(self.first), strikes: 0, waker: None })
    }

    pub(super) fn remove_cursor(&mut self, cursor: usize) {
        match self.cursors.remove(cursor).next {
            Some(next) => *self.cursors_at(next) -= 1,
            None => self.cut -= 1,
        }
        self.trim();
        if !self.has_readers() {
            wake(&mut self.writer);
        }
    }

    pub(super) fn poll_read(&mut self, cursor: usize, context: &Context<'_>) -> Poll<Result<Piece, BodyError>> {
        let Some(next) = self.cursors[cursor].next else { return Poll::Ready(Err(BodyError::LeftBehind)) };
        if let Some(segment) = self.segments.get_mut(next - self.first) {
            let data = segment.data.clone();
            segment.cursors -= 1;
            *self.cursors_at(next + 1) += 1;
            self.cursors[cursor].next = Some(next + 1);
            self.trim();
            return Poll::Ready(Ok(Piece::Data(data)));
        }
        match &self.end {
            Some(End::Complete { trailers }) => Poll::Ready(Ok(Piece::End { trailers: trailers.as_deref().cloned() })),
            Some(End::Failed) => Poll::Ready(Err(BodyError::Failed)),
            None => self.park_reader(cursor, context),
        }
    }

    /// The length of the whole body once it has one; `None` if it never will.
    pub(super) fn poll_length(&mut self, cursor: usize, context: &Context<'_>) -> Poll<Option<u64>> {
        match self.end {
            _ if !self.is_whole() => Poll::Ready(None),
            Some(_) => Poll::Ready(Some(self.buffered as u64)),
            None => self.park_reader(cursor, context),
        }
    }

    pub(super) fn park_reader<T>(&mut self, cursor: usize, context: &Context<'_>) -> Poll<T> {
        park(&mut self.cursors[cursor].waker, context)
    }

    pub(super) fn wake_readers(&mut self) {
        self.cursors.iter_mut().for_each(|(_, cursor)| wake(&mut cursor.waker));
    }

    pub(super) fn append(&mut self, data: Bytes) {
        self.buffered += data.len();
        self.segments.push_back(Segment { data, cursors: std::mem::take(&mut self.caught_up) });
        self.trim();
        self.wake_readers();
    }

    /// The first end stands.
    pub(super) fn close(&mut self, end: End) {
        self.end.get_or_insert(end);
        self.wake_readers();
    }

    pub(super) fn stop_keeping(&mut self, reason: Reason) {
        self.unkept = Some(reason);
        self.trim();
        self.wake_readers();
    }

    pub(super) fn poll_room(&mut self, context: &Context<'_>) -> Poll<()> {
        if self.has_room() { Poll::Ready(()) } else { park(&mut self.writer, context) }
    }

    /// Whether anyone reads. The writer is woken when the last reader leaves.
    pub(super) fn watch_readers(&mut self, context: &Context<'_>) -> bool {
        let _: Poll<()> = park(&mut self.writer, context);
        self.has_readers()
    }

    /// If a reader is waiting for more while the window is full, gives a strike to each one that is behind.
    pub(super) fn strike_laggards(&mut self) {
        if self.caught_up == 0 || self.has_room() {
            return;
        }
        for (_, cursor) in &mut self.cursors {
            if let Some(segment) = cursor.next.and_then(|next| self.segments.get_mut(next - self.first)) {
                cursor.strikes += 1;
                if cursor.strikes == MAX_STRIKES {
                    segment.cursors -= 1;
                    cursor.next = None;
                    self.cut += 1;
                    wake(&mut cursor.waker);
                }
            }
        }
        self.trim();
    }

    fn has_room(&self) -> bool {
        self.unkept.is_none() || (self.buffered < WINDOW_BYTES && self.segments.len() < WINDOW_SEGMENTS)
    }

    fn cursors_at(&mut self, number: usize) -> &mut usize {
        self.segments.get_mut(number - self.first).map_or(&mut self.caught_up, |segment| &mut segment.cursors)
    }

    fn trim(&mut self) {
        if self.unkept.is_none() {
            return;
        }
        let was_full = !self.has_room();
        while let Some(segment) = self.segments.pop_front_if(|segment| segment.cursors == 0) {
            self.first += 1;
            self.buffered -= segment.data.len();
        }
        if was_full && self.has_room() {
            self.segments.shrink_to(2 * WINDOW_SEGMENTS);
            wake(&mut self.writer);
        }
    }
}

fn park<T>(slot: &mut Option<Waker>, context: &Context<'_>) -> Poll<T> {
    if !slot.as_ref().is_some_and(|waker| waker.will_wake(context.waker())) {
        *slot = Some(context.waker().clone());
    }
    Poll::Pending
}

fn wake(slot: &mut Option<Waker>) {
    if let Some(waker) = slot.take() {
        waker.wake();
    }
}
