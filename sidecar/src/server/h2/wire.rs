//! The stream that hyper speaks HTTP/2 on, above any TLS.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::batch::{Batch, Flush};

pub struct Wire<S> {
    stream: S,
    /// What was read to tell the protocol.
    opening: Option<Bytes>,
    flush: Arc<Flush>,
    batch: Batch,
}

impl<S> Wire<S> {
    pub fn new(stream: S, opening: Bytes, flush: Arc<Flush>) -> Self {
        Self { stream, opening: Some(opening), flush, batch: Batch::default() }
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncRead for Wire<S> {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let Self { stream, opening, flush, batch } = self.get_mut();
        batch.flush_if_due(Pin::new(stream), flush, context)?;
        let Some(rest) = opening else { return Pin::new(stream).poll_read(context, buffer) };
        buffer.put_slice(&rest.split_to(rest.len().min(buffer.remaining())));
        opening.take_if(|rest| rest.is_empty());
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Wire<S> {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(data)])
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, flush, batch, .. } = self.get_mut();
        batch.poll_write(Pin::new(stream), flush, context, data)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { stream, flush, batch, .. } = self.get_mut();
        Poll::Ready(batch.flush_if_due(Pin::new(stream), flush, context))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { stream, batch, .. } = self.get_mut();
        ready!(batch.poll_drain(Pin::new(stream), context))?;
        Pin::new(stream).poll_shutdown(context)
    }
}
