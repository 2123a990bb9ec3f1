//! Sparing the scheduler work that it would otherwise do for every request.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

/// Polls `future` only when it has asked for that, and not each time that the rest of its task wakes.
pub async fn when_woken<F: Future>(future: F) -> F::Output {
    let task = poll_fn(|context| Poll::Ready(context.waker().clone())).await;
    let bell = Arc::new(Bell { has_rung: AtomicBool::new(true), task });
    let (mut future, waker) = (pin!(future), Waker::from(bell.clone()));
    poll_fn(|_| match bell.has_rung.swap(false, Ordering::Acquire) {
        true => future.as_mut().poll(&mut Context::from_waker(&waker)),
        false => Poll::Pending,
    })
    .await
}

struct Bell {
    has_rung: AtomicBool,
    task: Waker,
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.has_rung.store(true, Ordering::Release);
        self.task.wake_by_ref();
    }
}
