//! A client's TCP connection.

use std::io::{self, IoSlice};
use std::os::fd::AsFd;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::{Client, Presence, farewell};
use crate::tcp;

/// Owns the connection's place on the server, so that a tunnel which outlives HTTP is still counted and waited for.
pub struct Socket {
    stream: TcpStream,
    client: Arc<Client>,
    closed_in_order: bool,
    _presence: Presence,
}

impl Socket {
    pub(super) fn new(stream: TcpStream, client: Arc<Client>, presence: Presence) -> Self {
        Self { stream, client, closed_in_order: false, _presence: presence }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if self.closed_in_order {
            if self.client.may_be_sending()
                && let Ok(copy) = self.stream.as_fd().try_clone_to_owned()
            {
                farewell::linger(copy.into());
            }
        } else if self.client.speaks_http10() || self.client.activity.is_blocked() {
            // HTTP/1.0 ends a body by closing, so only a reset can tell such a client that the body was cut off. And
            // what a stalled client has left unread would stay in the kernel.
            let _ = self.stream.set_zero_linger();
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(data)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = tcp::poll_send(&mut self.stream, context, data);
        self.client.activity.note_write(written.is_pending());
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.closed_in_order = true;
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
