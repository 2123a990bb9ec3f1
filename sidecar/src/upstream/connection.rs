//! An HTTP/1 connection to the app. It has no task of its own: whoever asks reads the answer.

use std::future::poll_fn;
use std::io::{self, Cursor};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use bytes::Bytes;
use http::{HeaderMap, Response, StatusCode};
use ringcache_core::Piece;
use tokio::io::AsyncReadExt;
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
    ends_with_the_connection: bool,
    /// Where the connection goes afterwards, if it can be used again.
    pool: Option<Arc<Pool>>,
    /// Whether the rest of the upload is not to be waited for.
    pub refuses_upload: bool,
}

/// How it stands with the request.
enum Sending {
    /// The app answered early, so the rest is sent by a task, which ends if this is dropped.
    UnderWay(JoinSet<Self>),
    Done(OwnedWriteHalf),
    AppStoppedReading,
    UploadFailed,
}

impl Sink<Bytes> for OwnedWriteHalf {}

impl Connection {
    pub fn new(stream: TcpStream) -> Self {
        let (reader, writer) = stream.into_split();
        Self { reader, writer }
    }

    /// Whether the app has neither closed it nor sent anything unasked.
    pub fn is_quiet(&self) -> bool {
        self.reader.try_read(&mut [0]).is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    /// The same, and `waker` is woken when that changes.
    pub fn watch(&self, waker: &Waker) -> bool {
        self.is_quiet() && self.reader.as_ref().poll_read_ready(&mut Context::from_waker(waker)).is_pending()
    }

    pub async fn ask(
        self,
        outbound: &Outbound<'_>,
        upload: Upload,
        pool: &Arc<Pool>,
        on_interim: &impl Fn(StatusCode, HeaderMap),
    ) -> Result<Response<Answering>, Failure> {
        let Self { mut reader, mut writer } = self;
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
                None => Sending::AppStoppedReading,
            },
            input,
            decoder: Decoder::new(head.framing),
            ends_with_the_connection: head.framing == Framing::UntilClose,
            refuses_upload: false,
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
        if let Sending::UnderWay(task) = &mut self.request
            && let Poll::Ready(Some(Ok(outcome))) = task.poll_join_next(context)
        {
            self.request = outcome;
        }
        match self.decoder.poll_piece(&mut self.input, &mut self.reader, context) {
            // The app may never finish an answer to a request that is not finished.
            Poll::Pending if matches!(self.request, Sending::UploadFailed) => Poll::Ready(Err(ReadError::Closed)),
            Poll::Ready(Ok(Piece::End { .. })) if self.ends_with_the_connection && self.may_hide_a_reset() => {
                Poll::Ready(Err(io::Error::from(io::ErrorKind::ConnectionReset).into()))
            }
            piece => piece,
        }
    }

    /// A write may have used up the error of a reset, after which the end looks clean. But a reset leaves no peer.
    fn may_hide_a_reset(&self) -> bool {
        !matches!(self.request, Sending::Done(_)) && self.reader.peer_addr().is_err()
    }

    /// After a whole answer the upload may go on, and then the connection goes back to the pool if it can.
    pub fn release(self) {
        let Self { mut reader, request, input, decoder, pool, refuses_upload, .. } = self;
        if decoder.left() != Some(0) || !input.bytes().is_empty() || refuses_upload {
            return;
        }
        let keep = |connection| pool.map(|pool| pool.keep(connection));
        if let Sending::Done(writer) = request {
            keep(Connection { reader, writer });
        } else if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(async move {
                let writer = tokio::select! {
                    writer = request.finish() => writer?,
                    _ = reader.read_u8() => return None,
                };
                keep(Connection { reader, writer })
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
        task.spawn(async move {
            match poll_fn(|context| rest.poll_send(&mut writer, context)).await {
                Ok(()) => Self::Done(writer),
                Err(SendError::Connection) => Self::AppStoppedReading,
                // Dropping the writer shows the app that the body is cut off.
                Err(SendError::Body(_) | SendError::WrongLength) => Self::UploadFailed,
            }
        });
        Self::UnderWay(task)
    }

    async fn finish(mut self) -> Option<OwnedWriteHalf> {
        if let Self::UnderWay(task) = &mut self {
            self = task.join_next().await?.ok()?;
        }
        if let Self::Done(writer) = self { Some(writer) } else { None }
    }
}

impl From<ReadError> for Failure {
    fn from(error: ReadError) -> Self {
        Self::Answer(error)
    }
}
