//! The body of a response to a client: all or part of what its source has.

use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use hyper::body::{Body as _, Frame, SizeHint};
use ringcache_core::{BodyError, Entry, Piece, Reader};

use super::chunk::{Chunk, Run};
use super::resume::{Resume, Resuming};
use crate::limits;
use crate::observe::Record;
use crate::server::Stream;
use crate::upstream::{AppBody, AppError, Tunnel};

pub enum Source {
    Empty,
    Text(Bytes),
    /// With a segment at or before the next byte for the client.
    Stored {
        entry: Arc<Entry>,
        segment: usize,
    },
    /// A fetch under way, and the means to go on without it if this client is left behind.
    Fetch(Reader, Option<Box<Resume>>),
    Resuming(Resuming),
    App(Box<AppBody>),
    /// No body, but what follows the head in its place.
    Tunnel(Tunnel),
}

#[derive(Debug, thiserror::Error)]
pub enum Abort {
    #[error(transparent)]
    Shared(#[from] BodyError),
    /// hyper resets the client's stream with the reason that it finds among the sources.
    #[error("the app did not finish the body")]
    App(#[source] AppError),
}

pub struct Body {
    source: Source,
    /// The offset in the whole body of the next byte from the source, or of the stored segment.
    position: u64,
    /// The offset of the next byte for the client.
    start: u64,
    end: Option<u64>,
    stream: Option<Arc<Stream>>,
    record: Option<Record>,
}

impl Body {
    pub fn new(source: Source, length: Option<u64>) -> Self {
        Self { source, position: 0, start: 0, end: length, stream: None, record: None }
    }

    pub fn empty() -> Self {
        Self::new(Source::Empty, Some(0))
    }

    pub fn part(source: Source, range: Range<u64>) -> Self {
        Self { start: range.start, ..Self::new(source, Some(range.end)) }
    }

    /// The request ends when this does.
    pub fn carry(&mut self, mut record: Record) {
        let holds_budget = matches!(self.source, Source::Stored { .. } | Source::Fetch(..));
        self.stream = holds_budget.then(|| record.watch_stream()).flatten();
        if self.is_end_stream() {
            record.note_complete();
        }
        self.record = Some(record);
    }

    pub fn entry(&self) -> Option<&Entry> {
        if let Source::Stored { entry, .. } = &self.source { Some(entry) } else { None }
    }

    pub fn take_tunnel(&mut self) -> Option<Tunnel> {
        if !matches!(self.source, Source::Tunnel(_)) {
            return None;
        }
        if let Source::Tunnel(tunnel) = std::mem::replace(&mut self.source, Source::Empty) {
            Some(tunnel)
        } else {
            None
        }
    }

    /// Counts the request as answered, though this is not sent.
    pub fn forgo(mut self) {
        self.record.iter_mut().for_each(Record::note_complete);
    }

    fn poll_part(&mut self, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Chunk>, Abort>>> {
        while !self.is_end_stream() {
            if let Some(chunk) = self.next_stored() {
                self.stream.iter().for_each(|stream| stream.note_poll(true));
                return Poll::Ready(Some(Ok(Frame::data(chunk))));
            }
            let piece = self.poll_source(context);
            self.stream.iter().for_each(|stream| stream.note_poll(piece.is_ready()));
            match ready!(piece)? {
                Piece::Data(data) => {
                    let data = self.clip(data);
                    if !data.is_empty() {
                        return Poll::Ready(Some(Ok(Frame::data(Chunk::Bytes(data)))));
                    }
                }
                // Short of the length that the client was promised.
                Piece::End { .. } if self.end.is_some() => return Poll::Ready(Some(Err(BodyError::Failed.into()))),
                Piece::End { trailers } => {
                    self.source = Source::Empty;
                    self.end = Some(self.start);
                    return Poll::Ready(trailers.map(|trailers| Ok(Frame::trailers(trailers))));
                }
            }
        }
        Poll::Ready(None)
    }

    /// `None` unless the source is a stored body with bytes left.
    fn next_stored(&mut self) -> Option<Chunk> {
        let Source::Stored { entry, segment } = &mut self.source else { return None };
        let end = entry.body()?.length().min(self.end.unwrap_or(u64::MAX));
        let left = end.checked_sub(self.start).filter(|&left| left > 0)?;
        // The request counts as answered once its last part is handed over, so that one is short.
        let length = match left.saturating_sub(limits::CLIENT_BUFFER_BYTES as u64) {
            0 => left,
            all_but_the_last => all_but_the_last.min(limits::STORED_RUN_BYTES as u64),
        };
        let run =
            Run::new(entry.clone(), *segment, (self.start - self.position) as usize, self.start..self.start + length);
        let offset;
        (*segment, offset) = run.start();
        // An HTTP/2 client can leave the last part unread for long, and must then not hold the whole entry.
        let is_multiplexed = self.stream.is_some();
        let chunk = if is_multiplexed { Chunk::Bytes(run.first_segment()) } else { Chunk::Stored(run) };
        (self.position, self.start) = (self.start - offset as u64, self.start + chunk.remaining() as u64);
        Some(chunk)
    }

    fn poll_source(&mut self, context: &mut Context<'_>) -> Poll<Result<Piece, Abort>> {
        let end = Piece::End { trailers: None };
        loop {
            self.source = match &mut self.source {
                Source::Empty | Source::Tunnel(_) => return Poll::Ready(Ok(end)),
                Source::Text(text) if text.is_empty() => Source::Empty,
                Source::Text(text) => return Poll::Ready(Ok(Piece::Data(std::mem::take(text)))),
                // `next_stored` has given all of its bytes.
                Source::Stored { entry, .. } => {
                    return Poll::Ready(Ok(Piece::End { trailers: entry.body().ok_or(BodyError::Failed)?.trailers() }));
                }
                Source::Fetch(reader, resume) => match ready!(reader.poll_piece(context)) {
                    Err(error @ BodyError::LeftBehind) => Source::Resuming(resume.take().ok_or(error)?.at(self.start)),
                    piece => return Poll::Ready(piece.map_err(Abort::from)),
                },
                Source::Resuming(resuming) => {
                    let (body, position) = ready!(resuming.as_mut().poll(context)).ok_or(BodyError::LeftBehind)?;
                    self.position = position;
                    Source::App(Box::new(body))
                }
                Source::App(body) => return body.poll_piece(context).map_err(Abort::App),
            };
        }
    }

    /// The part of the source's next bytes that the client is to have.
    fn clip(&mut self, mut data: Bytes) -> Bytes {
        let length = data.len() as u64;
        data.advance(self.start.saturating_sub(self.position).min(length) as usize);
        if let Some(end) = self.end {
            data.truncate((end - self.start).min(length) as usize);
        }
        self.position += length;
        self.start += data.len() as u64;
        data
    }
}

impl hyper::body::Body for Body {
    type Data = Chunk;
    type Error = Abort;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Result<Frame<Chunk>, Abort>>> {
        let frame = ready!(self.poll_part(context));
        let is_complete = self.is_end_stream();
        match (&mut self.record, &frame) {
            (None, _) => {}
            (Some(record), Some(Err(_))) => record.note_aborted(),
            (Some(record), frame) => {
                record.note_bytes(frame.iter().flatten().filter_map(Frame::data_ref).map(Chunk::remaining).sum());
                if is_complete {
                    record.note_complete();
                }
            }
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.end == Some(self.start)
    }

    fn size_hint(&self) -> SizeHint {
        self.end.map_or_else(SizeHint::default, |end| SizeHint::with_exact(end - self.start))
    }
}

#[cfg(test)]
mod tests;
