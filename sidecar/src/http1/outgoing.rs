//! A message on its way out: its head, and then its body as that comes.

use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BufMut};
use http::{HeaderMap, HeaderName};
use hyper::body::{Body, Frame};
use tokio::io::AsyncWrite;

use super::Framing;
use super::draft::write_field;

/// Parts are copied together up to this size. That saves writes, and `send` skips the kernel's file layer, which `writev`
/// goes through.
const JOINED_BYTES: usize = 16 * 1024;
const SLICES_PER_WRITE: usize = 64;

pub struct Outgoing<B: Body> {
    queue: Queue<B::Data>,
    /// Dropped as soon as it has given its last bytes, so what it holds is free before the peer has them.
    body: Option<B>,
    /// A length counts down.
    framing: Framing,
    trailers: Vec<HeaderName>,
    /// Reported once what came before it has been written.
    failure: Option<SendError<B::Error>>,
}

/// What is to be written next: `text`, then a part too large to copy, then what closes that part.
pub struct Queue<D> {
    text: Vec<u8>,
    written: usize,
    large: Option<D>,
    suffix: &'static [u8],
}

pub enum SendError<E> {
    Body(E),
    /// The body did not keep to its stated length.
    WrongLength,
    Connection,
}

pub trait Sink<D: Buf>: AsyncWrite + Unpin + Sized {
    /// Writes the front of the queue, and gives the count of bytes.
    fn poll_put(&mut self, queue: &Queue<D>, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
        queue.poll_write_to(self, context)
    }
}

impl<B: Body + Unpin> Outgoing<B> {
    pub(super) fn new(head: Vec<u8>, framing: Framing, trailers: Vec<HeaderName>, body: Option<B>) -> Self {
        let queue = Queue { text: head, written: 0, large: None, suffix: b"" };
        Self { queue, body, framing, trailers, failure: None }
    }

    pub fn poll_send(
        &mut self,
        sink: &mut impl Sink<B::Data>,
        context: &mut Context<'_>,
    ) -> Poll<Result<(), SendError<B::Error>>> {
        loop {
            let waits_for_the_body = self.poll_gather(context).is_pending();
            ready!(self.queue.poll_drain(sink, context)).or(Err(SendError::Connection))?;
            if waits_for_the_body || self.body.is_none() {
                ready!(Pin::new(&mut *sink).poll_flush(context)).or(Err(SendError::Connection))?;
                return if waits_for_the_body {
                    Poll::Pending
                } else {
                    Poll::Ready(self.failure.take().map_or(Ok(()), Err))
                };
            }
        }
    }

    /// Ready when the queue is full or the body has ended.
    fn poll_gather(&mut self, context: &mut Context<'_>) -> Poll<()> {
        while let Some(body) = self.body.as_mut().filter(|_| self.queue.has_room()) {
            let frame = ready!(Pin::new(&mut *body).poll_frame(context));
            // A chunked body's end takes another turn, as it may come after a large part.
            let is_last = body.is_end_stream() && self.framing != Framing::Chunked;
            let outcome = match frame.map(|frame| frame.map(Frame::into_data)) {
                Some(Ok(Ok(data))) => self.add(data).and_then(|()| if is_last { self.end(None) } else { Ok(()) }),
                Some(Ok(Err(frame))) => self.end(frame.into_trailers().ok()),
                Some(Err(error)) => Err(SendError::Body(error)),
                None => self.end(None),
            };
            if let Err(failure) = outcome {
                (self.body, self.failure) = (None, Some(failure));
            }
        }
        Poll::Ready(())
    }

    fn add(&mut self, data: B::Data) -> Result<(), SendError<B::Error>> {
        let (length, mut suffix) = (data.remaining(), &b""[..]);
        match &mut self.framing {
            Framing::Length(left) => *left = left.checked_sub(length as u64).ok_or(SendError::WrongLength)?,
            // An empty chunk would end the body.
            Framing::Chunked if length > 0 => {
                let _ = write!(self.queue.text, "{length:X}\r\n");
                suffix = b"\r\n";
            }
            Framing::Chunked | Framing::UntilClose => {}
        }
        if self.queue.text.len() + length <= JOINED_BYTES || length == 0 {
            self.queue.text.put(data);
            self.queue.text.extend_from_slice(suffix);
        } else {
            (self.queue.large, self.queue.suffix) = (Some(data), suffix);
        }
        Ok(())
    }

    fn end(&mut self, trailers: Option<HeaderMap>) -> Result<(), SendError<B::Error>> {
        self.body = None;
        match self.framing {
            Framing::Length(0) | Framing::UntilClose => {}
            Framing::Length(_) => return Err(SendError::WrongLength),
            Framing::Chunked => {
                self.queue.text.extend_from_slice(b"0\r\n");
                for (name, value) in trailers.iter().flatten().filter(|(name, _)| self.trailers.contains(name)) {
                    write_field(&mut self.queue.text, name.as_ref(), value.as_bytes());
                }
                self.queue.text.extend_from_slice(b"\r\n");
            }
        }
        Ok(())
    }
}

impl<D: Buf> Queue<D> {
    pub fn text(&self) -> &[u8] {
        &self.text[self.written..]
    }

    pub fn large(&self) -> Option<&D> {
        self.large.as_ref()
    }

    pub fn poll_write_to(
        &self,
        stream: &mut (impl AsyncWrite + Unpin),
        context: &mut Context<'_>,
    ) -> Poll<io::Result<usize>> {
        let Some(large) = &self.large else { return Pin::new(stream).poll_write(context, self.text()) };
        let mut slices = [IoSlice::new(self.text()); SLICES_PER_WRITE];
        let mut count = 1 + large.chunks_vectored(&mut slices[1..SLICES_PER_WRITE - 1]);
        if slices[1..count].iter().map(|slice| slice.len()).sum::<usize>() == large.remaining() {
            slices[count] = IoSlice::new(self.suffix);
            count += 1;
        }
        Pin::new(stream).poll_write_vectored(context, &slices[..count])
    }

    fn has_room(&self) -> bool {
        self.large.is_none() && self.text.len() < JOINED_BYTES
    }

    fn poll_drain(&mut self, sink: &mut impl Sink<D>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.text().is_empty() || self.large.is_some() {
            match ready!(sink.poll_put(self, context))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                count => self.advance(count),
            }
        }
        // A message that waits for its body keeps no buffer.
        (self.text, self.written) = (Vec::new(), 0);
        Poll::Ready(Ok(()))
    }

    fn advance(&mut self, count: usize) {
        let of_text = count.min(self.text().len());
        self.written += of_text;
        if let Some(large) = &mut self.large {
            let of_large = (count - of_text).min(large.remaining());
            large.advance(of_large);
            if !large.has_remaining() {
                self.text.extend_from_slice(&self.suffix[count - of_text - of_large..]);
                self.large = None;
            }
        }
    }
}
