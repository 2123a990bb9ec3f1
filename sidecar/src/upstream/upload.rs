//! The body of a client's request, on its way to the app.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, SizeHint};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::limits;
use crate::server::{Busy, RequestBody, Stream, UploadError};

#[derive(Default)]
pub struct Upload {
    incoming: Option<RequestBody>,
    gate: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
    progress: Option<(Arc<Stream>, Busy)>,
    lingers: bool,
}

impl Upload {
    /// Also gives the means to see how long the app has left it waiting.
    pub fn new(incoming: RequestBody, busy: Busy) -> (Self, Arc<Stream>) {
        let stream = Stream::start();
        let progress = Some((stream.clone(), busy));
        (Self { incoming: Some(incoming), gate: None, progress, lingers: false }, stream)
    }

    /// For `Expect: 100-continue`. The client is sent its 100 when the body is first read, so that waits until the
    /// app has sent its own, or has had time to.
    pub fn hold_back(&mut self) -> Arc<Notify> {
        let go_ahead = Arc::new(Notify::new());
        let signal = go_ahead.clone();
        self.gate = Some(Box::pin(async move {
            let _ = timeout(limits::EXPECT_CONTINUE, signal.notified()).await;
        }));
        go_ahead
    }

    /// For an HTTP/2 client. If the app answers early, the rest is read for a while and discarded. Otherwise the stream
    /// is reset right behind the answer, and some clients, such as curl 7, then throw the answer away.
    pub fn linger(&mut self) {
        // curl 7 can hang after an upload of unstated length that is ended without a reset.
        self.lingers = self.size_hint().exact().is_some();
    }

    pub fn is_present(&self) -> bool {
        self.incoming.is_some()
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if self.lingers
            && let Some(mut rest) = self.incoming.take().filter(|incoming| !incoming.is_end_stream())
            && let Ok(runtime) = Handle::try_current()
        {
            // The task ends with its stream, so the limit on streams bounds these too.
            runtime.spawn(async move {
                let _ = timeout(limits::LINGER, async { while let Some(Ok(_)) = rest.frame().await {} }).await;
            });
        }
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = UploadError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        if let Some(gate) = &mut self.gate {
            ready!(gate.as_mut().poll(context));
            self.gate = None;
        }
        let frame = self.incoming.as_mut().map_or(Poll::Ready(None), |incoming| Pin::new(incoming).poll_frame(context));
        self.progress.iter().for_each(|(stream, _)| stream.note_poll(frame.is_ready()));
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.incoming.as_ref().is_none_or(RequestBody::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.incoming.as_ref().map_or(SizeHint::with_exact(0), RequestBody::size_hint)
    }
}
