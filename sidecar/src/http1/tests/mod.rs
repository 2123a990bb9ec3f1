mod oracle;

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use fastrand::Rng;
use http::{HeaderMap, Method, StatusCode, Version};
use hyper::body::{Body, Frame, SizeHint};
use tokio::io::AsyncWrite;

use self::oracle::*;
use super::*;
use crate::limits;

const CHUNKS: &str = "3;a=\"b\"\r\nabc\r\n00A \r\n0123456789\r\n0\r\nx-sum: 1\r\nx-sum:\r\n\r\n";
const FIELDS: &[&str] = &[
    "Host: a",
    "x-empty:",
    "content-length: 3",
    "Content-Length: 0",
    "content-length: 3, 3",
    "transfer-encoding: chunked",
    "Transfer-Encoding: gzip, CHUNKED",
    "transfer-encoding: identity",
    "connection: close",
    "connection: a, Keep-Alive",
    "expect: 100-continue",
];

/// Messages of every framing, often with a few bytes changed.
fn garbled(random: &mut Rng, first_lines: &[&str]) -> Vec<u8> {
    let mut text = String::new();
    for _ in 0..random.usize(1..4) {
        let fields: String =
            (0..random.usize(..3)).map(|_| format!("{}\r\n", random.choice(FIELDS).unwrap())).collect();
        let lowered = fields.to_lowercase();
        let body = [("chunked", CHUNKS), (": 3", "abc")].into_iter().find(|(sign, _)| lowered.contains(sign));
        text += &format!("{}\r\n{fields}\r\n{}", random.choice(first_lines).unwrap(), body.unwrap_or_default().1);
    }
    let mut bytes = text.into_bytes();
    for _ in 0..random.usize(..3) {
        let (at, byte) = (random.usize(..bytes.len()), *random.choice(b"\r\n\r\n \t:;,0f-+\0").unwrap());
        drop(bytes.splice(at..at + random.usize(..2), random.bool().then_some(byte)));
    }
    bytes
}

#[test]
fn requests_are_found_where_hyper_finds_them_however_they_are_split() {
    let (mut random, mut count) = (Rng::with_seed(1), 0);
    for _ in 0..10_000 {
        let bytes = garbled(&mut random, &["GET /a?b HTTP/1.1", "POST / HTTP/1.1", "\r\nPUT http://a/ HTTP/1.0"]);
        let (ours, theirs) = (our_requests(&bytes, random.usize(1..200)), hyper_s_requests(&bytes));
        // hyper forgives a broken length, if it follows a transfer coding.
        let may_be_fewer = theirs.get(ours.len()).is_some_and(|next| next.headers.contains_key("transfer-encoding"))
            && String::from_utf8_lossy(&bytes).to_lowercase().contains("content-length:");
        assert_eq!(ours, theirs[..if may_be_fewer { ours.len() } else { theirs.len() }], "{}", bytes.escape_ascii());
        count += ours.len();
    }
    assert!(count > 5_000, "{count}");
}

#[test]
fn a_response_is_read_as_hyper_reads_it_however_it_is_split() {
    let (mut random, mut count) = (Rng::with_seed(2), 0);
    for _ in 0..10_000 {
        let first_lines =
            ["HTTP/1.1 200 OK", "HTTP/1.1 404", "HTTP/1.0 200 Fine", "HTTP/1.1 304 ", "HTTP/1.1 103 Hints"];
        let bytes = garbled(&mut random, &first_lines);
        let ours = our_response(&bytes, random.usize(1..200));
        assert_eq!(ours, hyper_s_response(&bytes), "{}", bytes.escape_ascii());
        count += usize::from(ours.is_some());
    }
    assert!(count > 5_000, "{count}");
}

fn decode(chunks: &str) -> Result<(), Invalid> {
    let (mut decoder, mut input) = (Decoder::new(Framing::Chunked), Input::default());
    input.append(chunks.as_bytes());
    while !matches!(decoder.take(&mut input)?, None | Some(ringcache_core::Piece::End { .. })) {}
    Ok(())
}

#[test]
fn chunk_lines_are_bounded_and_end_only_in_crlf() {
    for chunks in [
        "1\na",
        "1;a\nb\r\n",
        "1\rX",
        "1\r\nab",
        "+1\r\n",
        "\r\n",
        "10000000000000000\r\n",
        "0\r\n\n",
        "0\r\na:\x0cb\r\n",
        "0\r\n a: b\r\n",
    ] {
        assert_eq!(decode(chunks), Err(Invalid::Chunk), "{chunks:?}");
    }
    let filler = "x".repeat(1000);
    let extensions = format!("1;{filler}\r\na\r\n").repeat(17);
    let trailers = format!("0\r\n{}", format!("a: {filler}\r\n").repeat(17));
    for chunks in [extensions, trailers, "0".repeat(20_000), format!("0\r\n{}", "a:\r\n".repeat(257))] {
        assert_eq!(decode(&chunks), Err(Invalid::LargeChunkLines), "{chunks:.30?}");
    }
    assert_eq!(decode(&"1\r\na\r\n".repeat(20_000)), Ok(()));
}

