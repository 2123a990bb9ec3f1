//! Gathering HTTP/2 frames into few writes.
//!
//! h2 flushes after each DATA frame, which costs a TLS record and a system call for each response. Here its flushes only
//! note that one is owed, and the connection's task pays once h2 has nothing more to do.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};

use tokio::io::AsyncWrite;

use crate::limits;

/// What the task and the stream, which hyper owns, tell each other.
#[derive(Default)]
pub struct Flush {
    is_owed: AtomicBool,
    is_due: AtomicBool,
}

#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    written: usize,
}

impl Flush {
    /// Polls the connection, and again if that has left a flush owed. h2 reads in every turn, and that pays it.
    pub fn drive<T>(&self, mut poll: impl FnMut() -> Poll<T>) -> Poll<T> {
        loop {
            let outcome = poll();
            if outcome.is_ready() || !self.is_owed.load(Relaxed) || self.is_due.swap(true, Relaxed) {
                return outcome;
            }
        }
    }
}

impl Batch {
    pub fn poll_write(
        &mut self,
        stream: Pin<&mut impl AsyncWrite>,
        flush: &Flush,
        context: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if self.bytes.len() == limits::CLIENT_BUFFER_BYTES {
            ready!(self.poll_drain(stream, context))?;
        }
        flush.is_owed.store(true, Relaxed);
        let before = self.bytes.len();
        self.bytes.reserve_exact(limits::CLIENT_BUFFER_BYTES - before);
        for slice in data {
            self.bytes.extend_from_slice(&slice[..slice.len().min(limits::CLIENT_BUFFER_BYTES - self.bytes.len())]);
        }
        Poll::Ready(Ok(self.bytes.len() - before))
    }

    /// Does not wait. The task is woken when the socket has room.
    pub fn flush_if_due(
        &mut self,
        mut stream: Pin<&mut impl AsyncWrite>,
        flush: &Flush,
        context: &mut Context<'_>,
    ) -> io::Result<()> {
        if flush.is_due.load(Relaxed)
            && self.poll_drain(stream.as_mut(), context)?.is_ready()
            && stream.poll_flush(context)?.is_ready()
        {
            // An idle connection keeps no buffer.
            self.bytes = Vec::new();
            flush.is_owed.store(false, Relaxed);
            flush.is_due.store(false, Relaxed);
        }
        Ok(())
    }

    pub fn poll_drain(
        &mut self,
        mut stream: Pin<&mut impl AsyncWrite>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        while self.written < self.bytes.len() {
            match ready!(stream.as_mut().poll_write(context, &self.bytes[self.written..]))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.written += written,
            }
        }
        self.bytes.clear();
        self.written = 0;
        Poll::Ready(Ok(()))
    }
}
