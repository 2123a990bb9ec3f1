//! Log lines go to standard error through a bounded queue, so that a blocked pipe costs lines and not requests.
//!
//! tracing-appender does this too, but prints to standard output when it cannot flush, which would block the exit.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use tracing_subscriber::{Layer, Registry};

const QUEUED_LINES: usize = 1024;
const FLUSH_TIME: Duration = Duration::from_secs(1);

static DROPPED: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

enum Message {
    Line(Vec<u8>),
    /// Dropped when all that came before it has been written.
    Mark(#[expect(dead_code, reason = "only its drop is seen")] SyncSender<()>),
}

/// Waits a moment for the queue to empty when it is dropped.
pub(crate) struct Log(Queue);

#[derive(Clone)]
struct Queue(SyncSender<Message>);

pub fn dropped_log_lines() -> u64 {
    DROPPED.load(Relaxed)
}

impl Log {
    pub(crate) fn start() -> io::Result<Self> {
        let (sender, messages) = sync_channel(QUEUED_LINES);
        std::thread::Builder::new().name("log".into()).spawn(|| write_out(messages))?;
        Ok(Self(Queue(sender)))
    }

    pub(crate) fn layer(&self, format: Option<LogFormat>) -> Box<dyn Layer<Registry> + Send + Sync> {
        let (queue, on_a_terminal) = (self.0.clone(), io::stderr().is_terminal());
        let layer = tracing_subscriber::fmt::layer().with_writer(move || queue.clone()).with_target(false);
        let in_a_pod = std::env::var_os("KUBERNETES_SERVICE_HOST").is_some() && !on_a_terminal;
        match format.unwrap_or(if in_a_pod { LogFormat::Json } else { LogFormat::Text }) {
            LogFormat::Json => layer.json().flatten_event(true).with_current_span(false).with_span_list(false).boxed(),
            LogFormat::Text => layer.with_ansi(on_a_terminal && std::env::var_os("NO_COLOR").is_none()).boxed(),
        }
    }
}

/// There is nowhere to report a closed pipe, so errors are ignored.
fn write_out(messages: Receiver<Message>) {
    let (mut out, mut reported) = (BufWriter::new(io::stderr()), 0);
    while let Ok(first) = messages.recv() {
        for message in std::iter::once(first).chain(messages.try_iter().take(QUEUED_LINES)) {
            let _ = match &message {
                Message::Line(line) => out.write_all(line),
                Message::Mark(_) => out.flush(),
            };
        }
        let _ = out.flush();
        let lines = dropped_log_lines() - reported;
        // Counted as dropped itself if the queue is still full, and then said again.
        if lines > 0 {
            reported += lines;
            tracing::warn!("{lines} log lines were dropped, as standard error was not being read");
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
