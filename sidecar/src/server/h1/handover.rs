//! Passing a request's body, a piece at a time, from its connection's task to whichever sends it to the app.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use http::HeaderMap;
use hyper::body::Frame;
use parking_lot::Mutex;

use crate::http1::ReadError;

/// If it is dropped before [`Self::end`], the body has failed.
pub struct Feeder(Arc<Mutex<Slot>>);

pub struct Receiver {
    slot: Arc<Mutex<Slot>>,
    left: Option<u64>,
}

#[derive(Default)]
struct Slot {
    data: Option<Bytes>,
    end: Option<Result<Option<HeaderMap>, ReadError>>,
    /// Whether the receiver has asked for anything yet.
    is_wanted: bool,
    is_abandoned: bool,
    feeder: Option<Waker>,
    receiver: Option<Waker>,
}

pub fn handover(length: Option<u64>) -> (Feeder, Receiver) {
    let slot = Arc::<Mutex<Slot>>::default();
    (Feeder(slot.clone()), Receiver { slot, left: length })
}

impl Feeder {
    pub fn is_wanted(&self) -> bool {
        self.0.lock().is_wanted
    }

    /// Gives `false` if the receiver has gone. Whatever it gives, the task is woken by the receiver's next move.
    pub fn poll_room(&self, context: &Context<'_>) -> Poll<bool> {
        let mut slot = self.0.lock();
        slot.feeder = Some(context.waker().clone());
        if slot.data.is_some() && !slot.is_abandoned { Poll::Pending } else { Poll::Ready(!slot.is_abandoned) }
    }

    pub fn put(&self, data: Bytes) {
        let mut slot = self.0.lock();
        slot.data = Some(data);
        wake(&mut slot.receiver);
    }

    pub fn end(&self, end: Result<Option<HeaderMap>, ReadError>) {
        let mut slot = self.0.lock();
        slot.end.get_or_insert(end);
        wake(&mut slot.receiver);
    }
}

impl Drop for Feeder {
    fn drop(&mut self) {
        self.end(Err(ReadError::Closed));
    }
}

impl Receiver {
    /// How many bytes are still to come, if that is known.
    pub fn left(&self) -> Option<u64> {
        self.left
    }

    pub fn poll_frame(&mut self, context: &Context<'_>) -> Poll<Option<Result<Frame<Bytes>, ReadError>>> {
        if self.left == Some(0) {
            return Poll::Ready(None);
        }
        let mut slot = self.slot.lock();
        if !std::mem::replace(&mut slot.is_wanted, true) || slot.data.is_some() {
            wake(&mut slot.feeder);
        }
        if let Some(data) = slot.data.take() {
            self.left = self.left.map(|left| left - data.len() as u64);
            return Poll::Ready(Some(Ok(Frame::data(data))));
        }
        match &mut slot.end {
            Some(Ok(trailers)) => {
                self.left = Some(0);
                Poll::Ready(trailers.take().map(|trailers| Ok(Frame::trailers(trailers))))
            }
            Some(Err(error)) => Poll::Ready(Some(Err(std::mem::replace(error, ReadError::Closed)))),
            None => {
                slot.receiver = Some(context.waker().clone());
                Poll::Pending
            }
        }
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        let mut slot = self.slot.lock();
        slot.is_abandoned = true;
        wake(&mut slot.feeder);
    }
}

fn wake(task: &mut Option<Waker>) {
    task.take().into_iter().for_each(Waker::wake);
}
