//! What has been read from a connection and not yet used.

use std::cell::RefCell;
use std::io;
use std::mem::{MaybeUninit, take};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes, BytesMut};
use tokio::io::{AsyncRead, ReadBuf};

use super::{Invalid, ReadError};
use crate::limits;

thread_local! {
    /// On the stack, each of its pages would be probed for every read.
    static SPACE: RefCell<Box<[MaybeUninit<u8>]>> = RefCell::new(Box::new_uninit_slice(limits::READ_BYTES));
}

/// Each read is copied to memory of about its size. So an idle connection has no buffer, and a field or a chunk that is
/// kept for long holds little besides.
#[derive(Default)]
pub struct Input {
    pub(super) bytes: Bytes,
    /// How many of the bytes are known not to be a whole head.
    searched: usize,
    /// Since the latest head.
    blank_lines: u8,
}

impl Input {
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// Reads once. Gives `false` at the end of the stream.
    pub fn poll_fill(
        &mut self,
        stream: &mut (impl AsyncRead + Unpin),
        context: &mut Context<'_>,
    ) -> Poll<io::Result<bool>> {
        SPACE.with_borrow_mut(|space| {
            let mut read = ReadBuf::uninit(space);
            ready!(Pin::new(stream).poll_read(context, &mut read))?;
            self.append(read.filled());
            Poll::Ready(Ok(!read.filled().is_empty()))
        })
    }

    pub(super) fn append(&mut self, data: &[u8]) {
        if self.bytes.is_empty() {
            // Few sizes, as the allocator keeps some of each for every thread.
            let mut copy = Vec::with_capacity(data.len().next_power_of_two());
            copy.extend_from_slice(data);
            self.bytes = copy.into();
        } else {
            let mut joined = BytesMut::from(take(&mut self.bytes));
            joined.extend_from_slice(data);
            self.bytes = joined.freeze();
        }
    }

    /// Reads once, in the middle of a message.
    pub fn poll_more(
        &mut self,
        stream: &mut (impl AsyncRead + Unpin),
        context: &mut Context<'_>,
    ) -> Poll<Result<(), ReadError>> {
        Poll::Ready(ready!(self.poll_fill(stream, context))?.then_some(()).ok_or(ReadError::Closed))
    }

    /// `parse` gives a head and its length, or `None` if it needs more.
    pub(super) fn take_head<H>(
        &mut self,
        parse: impl FnOnce(&Bytes) -> Result<Option<(H, usize)>, Invalid>,
    ) -> Result<Option<H>, Invalid> {
        // RFC 9112 2.2.
        while let [b'\r', b'\n', rest @ ..] | [b'\n', rest @ ..] = &self.bytes[..] {
            if self.blank_lines == limits::BLANK_LINES {
                return Err(Invalid::Head);
            }
            self.skip(self.bytes.len() - rest.len());
            self.blank_lines += 1;
        }
        // A head that comes a byte at a time is not parsed again for each.
        let is_worth_parsing = match self.searched {
            0 => !self.bytes.is_empty(),
            searched => has_blank_line(&self.bytes[searched.saturating_sub(2)..]),
        };
        match if is_worth_parsing { parse(&self.bytes)? } else { None } {
            Some((head, length)) if length <= limits::HEAD_BYTES => {
                self.skip(length);
                self.blank_lines = 0;
                Ok(Some(head))
            }
            None if self.bytes.len() < limits::HEAD_BYTES => {
                self.searched = self.bytes.len();
                Ok(None)
            }
            _ => Err(Invalid::LargeHead),
        }
    }

    pub(super) fn skip(&mut self, count: usize) {
        self.searched = 0;
        if count == self.bytes.len() {
            self.bytes = Bytes::new();
        } else {
            self.bytes.advance(count);
        }
    }

    /// Up to `limit` bytes.
    pub(super) fn take(&mut self, limit: u64) -> Bytes {
        match usize::try_from(limit) {
            Ok(limit) if limit < self.bytes.len() => self.bytes.split_to(limit),
            _ => take(&mut self.bytes),
        }
    }
}

fn has_blank_line(text: &[u8]) -> bool {
    memchr::memchr_iter(b'\n', text).any(|at| matches!(text[at + 1..], [b'\n', ..] | [b'\r', b'\n', ..]))
}
