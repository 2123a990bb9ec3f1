//! This pod's invalidations, until the log has them.

use std::collections::VecDeque;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::message::Message;

/// Beyond this, the queue becomes one "drop everything".
const MAX_BYTES: usize = 1 << 20;
const BATCH_BYTES: usize = 64 << 10;

/// Messages are numbered from 1, and are sent in order.
pub struct Outbox {
    pod: String,
    queue: Mutex<Queue>,
    filled: Notify,
    sent: watch::Sender<u64>,
}

#[derive(Default)]
struct Queue {
    messages: VecDeque<(u64, Message)>,
    bytes: usize,
    newest: u64,
    overflows: u64,
}

impl Outbox {
    pub fn new(pod: String) -> Self {
        Self { pod, queue: Mutex::default(), filled: Notify::new(), sent: watch::Sender::new(0) }
    }

    /// Gives the number of the last.
    pub fn push(&self, mut messages: Vec<Message>) -> u64 {
        let mut queue = self.queue.lock();
        if queue.bytes + messages.iter().map(Message::size).sum::<usize>() > MAX_BYTES {
            (queue.messages, queue.bytes, queue.overflows) = (VecDeque::new(), 0, queue.overflows + 1);
            messages = Message::everything(&self.pod);
        }
        for message in messages {
            (queue.bytes, queue.newest) = (queue.bytes + message.size(), queue.newest + 1);
            let number = queue.newest;
            queue.messages.push_back((number, message));
        }
        self.filled.notify_one();
        queue.newest
    }

    /// The oldest messages and the number of the last of them. They stay queued until they are confirmed.
    pub async fn next_batch(&self) -> (Vec<Message>, u64) {
        loop {
            let mut bytes = 0;
            let fits = |(_, message): &&(u64, Message)| {
                let has_room = bytes < BATCH_BYTES;
                bytes += message.size();
                has_room
            };
            let (numbers, batch): (Vec<_>, Vec<_>) =
                self.queue.lock().messages.iter().take_while(fits).cloned().unzip();
            match numbers.last() {
                Some(&last) => return (batch, last),
                None => self.filled.notified().await,
            }
        }
    }

    pub fn confirm(&self, last: u64) {
        let mut queue = self.queue.lock();
        while let Some((_, message)) = queue.messages.pop_front_if(|(number, _)| *number <= last) {
            queue.bytes -= message.size();
        }
        self.sent.send_replace(last);
    }

    pub fn newest(&self) -> u64 {
        self.queue.lock().newest
    }

    pub fn has_sent_any(&self) -> bool {
        *self.sent.borrow() > 0
    }

    pub fn has_sent(&self, number: u64) -> bool {
        *self.sent.borrow() >= number
    }

    pub async fn until_sent(&self, number: u64) {
        let _ = self.sent.subscribe().wait_for(|&sent| sent >= number).await;
    }

    pub fn queued(&self) -> usize {
        self.queue.lock().messages.len()
    }

    pub fn overflows(&self) -> u64 {
        self.queue.lock().overflows
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_overflow_during_a_send_is_not_confirmed_by_that_send() {
        let outbox = Outbox::new("pod".into());
        let message = |bytes| Message::listing(&[("tag", "x".repeat(bytes))], "pod", &[]);
        outbox.push(message(1));
        let (_, under_way) = outbox.next_batch().await;

        let overflowed = outbox.push(message(MAX_BYTES));
        outbox.confirm(under_way);

        assert_eq!(outbox.next_batch().await, (Message::everything("pod"), overflowed));
        assert_eq!((outbox.queued(), outbox.overflows()), (1, 1));
    }
}