#[test]
fn a_transfer_coding_that_others_may_not_read_as_chunked_is_refused() {
    let rest = "\r\ntransfer-encoding: é, chunked\r\n\r\n0\r\n\r\n";
    assert_eq!(our_requests(format!("PUT / HTTP/1.1{rest}").as_bytes(), 1), []);
    assert_eq!(our_response(format!("HTTP/1.1 200 OK{rest}").as_bytes(), 1), None);
}

#[test]
fn a_head_may_have_exactly_the_stated_size() {
    let of_size = |size: usize| format!("GET / HTTP/1.1\r\na: {}\r\n\r\n", "x".repeat(size - 23));
    for step in [1000, limits::READ_BYTES] {
        assert_eq!(our_requests(of_size(limits::HEAD_BYTES).as_bytes(), step).len(), 1);
        assert_eq!(our_requests(of_size(limits::HEAD_BYTES + 1).as_bytes(), step).len(), 0);
    }
}

/// A body that now and then has to be waited for.
struct Scripted {
    frames: VecDeque<Option<Frame<Bytes>>>,
    length: Option<u64>,
}

impl Body for Scripted {
    type Data = Bytes;
    type Error = ();

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, ()>>> {
        self.frames
            .pop_front()
            .map_or(Poll::Ready(None), |frame| frame.map_or(Poll::Pending, |frame| Poll::Ready(Some(Ok(frame)))))
    }

    fn size_hint(&self) -> SizeHint {
        self.length.map_or_else(SizeHint::default, SizeHint::with_exact)
    }
}

/// Takes any part of a write, or none for now.
struct Fickle(Vec<u8>, Rng);

impl Sink<Bytes> for Fickle {}

impl AsyncWrite for Fickle {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(data)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let offered = data.iter().map(|slice| &slice[..]).collect::<Vec<_>>().concat();
        let count = match self.1.u8(..3) {
            0 => return Poll::Pending,
            1 => self.1.usize(1..=offered.len()),
            _ => offered.len().saturating_sub(self.1.usize(..4)).max(1),
        };
        self.0.extend(&offered[..count]);
        Poll::Ready(Ok(count))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

/// The bytes of a response, and whether it was finished.
fn respond(version: Version, fields: &[(&str, &str)], body: Scripted, random: Rng) -> (Vec<u8>, bool) {
    let asked = Asked { method: Method::GET, version, takes_trailers: true, keeps_alive: true };
    let (mut draft, mut sink) = (Draft::response(Vec::new(), version, StatusCode::OK), Fickle(Vec::new(), random));
    fields.iter().for_each(|(name, value)| draft.add(name.as_bytes(), value.as_bytes()));
    let (mut message, _) = draft.finish_response(&asked, StatusCode::OK, body);
    let outcome = finish(poll_fn(|context| message.poll_send(&mut sink, context)));
    (sink.0, outcome.is_ok())
}

#[test]
fn any_body_in_any_framing_survives_writes_of_any_length() {
    let mut random = Rng::with_seed(3);
    let noise: Bytes = (0..40_000).map(|_| random.u8(..)).collect();
    for _ in 0..500 {
        let sizes = (0..random.usize(..6)).map(|_| random.choice([0, 1, 9_000, 40_000]).unwrap());
        let pieces: Vec<_> = sizes.map(|size| noise.slice(..size)).collect();
        let (whole, version) = (pieces.concat(), random.choice([Version::HTTP_10, Version::HTTP_11]).unwrap());
        let mut frames: VecDeque<_> = pieces.into_iter().map(|piece| Some(Frame::data(piece))).collect();
        frames.insert(random.usize(..=frames.len()), None);
        let length = random.bool().then_some(whole.len() as u64);

        let (bytes, is_finished) = respond(version, &[], Scripted { frames, length }, random.fork());

        assert!(is_finished && hyper_s_response(&bytes).unwrap().body == whole);
    }
}

#[test]
fn a_body_that_does_not_keep_to_its_length_never_looks_whole() {
    for length in ["2", "4"] {
        let body = Scripted { frames: [Some(Frame::data("abc".into()))].into(), length: None };
        let (bytes, is_finished) = respond(Version::HTTP_11, &[("content-length", length)], body, Rng::with_seed(4));
        assert!(!is_finished && hyper_s_response(&bytes).is_none());
    }
}

#[test]
fn only_announced_trailers_that_may_follow_a_body_are_sent() {
    let trailers: HeaderMap =
        ["x-sum", "x-other", "set-cookie"].iter().map(|name| (name.parse().unwrap(), 1.into())).collect();
    let body = Scripted { frames: [Some(Frame::trailers(trailers))].into(), length: None };
    let (bytes, _) = respond(Version::HTTP_11, &[("trailer", "X-Sum, set-cookie")], body, Rng::with_seed(5));
    assert!(bytes.ends_with(b"\r\n\r\n0\r\nx-sum: 1\r\n\r\n"), "{}", bytes.escape_ascii());
}
