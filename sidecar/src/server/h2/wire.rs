//! The stream that hyper speaks on, above any TLS. It adds 1xx responses to HTTP/1, and batches HTTP/2.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Client;
use super::batch::Batch;

pub struct Wire<S> {
    stream: S,
    client: Arc<Client>,
    batch: Batch,
}

impl<S> Wire<S> {
    pub fn new(stream: S, client: Arc<Client>) -> Self {
        Self { stream, client, batch: Batch::default() }
    }
}

impl<S> Drop for Wire<S> {
    fn drop(&mut self) {
        self.client.interims.forget_task();
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncRead for Wire<S> {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let (Self { stream, client, batch }, start) = (self.get_mut(), buffer.filled().len());
        batch.flush_if_due(Pin::new(stream), &client.flush, context)?;
        ready!(Pin::new(stream).poll_read(context, buffer))?;
        // Noted here, above TLS, whose own records are no part of a request.
        client.activity.note_input(&buffer.filled()[start..]);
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
        let Self { stream, client, batch } = self.get_mut();
        if client.activity.is_multiplexed() {
            batch.poll_write(Pin::new(stream), &client.flush, context, data)
        } else {
            Pin::new(stream).poll_write_vectored(context, data)
        }
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { stream, client, batch } = self.get_mut();
        if client.activity.is_multiplexed() {
            return Poll::Ready(batch.flush_if_due(Pin::new(stream), &client.flush, context));
        }
        ready!(client.interims.poll_send(Pin::new(stream), context))?;
        Pin::new(stream).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let Self { stream, batch, .. } = self.get_mut();
        ready!(batch.poll_drain(Pin::new(stream), context))?;
        Pin::new(stream).poll_shutdown(context)
    }
}
