//! A client's TCP connection.

use std::io::{self, IoSlice};
use std::os::fd::AsFd;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Buf;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::server::TlsStream;

use super::{Client, Presence, farewell};
use crate::http1::{Queue, Sink};
use crate::proxy::Chunk;

/// Has a head wait for its body, so that they share a packet.
#[cfg(target_os = "linux")]
const MORE_FOLLOWS: i32 = nix::libc::MSG_MORE;
#[cfg(not(target_os = "linux"))]
const MORE_FOLLOWS: i32 = 0;

/// A client's connection, with or without TLS.
pub trait Transport: AsyncRead + Sink<Chunk> + Send + 'static {}

impl Transport for Socket {}
impl Transport for Box<TlsStream<Socket>> {}
impl Sink<Chunk> for Box<TlsStream<Socket>> {}

/// Owns the connection's place on the server, so that a tunnel which outlives HTTP is still counted and waited for.
pub struct Socket {
    stream: TcpStream,
    client: Arc<Client>,
    closed_in_order: bool,
    /// Whether only part of a file was taken.
    may_be_full: bool,
    _presence: Presence,
}

impl Socket {
    pub(super) fn new(stream: TcpStream, client: Arc<Client>, presence: Presence) -> Self {
        Self { stream, client, closed_in_order: false, may_be_full: false, _presence: presence }
    }

    fn poll_when_writable(
        &self,
        context: &mut Context<'_>,
        write: impl Fn() -> io::Result<usize>,
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.stream.poll_write_ready(context))?;
            match self.stream.try_io(Interest::WRITABLE, &write) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                written => return Poll::Ready(written),
            }
        }
    }

    /// If it has none, the kernel will say when it has.
    fn has_room(&self) -> bool {
        poll(&mut [PollFd::new(self.stream.as_fd(), PollFlags::POLLOUT)], PollTimeout::ZERO) != Ok(0)
    }

    fn noting<T>(&self, written: Poll<T>) -> Poll<T> {
        self.client.activity.note_write(written.is_pending());
        written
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

impl Sink<Chunk> for Socket {
    fn poll_put(&mut self, queue: &Queue<Chunk>, context: &mut Context<'_>) -> Poll<io::Result<usize>> {
        let Some(((file, offset), chunk)) = queue.large().and_then(|chunk| Some((chunk.in_file()?, chunk))) else {
            return queue.poll_write_to(self, context);
        };
        let written = self.poll_when_writable(context, || match queue.text() {
            // The kernel would take up the file's pages before it found that there is no room.
            [] if self.may_be_full && !self.has_room() => Err(io::ErrorKind::WouldBlock.into()),
            [] => file.send(self.stream.as_fd(), offset, chunk.remaining()),
            text => SockRef::from(&self.stream).send_with_flags(text, MORE_FOLLOWS),
        });
        self.may_be_full =
            queue.text().is_empty() && matches!(written, Poll::Ready(Ok(count)) if count < chunk.remaining());
        self.noting(written)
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
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(context, data);
        self.noting(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        // `send` skips the kernel's file layer, which `writev` goes through.
        if let [only] = data {
            return self.poll_write(context, only);
        }
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, data);
        self.noting(written)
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
