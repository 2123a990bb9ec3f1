//! A TCP connection to the app.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use crate::{limits, tcp};

/// Keeps reads small. Several are buffered on the way to each stalled client, and hyper would let them grow to the size
/// allowed for a head.
///
/// It also hides a failed write until the app's bytes have been read. An app that refuses an upload often closes
/// without reading it, and its answer is still there to be had.
pub struct AppSocket {
    stream: TcpStream,
    write_error: Option<io::ErrorKind>,
    read_to_end: bool,
}

impl AppSocket {
    pub fn new(stream: TcpStream) -> Self {
        Self { stream, write_error: None, read_to_end: false }
    }

    fn hide_a_hang_up(&mut self, written: io::Result<usize>, offered: usize) -> Poll<io::Result<usize>> {
        Poll::Ready(written.or_else(|error| match error.kind() {
            kind @ (io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset) if !self.read_to_end => {
                self.write_error = Some(kind);
                Ok(offered)
            }
            _ => Err(error),
        }))
    }
}

impl AsyncRead for AppSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let start = buffer.filled().len();
        ready!(Pin::new(&mut (&mut self.stream).take(limits::APP_READ_BYTES as u64)).poll_read(context, buffer))?;
        self.read_to_end = buffer.filled().len() == start;
        // The write has used up the socket's error, so the end would otherwise look clean.
        Poll::Ready(self.write_error.filter(|_| self.read_to_end).map_or(Ok(()), |kind| Err(kind.into())))
    }
}

impl AsyncWrite for AppSocket {
    fn poll_write(self: Pin<&mut Self>, context: &mut Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(data)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        data: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(tcp::poll_send(&mut self.stream, context, data));
        self.hide_a_hang_up(written, data.iter().map(|slice| slice.len()).sum())
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
