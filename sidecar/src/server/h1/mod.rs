//! A client's HTTP/1 connection: read a head, answer it, and again.

mod handover;

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use ringcache_core::Piece;
use tokio::io::AsyncWriteExt;

pub use self::handover::Receiver;
use self::handover::{Feeder, handover};
use super::{Client, RequestBody, Transport, farewell};
use crate::http1::{Asked, Decoder, Draft, Framing, Input, ReadError, RequestHead};
use crate::proxy::{self, Answer};
use crate::upstream::Tunnel;

const HTTP2_PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

pub struct Connection<S> {
    stream: S,
    client: Arc<Client>,
    input: Input,
    reading: Reading,
}

/// What the connection goes on as, once it is done with HTTP/1.
pub enum Sequel {
    Http2,
    Tunnel(Tunnel),
}

/// How much of the latest request has been read.
enum Reading {
    Body(Box<Uploading>),
    Whole,
    /// The rest will not be read, so no other request can follow.
    GivenUp,
}

struct Uploading {
    decoder: Decoder,
    feeder: Feeder,
    owes_continue: bool,
}

enum Next {
    Request,
    Close,
    Tunnel(Tunnel),
}

/// The client has left, or an answer has failed midway. The connection is dropped with no orderly close, which would make
/// a cut-off body look whole.
struct Broken;

impl<S: Transport> Connection<S> {
    pub fn new(stream: S, client: Arc<Client>) -> Self {
        Self { stream, client, input: Input::default(), reading: Reading::Whole }
    }

    /// With what has been read from it and not used.
    pub fn into_stream(self) -> (S, Bytes) {
        (self.stream, self.input.bytes().clone())
    }

    pub async fn serve(&mut self) -> Option<Sequel> {
        if poll_fn(|context| self.poll_preface(context)).await {
            return Some(Sequel::Http2);
        }
        let last_words = loop {
            let head = match poll_fn(|context| self.poll_head(context)).await {
                Ok(head) => head,
                Err(ReadError::Invalid(invalid)) => break farewell::refusal(invalid),
                Err(ReadError::Closed | ReadError::Io(_)) => break String::new(),
            };
            match self.exchange(head).await.ok()? {
                Next::Request => {}
                Next::Close => break String::new(),
                Next::Tunnel(tunnel) => return Some(Sequel::Tunnel(tunnel)),
            }
        };
        self.close(&last_words).await;
        None
    }

    pub async fn close(&mut self, last_words: &str) {
        if self.stream.write_all(last_words.as_bytes()).await.is_ok() {
            let _ = self.stream.shutdown().await;
        }
    }

    async fn exchange(&mut self, head: RequestHead) -> Result<Next, Broken> {
        let RequestHead { parts, framing, keeps_alive, expects_continue, takes_trailers } = head;
        let mut asked = Asked { method: parts.method.clone(), version: parts.version, takes_trailers, keeps_alive };
        let body = (framing != Framing::Length(0)).then(|| self.begin_upload(framing, expects_continue));
        let busy = self.client.begin(parts.version, body.is_some());
        let (mut message, tunnel) = {
            let mut answer = pin!(proxy::handle(busy, parts, body));
            let mut answer: Answer = poll_fn(|context| match answer.as_mut().poll(context) {
                Poll::Ready(answer) => {
                    let _ = self.poll_upload(context);
                    Poll::Ready(Ok(answer))
                }
                Poll::Pending => self.poll_meanwhile(context).map(Err),
            })
            .await?;
            asked.keeps_alive &= !self.client.is_to_leave() && !matches!(self.reading, Reading::GivenUp);
            let (status, tunnel) = (answer.status(), answer.take_tunnel());
            let mut draft = Draft::response(self.client.interims.close(), asked.version, status);
            answer.for_each_field(|name, value| draft.add(name, value));
            let message;
            (message, asked.keeps_alive) = draft.finish_response(&asked, status, answer.into_body());
            (message, tunnel)
        };
        poll_fn(|context| match message.poll_send(&mut self.stream, context) {
            Poll::Ready(outcome) => Poll::Ready(outcome.or(Err(Broken))),
            Poll::Pending => self.poll_hang_up(context).map(Err),
        })
        .await?;
        // The app may answer first and read the body afterwards.
        poll_fn(|context| self.poll_upload(context)).await;
        Ok(match (&self.reading, tunnel) {
            (Reading::Whole, Some(tunnel)) => Next::Tunnel(tunnel),
            (Reading::Whole, None) if asked.keeps_alive => Next::Request,
            _ => Next::Close,
        })
    }

