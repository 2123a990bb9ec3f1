//! 1xx responses to HTTP/1.1 clients. hyper's server cannot send them, so they are written to the connection beneath it.
//!
//! They go out only when hyper flushes, which it does on every turn once its own buffer is empty. So they cannot land
//! inside the previous response, and the final one is held back until they are out.

use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Waker, ready};

use http::{HeaderMap, StatusCode};
use parking_lot::Mutex;
use ringcache_core::strip_hop_by_hop;
use tokio::io::AsyncWrite;

use crate::limits;

/// Tells one request of a connection from the next, since a fetch can outlive the request that started it.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Turn(u64);

#[derive(Default)]
pub struct Interims {
    /// Whether a turn is open or bytes are queued. A hit reads only this.
    active: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    turn: Turn,
    is_open: bool,
    queue: Vec<u8>,
    /// Of the connection's task, in which the request's own future runs too.
    task: Option<Waker>,
}

impl Interims {
    pub fn open(&self) -> Turn {
        let mut state = self.state.lock();
        self.active.store(true, Relaxed);
        state.is_open = true;
        state.turn.0 += 1;
        state.turn
    }

    pub fn push(&self, turn: Turn, status: StatusCode, headers: &HeaderMap) {
        let mut headers = headers.clone();
        strip_hop_by_hop(&mut headers);
        let mut text =
            format!("HTTP/1.1 {} {}\r\n", status.as_str(), status.canonical_reason().unwrap_or_default()).into_bytes();
        for (name, value) in &headers {
            text.extend([name.as_ref(), &b": "[..], value.as_bytes(), b"\r\n"].concat());
        }
        text.extend(b"\r\n");

        let mut state = self.state.lock();
        if state.is_open && state.turn == turn && state.queue.len() + text.len() <= limits::INTERIM_BYTES {
            state.queue.extend(text);
            state.task.iter().for_each(Waker::wake_by_ref);
        }
    }

    /// For an answer to a request that hyper has not finished reading, and so cannot answer.
    pub(super) fn say_last(&self, response: &str) {
        self.state.lock().queue.extend(response.as_bytes());
        self.active.store(true, Relaxed);
    }

    /// Ends the turn, and waits until what it brought has been written.
    pub fn close(&self) -> impl Future<Output = ()> {
        poll_fn(|_| {
            if self.active.load(Relaxed) {
                let mut state = self.state.lock();
                state.is_open = false;
                if !state.queue.is_empty() {
                    return Poll::Pending;
                }
                self.active.store(false, Relaxed);
            }
            Poll::Ready(())
        })
    }

    /// A fetch may keep the client for long, which must not keep the task's memory.
    pub(super) fn forget_task(&self) {
        *self.state.lock() = State::default();
    }

    pub(super) fn poll_send(
        &self,
        mut stream: Pin<&mut impl AsyncWrite>,
        context: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        if !self.active.load(Relaxed) {
            return Poll::Ready(Ok(()));
        }
        let mut state = self.state.lock();
        state.task.get_or_insert_with(|| context.waker().clone());
        while !state.queue.is_empty() {
            match ready!(stream.as_mut().poll_write(context, &state.queue))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written if written < state.queue.len() => drop(state.queue.drain(..written)),
                _ => {
                    state.queue = Vec::new();
                    // For a request that is waiting in `close`.
                    context.waker().wake_by_ref();
                }
            }
        }
        Poll::Ready(Ok(()))
    }
}
