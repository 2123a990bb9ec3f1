//! The messages that this module and hyper each find in the same bytes. The fuzz targets use it too.

use std::convert::Infallible;
use std::future::poll_fn;
use std::io::Cursor;
use std::pin::pin;
use std::sync::mpsc::sync_channel;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use http::{HeaderMap, Method, Request, Response, StatusCode};
use http_body_util::{BodyExt, Empty};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use ringcache_core::Piece;
use tokio::io::{AsyncRead, ReadBuf};

use crate::http1::{Decoder, Framing, Input, Invalid, RequestHead, ResponseHead};

/// Only whole ones count.
#[derive(Debug, PartialEq)]
pub struct Message {
    pub first_line: String,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    pub trailers: Option<HeaderMap>,
}

/// Gives its bytes `step` at a time.
struct Peer<'a> {
    bytes: &'a [u8],
    step: usize,
    /// Whether it makes the first read wait, as hyper's client takes bytes that come before its request for an error.
    pauses: bool,
}

pub fn our_requests(bytes: &[u8], step: usize) -> Vec<Message> {
    let (mut peer, mut input, mut found) = (Peer { bytes, step, pauses: false }, Input::default(), Vec::new());
    while let Some(RequestHead { parts, framing, keeps_alive, .. }) =
        read_head(&mut input, &mut peer, RequestHead::take)
        && let Some((body, trailers)) = read_body(&mut input, &mut peer, framing)
    {
        found.push(Message { first_line: request_line(&parts), headers: parts.headers, body, trailers });
        if !keeps_alive {
            break;
        }
    }
    found
}

pub fn our_response(bytes: &[u8], step: usize) -> Option<Message> {
    let (mut peer, mut input) = (Peer { bytes, step, pauses: false }, Input::default());
    let mut heads =
        std::iter::from_fn(|| read_head(&mut input, &mut peer, |input| ResponseHead::take(input, &Method::GET)));
    let head = heads.find(|head| !head.is_interim())?;
    let (body, trailers) = read_body(&mut input, &mut peer, head.framing)?;
    Some(response(head.status, head.headers, body, trailers))
}

pub fn hyper_s_requests(bytes: &[u8]) -> Vec<Message> {
    let (sender, found) = sync_channel(bytes.len());
    let service = service_fn(async |request: Request<Incoming>| {
        let (parts, body) = request.into_parts();
        if let Some((body, trailers)) = collect(body).await {
            let _ = sender.send(Message { first_line: request_line(&parts), headers: parts.headers, body, trailers });
        }
        // Not a success, which would end HTTP after a CONNECT.
        let mut response = Response::new(Empty::<Bytes>::new());
        *response.status_mut() = StatusCode::NOT_FOUND;
        Ok::<_, Infallible>(response)
    });
    let stream = tokio::io::join(Cursor::new(bytes), tokio::io::sink());
    let mut server = hyper::server::conn::http1::Builder::new();
    let _ = finish(server.half_close(true).max_headers(256).serve_connection(TokioIo::new(stream), service));
    found.try_iter().collect()
}

pub fn hyper_s_response(bytes: &[u8]) -> Option<Message> {
    let stream = tokio::io::join(Peer { bytes, step: usize::MAX, pauses: true }, tokio::io::sink());
    let mut client = hyper::client::conn::http1::Builder::new();
    let (mut sender, driver) = finish(client.max_headers(256).handshake(TokioIo::new(stream))).ok()?;
    let answer = sender.send_request(Request::new(Empty::<Bytes>::new()));
    let read = async move {
        let (parts, body) = answer.await.ok()?.into_parts();
        let (body, trailers) = collect(body).await?;
        drop(sender);
        Some(response(parts.status, parts.headers, body, trailers))
    };
    finish(async { tokio::join!(biased; driver, read).1 })
}

fn request_line(parts: &http::request::Parts) -> String {
    format!("{} {} {:?}", parts.method, parts.uri, parts.version)
}

/// hyper keeps the repeats of a response's length, which are never passed on.
fn response(status: StatusCode, mut headers: HeaderMap, body: Vec<u8>, trailers: Option<HeaderMap>) -> Message {
    headers.remove(http::header::CONTENT_LENGTH);
    Message { first_line: status.as_str().to_owned(), headers, body, trailers }
}

fn read_head<H>(
    input: &mut Input,
    peer: &mut Peer<'_>,
    take: impl Fn(&mut Input) -> Result<Option<H>, Invalid>,
) -> Option<H> {
    loop {
        match take(input).ok()? {
            Some(head) => return Some(head),
            None => finish(poll_fn(|context| input.poll_more(peer, context))).ok()?,
        }
    }
}

fn read_body(input: &mut Input, peer: &mut Peer<'_>, framing: Framing) -> Option<(Vec<u8>, Option<HeaderMap>)> {
    let (mut decoder, mut body) = (Decoder::new(framing), Vec::new());
    loop {
        match finish(poll_fn(|context| decoder.poll_piece(input, peer, context))).ok()? {
            Piece::Data(data) => body.extend(data),
            Piece::End { trailers } => return Some((body, trailers)),
        }
    }
}

async fn collect(body: Incoming) -> Option<(Vec<u8>, Option<HeaderMap>)> {
    let whole = body.collect().await.ok()?;
    let trailers = whole.trailers().cloned();
    Some((whole.to_bytes().into(), trailers))
}

/// Nothing here waits for the world outside, so polling is enough.
pub fn finish<T>(future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    for _ in 0..1_000_000 {
        if let Poll::Ready(outcome) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            return outcome;
        }
    }
    panic!("it makes no progress");
}

impl AsyncRead for Peer<'_> {
    fn poll_read(
        mut self: std::pin::Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<std::io::Result<()>> {
        if std::mem::take(&mut self.pauses) {
            return Poll::Pending;
        }
        let given;
        (given, self.bytes) = self.bytes.split_at(self.step.min(self.bytes.len()).min(buffer.remaining()));
        buffer.put_slice(given);
        Poll::Ready(Ok(()))
    }
}
