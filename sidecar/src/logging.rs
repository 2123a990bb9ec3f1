//! Log lines go to standard error through a bounded queue, so that a blocked pipe costs lines and not requests.
//!
//! tracing-appender does this too, but prints to standard output when it cannot flush, which would block the exit.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use crate::limits;

const FLUSH_TIME: Duration = Duration::from_secs(1);

static DROPPED: AtomicU64 = AtomicU64::new(0);

enum Message {
    Line(Vec<u8>),
    /// Dropped when all that came before it has been written.
    Mark(#[expect(dead_code, reason = "only its drop is seen")] SyncSender<()>),
}

/// Waits a moment for the queue to empty when it is dropped.
pub struct Log(Queue);

#[derive(Clone)]
struct Queue(SyncSender<Message>);

pub fn start() -> io::Result<Log> {
    let (sender, messages) = sync_channel(limits::LOG_LINES);
    std::thread::Builder::new().name("log".into()).spawn(|| write_out(messages))?;
    let (queue, colour) = (Queue(sender), io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none());
    let writer = queue.clone();
    tracing_subscriber::fmt().with_writer(move || writer.clone()).with_ansi(colour).with_target(false).init();
    Ok(Log(queue))
}

fn write_out(messages: Receiver<Message>) {
    for message in messages {
        if let Message::Line(line) = message {
            // There is nowhere to report a closed pipe.
            let _ = io::stderr().write_all(&line);
        }
        match DROPPED.swap(0, Relaxed) {
            0 => {}
            // Not through the queue, which is still full.
            lines => {
                drop(writeln!(io::stderr(), "{lines} log lines were dropped, as standard error was not being read"))
            }
        }
    }
}

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.0.try_send(Message::Line(line.into())).is_err() {
            DROPPED.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let (mark, written) = sync_channel(0);
        if self.0.0.try_send(Message::Mark(mark)).is_ok() {
            let _ = written.recv_timeout(FLUSH_TIME);
        }
    }
}
