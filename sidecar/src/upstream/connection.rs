//! An HTTP/1 connection to the app. It has no task of its own: whoever asks reads the answer.

use std::future::poll_fn;
use std::io::{self, Cursor};
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};
use ringcache_core::Piece;
use tokio::io::{AsyncReadExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::runtime::Handle;
use tokio::task::JoinSet;

use super::pool::Pool;
use super::tunnel::Opened;
use super::{Outbound, Upload};
use crate::http1::{Decoder, Framing, Input, Outgoing, ReadError, ResponseHead, SendError, Sink};

pub struct Connection {
    reader: OwnedReadHalf,
    writer: OwnedWriteHalf,
}

pub enum Failure {
    /// The client's doing.
    Upload,
    Answer(ReadError),
}

/// A connection from the head of an answer to the end of its body.
pub struct Answering {
    reader: OwnedReadHalf,
    request: Sending,
    input: Input,
    decoder: Decoder,
    /// Whether the end of the body is also what a lost connection looks like.
    ends_in_doubt: bool,
    /// Where the connection goes afterwards, if it can be used again.
    pub pool: Option<Arc<Pool>>,
}

enum Sending {
    Done(OwnedWriteHalf),
    /// The app answered early, so the rest is sent by a task, which ends if this is dropped.
    UnderWay(JoinSet<Option<OwnedWriteHalf>>),
    Failed,
}

impl Sink<Bytes> for OwnedWriteHalf {}

impl Connection {
    pub fn new(stream: TcpStream) -> Self {
        let (reader, writer) = stream.into_split();
        Self { reader, writer }
    }

    /// Whether the app has neither closed it nor sent anything unasked. `waker` is woken when that changes.
    pub fn is_quiet(&mut self, waker: &Waker) -> bool {
        self.reader
            .poll_peek(&mut Context::from_waker(waker), &mut ReadBuf::uninit(&mut [MaybeUninit::uninit()]))
            .is_pending()
    }

    pub async fn ask(
        self,
        outbound: &Outbound<'_>,
        upload: Upload,
        pool: &Arc<Pool>,
        on_interim: &impl Fn(StatusCode, HeaderMap),
    ) -> Result<Response<Answering>, Failure> {
        let Self { mut reader, mut writer } = self;
        let has_upload = upload.is_present();
        let (mut unsent, mut was_sent, mut input) = (Some(outbound.to_http1(upload)), false, Input::default());
        let head = poll_fn(|context| {
            loop {
                if let Some(Poll::Ready(outcome)) = unsent.as_mut().map(|rest| rest.poll_send(&mut writer, context)) {
                    unsent = None;
                    match outcome {
                        Ok(()) => was_sent = true,
                        // An app that refuses an upload often closes without reading it, and its answer is still there.
                        Err(SendError::Connection) => {}
                        Err(SendError::Body(_) | SendError::WrongLength) => return Poll::Ready(Err(Failure::Upload)),
                    }
                }
                match ResponseHead::take(&mut input, &outbound.method).map_err(ReadError::from)? {
                    Some(head) if head.is_interim() => on_interim(head.status, head.headers),
                    Some(head) => return Poll::Ready(Ok(head)),
                    None => ready!(input.poll_more(&mut reader, context))?,
                }
            }
        })
        .await?;
        let mut response = Response::new(Answering {
            reader,
            request: match unsent {
                Some(rest) => Sending::go_on(rest, writer),
                None if was_sent => Sending::Done(writer),
                None => Sending::Failed,
            },
            input,
            decoder: Decoder::new(head.framing),
            ends_in_doubt: head.framing == Framing::UntilClose && (has_upload || !was_sent),
            pool: head.keeps_alive.then(|| pool.clone()),
        });
        (*response.status_mut(), *response.headers_mut()) = (head.status, head.headers);
        Ok(response)
    }
}

impl Answering {
    /// How many bytes of the body are still to come, if that is known.
    pub fn left(&self) -> Option<u64> {
        self.decoder.left()
    }

    pub fn poll_piece(&mut self, context: &mut Context<'_>) -> Poll<Result<Piece, ReadError>> {
        let piece = ready!(self.decoder.poll_piece(&mut self.input, &mut self.reader, context))?;
        // A write may have used up the error of a reset, after which the end looks clean. But a reset leaves no peer.
        if self.ends_in_doubt && matches!(piece, Piece::End { .. }) && self.reader.peer_addr().is_err() {
            return Poll::Ready(Err(io::Error::from(io::ErrorKind::ConnectionReset).into()));
        }
        Poll::Ready(Ok(piece))
    }

    /// Gives the connection back to the pool, if both messages end as they should.
    pub fn release(self) {
        let Self { mut reader, request, input, decoder, pool, .. } = self;
        let Some(pool) = pool.filter(|_| decoder.left() == Some(0) && input.bytes().is_empty()) else { return };
        if let Sending::Done(writer) = request {
            pool.keep(Connection { reader, writer });
        } else if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(async move {
                let writer = tokio::select! {
                    writer = request.finish() => writer,
                    _ = reader.read_u8() => None,
                };
                writer.map(|writer| pool.keep(Connection { reader, writer }))
            });
        }
    }

    pub async fn into_duplex(self) -> Opened {
        let reader = Cursor::new(self.input.bytes().clone()).chain(self.reader);
        Some(Box::new(tokio::io::join(reader, self.request.finish().await?)))
    }
}

impl Sending {
    fn go_on(mut rest: Outgoing<Upload>, mut writer: OwnedWriteHalf) -> Self {
        let mut task = JoinSet::new();
        // Dropping the writer shows the app that a body which has failed is cut off.
        task.spawn(async move { poll_fn(|context| rest.poll_send(&mut writer, context)).await.ok().map(|()| writer) });
        Self::UnderWay(task)
    }

    async fn finish(self) -> Option<OwnedWriteHalf> {
        match self {
            Self::Done(writer) => Some(writer),
            Self::UnderWay(mut task) => task.join_next().await?.ok()?,
            Self::Failed => None,
        }
    }
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        Self::Answer(error)
    }
}
