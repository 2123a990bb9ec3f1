//! A client's HTTP/1 connection: read a head, answer it, and again.

mod handover;

use std::convert::Infallible;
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
use crate::http1::{Asked, Decoder, Draft, Framing, Input, Invalid, RequestHead};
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

/// Why no more requests are read.
enum Halt {
    Sequel(Sequel),
    Close,
    Refusal(Invalid),
    /// The client has left, or an answer has failed midway. An orderly close would make a cut-off body look whole.
    Broken,
}

impl Reading {
    /// A client that is answered in place of its 100 may or may not send the body (RFC 9110 10.1.1).
    fn will_be_whole(&self) -> bool {
        match self {
            Self::Body(uploading) => !uploading.owes_continue,
            Self::Whole => true,
            Self::GivenUp => false,
        }
    }
}

impl<S: Transport> Connection<S> {
    pub fn new(stream: S, client: Arc<Client>) -> Self {
        Self { stream, client, input: Input::default(), reading: Reading::Whole }
    }

    /// With what has been read from it and not used.
    pub fn into_stream(self) -> (S, Bytes) {
        (self.stream, self.input.bytes().clone())
    }

    pub async fn serve(&mut self) -> Option<Sequel> {
        let last_words = match self.answer_all().await {
            Err(Halt::Sequel(sequel)) => return Some(sequel),
            Err(Halt::Close) => String::new(),
            Err(Halt::Refusal(invalid)) => farewell::refusal(invalid, &self.client.proxy.counts),
            Err(Halt::Broken) => return None,
        };
        // If more may be on its way, the socket lingers.
        self.client.activity.note_head(!self.input.bytes().is_empty());
        self.close(&last_words).await;
        None
    }

    async fn answer_all(&mut self) -> Result<Infallible, Halt> {
        poll_fn(|context| self.poll_preface(context)).await?;
        loop {
            let head = poll_fn(|context| self.poll_head(context)).await?;
            self.exchange(head).await?;
        }
    }

    pub async fn close(&mut self, last_words: &str) {
        if self.stream.write_all(last_words.as_bytes()).await.is_ok() {
            let _ = self.stream.shutdown().await;
        }
    }

    async fn exchange(&mut self, head: RequestHead) -> Result<(), Halt> {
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
            asked.keeps_alive &= !self.client.is_to_leave() && self.reading.will_be_whole();
            let (status, tunnel) = (answer.status(), answer.take_tunnel());
            let mut draft = Draft::response(self.client.interims.close(), asked.version, status);
            answer.for_each_field(|name, value| draft.add(name, value));
            let message;
            (message, asked.keeps_alive) = draft.finish_response(&asked, status, answer.into_body());
            (message, tunnel)
        };
        poll_fn(|context| match message.poll_send(&mut self.stream, context) {
            Poll::Ready(outcome) => Poll::Ready(outcome.or(Err(Halt::Broken))),
            Poll::Pending => self.poll_hang_up(context).map(Err),
        })
        .await?;
        // The app may answer first and read the body afterwards.
        poll_fn(|context| self.poll_upload(context)).await;
        match (&self.reading, tunnel) {
            (Reading::Whole, Some(tunnel)) => Err(Halt::Sequel(Sequel::Tunnel(tunnel))),
            (Reading::Whole, None) if asked.keeps_alive => Ok(()),
            _ => Err(Halt::Close),
        }
    }

    fn poll_preface(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Halt>> {
        while self.input.bytes().len() < HTTP2_PREFACE.len() && HTTP2_PREFACE.starts_with(self.input.bytes()) {
            ready!(self.poll_more_of_a_head(context))?;
        }
        Poll::Ready(if self.input.bytes().starts_with(HTTP2_PREFACE) {
            Err(Halt::Sequel(Sequel::Http2))
        } else {
            Ok(())
        })
    }

    fn poll_head(&mut self, context: &mut Context<'_>) -> Poll<Result<RequestHead, Halt>> {
        loop {
            match RequestHead::take(&mut self.input).map_err(Halt::Refusal)? {
                Some(head) => return Poll::Ready(Ok(head)),
                None => ready!(self.poll_more_of_a_head(context))?,
            }
        }
    }

    fn poll_more_of_a_head(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Halt>> {
        let has_begun = !self.input.bytes().is_empty();
        self.client.activity.note_head(has_begun);
        match self.input.poll_more(&mut self.stream, context) {
            Poll::Pending if !has_begun && self.client.is_dismissed() => Poll::Ready(Err(Halt::Close)),
            outcome => outcome.map_err(|_| Halt::Close),
        }
    }

    fn begin_upload(&mut self, framing: Framing, owes_continue: bool) -> RequestBody {
        let decoder = Decoder::new(framing);
        let (feeder, receiver) = handover(decoder.left());
        self.reading = Reading::Body(Box::new(Uploading { decoder, feeder, owes_continue }));
        RequestBody::Http1(receiver)
    }

    /// What is to be done while there is no answer yet.
    fn poll_meanwhile(&mut self, context: &mut Context<'_>) -> Poll<Halt> {
        if self.poll_hang_up(context).is_ready()
            || matches!(self.client.interims.poll_send(&mut self.stream, context), Poll::Ready(Err(_)))
        {
            return Poll::Ready(Halt::Broken);
        }
        Poll::Pending
    }

    /// Passes on the request's body, and then watches for the client's leaving, unless it has sent its next request.
    /// It is called beside a wait of the caller's, and need not end.
    fn poll_hang_up(&mut self, context: &mut Context<'_>) -> Poll<Halt> {
        ready!(self.poll_upload(context));
        if matches!(self.reading, Reading::Whole)
            && self.input.bytes().is_empty()
            && ready!(self.input.poll_more(&mut self.stream, context)).is_err()
        {
            return Poll::Ready(Halt::Broken);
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
            let is_abandoned = decoder.left() != Some(0) && !ready!(room);
            let piece = match decoder.poll_piece(&mut self.input, &mut self.stream, context) {
                Poll::Ready(piece) => piece,
                // What had come already was passed over, since that might have saved the connection.
                Poll::Pending if is_abandoned => {
                    self.reading = Reading::GivenUp;
                    break;
                }
                Poll::Pending => return Poll::Pending,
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