    /// If the connection ends first, reading a head finds that too.
    fn poll_preface(&mut self, context: &mut Context<'_>) -> Poll<bool> {
        while self.input.bytes().len() < HTTP2_PREFACE.len()
            && HTTP2_PREFACE.starts_with(self.input.bytes())
            && ready!(self.poll_more_of_a_head(context)).is_ok()
        {}
        Poll::Ready(self.input.bytes().starts_with(HTTP2_PREFACE))
    }

    fn poll_head(&mut self, context: &mut Context<'_>) -> Poll<Result<RequestHead, ReadError>> {
        loop {
            match RequestHead::take(&mut self.input) {
                Ok(Some(head)) => return Poll::Ready(Ok(head)),
                Ok(None) => ready!(self.poll_more_of_a_head(context))?,
                Err(invalid) => {
                    self.client.activity.note_head(true);
                    return Poll::Ready(Err(invalid.into()));
                }
            }
        }
    }

    fn poll_more_of_a_head(&mut self, context: &mut Context<'_>) -> Poll<Result<(), ReadError>> {
        let has_begun = !self.input.bytes().is_empty();
        self.client.activity.note_head(has_begun);
        match self.input.poll_more(&mut self.stream, context) {
            Poll::Pending if !has_begun && self.client.is_dismissed() => Poll::Ready(Err(ReadError::Closed)),
            outcome => outcome,
        }
    }

    fn begin_upload(&mut self, framing: Framing, owes_continue: bool) -> RequestBody {
        let decoder = Decoder::new(framing);
        let (feeder, receiver) = handover(decoder.left());
        self.reading = Reading::Body(Box::new(Uploading { decoder, feeder, owes_continue }));
        RequestBody::Http1(receiver)
    }

    /// What is to be done while there is no answer yet.
    fn poll_meanwhile(&mut self, context: &mut Context<'_>) -> Poll<Broken> {
        if self.poll_hang_up(context).is_ready()
            || matches!(self.client.interims.poll_send(&mut self.stream, context), Poll::Ready(Err(_)))
        {
            return Poll::Ready(Broken);
        }
        Poll::Pending
    }

    /// Passes on the request's body, and then watches for the client's leaving, unless it has sent its next request.
    fn poll_hang_up(&mut self, context: &mut Context<'_>) -> Poll<Broken> {
        ready!(self.poll_upload(context));
        if matches!(self.reading, Reading::Whole)
            && self.input.bytes().is_empty()
            && ready!(self.input.poll_more(&mut self.stream, context)).is_err()
        {
            return Poll::Ready(Broken);
        }
        Poll::Pending
    }

    /// Ready when no more of the request is to be read.
    fn poll_upload(&mut self, context: &mut Context<'_>) -> Poll<()> {
        while let Reading::Body(uploading) = &mut self.reading {
            let Uploading { decoder, feeder, owes_continue } = &mut **uploading;
            let room = feeder.poll_room(context);
            if *owes_continue && feeder.is_wanted() {
                *owes_continue = false;
                self.client.interims.push_continue();
            }
            let piece = if decoder.left() == Some(0) || !ready!(room) {
                // What has come already is passed over, even if nobody wants it, since that may save the connection.
                decoder.take(&mut self.input).ok().flatten().ok_or(ReadError::Closed)
            } else {
                ready!(decoder.poll_piece(&mut self.input, &mut self.stream, context))
            };
            match piece {
                Ok(Piece::Data(data)) => feeder.put(data),
                Ok(Piece::End { trailers }) => {
                    feeder.end(Ok(trailers));
                    self.reading = Reading::Whole;
                }
                Err(error) => {
                    feeder.end(Err(error));
                    self.reading = Reading::GivenUp;
                }
            }
        }
        Poll::Ready(())
    }
}
