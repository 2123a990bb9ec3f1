//! 1xx responses to HTTP/1.1 clients, which the fetch leaves here for the connection's task to write.

use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Waker, ready};

use http::{HeaderMap, StatusCode, Version};
use parking_lot::Mutex;
use ringcache_core::strip_hop_by_hop;
use tokio::io::AsyncWrite;

use crate::http1::Draft;
use crate::limits;

/// Tells one request of a connection from the next, since a fetch can outlive the request that started it.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Turn(u64);

#[derive(Default)]
pub struct Interims {
    /// Whether a turn is open. A hit reads only this.
    active: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    turn: Turn,
    is_open: bool,
    queue: Vec<u8>,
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

    pub fn push(&self, turn: Turn, status: StatusCode, mut headers: HeaderMap) {
        strip_hop_by_hop(&mut headers);
        let mut draft = Draft::response(Vec::new(), Version::HTTP_11, status);
        headers.iter().for_each(|(name, value)| draft.add(name.as_ref(), value.as_bytes()));
        let (text, mut state) = (draft.finish_interim(), self.state.lock());
        if state.is_open && state.turn == turn && state.queue.len() + text.len() <= limits::INTERIM_BYTES {
            state.queue.extend(text);
            state.task.iter().for_each(Waker::wake_by_ref);
        }
    }

    pub(super) fn push_continue(&self) {
        let turn = self.state.lock().turn;
        self.push(turn, StatusCode::CONTINUE, HeaderMap::new());
    }

    /// Ends the turn, and gives what it brought that has not been written.
    pub(super) fn close(&self) -> Vec<u8> {
        if !self.active.load(Relaxed) {
            return Vec::new();
        }
        self.active.store(false, Relaxed);
        let mut state = self.state.lock();
        state.is_open = false;
        std::mem::take(&mut state.queue)
    }

    /// A fetch may keep the client for long, which must not keep the task's memory.
    pub(super) fn forget_task(&self) {
        *self.state.lock() = State::default();
    }

    /// The task is woken when there is more.
    pub(super) fn poll_send(
        &self,
        stream: &mut (impl AsyncWrite + Unpin),
        context: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        let (mut state, mut stream) = (self.state.lock(), Pin::new(stream));
        state.task.get_or_insert_with(|| context.waker().clone());
        while !state.queue.is_empty() {
            match ready!(stream.as_mut().poll_write(context, &state.queue))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => drop(state.queue.drain(..written)),
            }
        }
        stream.poll_flush(context)
    }
}
