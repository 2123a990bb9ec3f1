//! Writing to a TCP socket.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use smallvec::SmallVec;
use tokio::io::AsyncWrite;
use tokio::net::TcpStream;

const JOINED_BYTES: usize = 4096;

/// `writev` goes through the kernel's file layer, which `send` skips. That saves more than copying a little costs.
pub fn poll_send(stream: &mut TcpStream, context: &mut Context<'_>, data: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
    let stream = Pin::new(stream);
    match data {
        [only] => stream.poll_write(context, only),
        _ if data.iter().map(|slice| slice.len()).sum::<usize>() <= JOINED_BYTES => {
            let mut joined = SmallVec::<[u8; JOINED_BYTES]>::new();
            data.iter().for_each(|slice| joined.extend_from_slice(slice));
            stream.poll_write(context, &joined)
        }
        _ => stream.poll_write_vectored(context, data),
    }
}
