//! The body of a client's request, on its way to the app.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame, Incoming, SizeHint};
use tokio::sync::Notify;
use tokio::time::timeout;

use crate::limits;
use crate::server::{Busy, Stream};

#[derive(Default)]
pub struct Upload {
    incoming: Option<Incoming>,
    gate: Option<Pin<Box<dyn Future<Output = ()> + Send>>>,
    progress: Option<(Arc<Stream>, Busy)>,
}

impl Upload {
    /// Also gives the means to see how long the app has left it waiting.
    pub fn new(incoming: Incoming, busy: Busy) -> (Self, Arc<Stream>) {
        let stream = Stream::start();
        (Self { incoming: Some(incoming), gate: None, progress: Some((stream.clone(), busy)) }, stream)
    }

    /// For `Expect: 100-continue`. hyper sends the client its 100 when the body is first read, so that waits until the
    /// app has sent its own, or has had time to.
    pub fn hold_back(&mut self) -> Arc<Notify> {
        let go_ahead = Arc::new(Notify::new());
        let signal = go_ahead.clone();
        self.gate = Some(Box::pin(async move {
            let _ = timeout(limits::EXPECT_CONTINUE, signal.notified()).await;
        }));
        go_ahead
    }

    pub fn is_present(&self) -> bool {
        self.incoming.is_some()
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        if let Some(gate) = &mut self.gate {
            ready!(gate.as_mut().poll(context));
            self.gate = None;
        }
        let frame = self.incoming.as_mut().map_or(Poll::Ready(None), |incoming| Pin::new(incoming).poll_frame(context));
        self.progress.iter().for_each(|(stream, _)| stream.note_poll(frame.is_ready()));
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.incoming.as_ref().is_none_or(Incoming::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.incoming.as_ref().map_or(SizeHint::with_exact(0), Incoming::size_hint)
    }
}
