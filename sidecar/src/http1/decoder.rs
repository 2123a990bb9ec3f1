//! Reading a body out of its framing.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};
use ringcache_core::Piece;
use tokio::io::AsyncRead;

use super::{Framing, Input, Invalid, ReadError, number};
use crate::limits;

/// The longest size of a chunk, which is not counted against the allowance.
const SIZE_DIGITS: usize = 16;

pub struct Decoder {
    state: State,
    /// What is left for chunk extensions, and then for trailers.
    allowance: usize,
}

enum State {
    Left(u64),
    UntilClose,
    ChunkSize,
    ChunkLeft(u64),
    ChunkEnd,
    Trailers(Option<Box<HeaderMap>>),
}

impl Decoder {
    pub fn new(framing: Framing) -> Self {
        let state = match framing {
            Framing::Length(length) => State::Left(length),
            Framing::Chunked => State::ChunkSize,
            Framing::UntilClose => State::UntilClose,
        };
        Self { state, allowance: limits::CHUNK_LINE_BYTES }
    }

    /// How many bytes are still to come, if that is known.
    pub fn left(&self) -> Option<u64> {
        if let State::Left(left) = self.state { Some(left) } else { None }
    }

    pub fn poll_piece(
        &mut self,
        input: &mut Input,
        stream: &mut (impl AsyncRead + Unpin),
        context: &mut Context<'_>,
    ) -> Poll<Result<Piece, ReadError>> {
        loop {
            if let Some(piece) = self.take(input)? {
                return Poll::Ready(Ok(piece));
            }
            match ready!(input.poll_more(stream, context)) {
                Err(ReadError::Closed) if matches!(self.state, State::UntilClose) => self.state = State::Left(0),
                outcome => outcome?,
            }
        }
    }

    /// `None` if more must be read first.
    pub fn take(&mut self, input: &mut Input) -> Result<Option<Piece>, Invalid> {
        loop {
            self.state = match &mut self.state {
                State::Left(0) => return Ok(Some(Piece::End { trailers: None })),
                _ if input.bytes.is_empty() => return Ok(None),
                State::UntilClose => return Ok(Some(Piece::Data(input.take(u64::MAX)))),
                State::ChunkLeft(0) => State::ChunkEnd,
                State::Left(left) | State::ChunkLeft(left) => {
                    let data = input.take(*left);
                    *left -= data.len() as u64;
                    return Ok(Some(Piece::Data(data)));
                }
                State::ChunkEnd => match take_line(input, 0).or(Err(Invalid::Chunk))? {
                    Some(_) => State::ChunkSize,
                    None => return Ok(None),
                },
                State::ChunkSize => {
                    let Some(line) = take_line(input, SIZE_DIGITS + self.allowance)? else { return Ok(None) };
                    self.allowance -= line.len().saturating_sub(SIZE_DIGITS);
                    match chunk_size(&line).ok_or(Invalid::Chunk)? {
                        0 => {
                            self.allowance = limits::CHUNK_LINE_BYTES;
                            State::Trailers(None)
                        }
                        size => State::ChunkLeft(size),
                    }
                }
                State::Trailers(trailers) => {
                    let Some(line) = take_line(input, self.allowance)? else { return Ok(None) };
                    if line.is_empty() {
                        let trailers = trailers.take().map(|trailers| *trailers);
                        self.state = State::Left(0);
                        return Ok(Some(Piece::End { trailers }));
                    }
                    self.allowance -= line.len();
                    add_trailer(trailers.get_or_insert_default(), &line)?;
                    continue;
                }
            };
        }
    }
}

/// A line of at most `limit` bytes, without its end. Only CRLF ends one: parsers that differ on a lone CR or LF differ on
/// where the body ends.
fn take_line(input: &mut Input, limit: usize) -> Result<Option<Bytes>, Invalid> {
    let bytes = &input.bytes;
    let length = memchr::memchr2(b'\r', b'\n', bytes).unwrap_or(bytes.len());
    match bytes[length..] {
        _ if length > limit => Err(Invalid::LargeChunkLines),
        [] | [b'\r'] => Ok(None),
        [b'\r', b'\n', ..] => {
            let line = bytes.slice(..length);
            input.skip(length + 2);
            Ok(Some(line))
        }
        _ => Err(Invalid::Chunk),
    }
}

/// Extensions are ignored (RFC 9112 7.1.1).
fn chunk_size(line: &[u8]) -> Option<u64> {
    let (digits, rest) = line.split_at(line.iter().take_while(|byte| byte.is_ascii_hexdigit()).count());
    number(digits, 16).filter(|_| matches!(rest.iter().find(|byte| !b" \t".contains(byte)), None | Some(b';')))
}

fn add_trailer(trailers: &mut HeaderMap, line: &[u8]) -> Result<(), Invalid> {
    if trailers.len() == limits::HEAD_FIELDS {
        return Err(Invalid::LargeChunkLines);
    }
    let colon = memchr::memchr(b':', line).ok_or(Invalid::Chunk)?;
    let name = HeaderName::from_bytes(&line[..colon]).or(Err(Invalid::Chunk))?;
    // Checked before it is trimmed, which would hide a form feed.
    let value = HeaderValue::from_bytes(&line[colon + 1..])
        .and_then(|value| HeaderValue::from_bytes(value.as_bytes().trim_ascii()));
    trailers.append(name, value.or(Err(Invalid::Chunk))?);
    Ok(())
}
