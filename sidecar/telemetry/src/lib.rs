//! Logs and trace export, for the sidecar and the controller. Neither can hold up the program that uses it.

#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod exporter;
mod log;
mod plan;
mod sampling;
mod traces;
mod trust;

use std::io;
use std::sync::Arc;

use tracing::Level;
use tracing_subscriber::Layer;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::layer::SubscriberExt;

pub use self::log::{LogFormat, dropped_log_lines};
pub use self::sampling::Sampled;
pub use self::traces::{TraceStatus, Traces};
pub use self::trust::{TrustError, tls_client};

/// The target of the spans that are exported. Libraries' spans and all log events stay out, as they may hold anything.
pub const SPANS: &str = "ringcache::spans";

/// Sends what is still queued when it is dropped, waiting a moment at most.
pub struct Telemetry {
    traces: Arc<Traces>,
    _log: log::Log,
}

impl Telemetry {
    /// Becomes the process's `tracing` subscriber. No span is exported until [`Traces::configure`] is called.
    pub fn start(service: &'static str, format: Option<LogFormat>) -> io::Result<Self> {
        let (log, traces) = (log::Log::start()?, Arc::new(Traces::new(service)));
        let events = filter_fn(|site| site.is_event() && *site.level() <= Level::INFO);
        let spans = filter_fn(|site| site.is_span() && site.target() == SPANS);
        let export = tracing_opentelemetry::layer()
            .with_tracer(traces.tracer().clone())
            .with_location(false)
            .with_target(false)
            .with_threads(false)
            .with_tracked_inactivity(false);
        let subscriber = tracing_subscriber::registry()
            .with(log.layer(format).with_filter(events.with_max_level_hint(Level::INFO)))
            .with(export.with_filter(spans.with_max_level_hint(Level::INFO)));
        tracing::subscriber::set_global_default(subscriber).map_err(io::Error::other)?;
        Ok(Self { traces, _log: log })
    }

    pub fn traces(&self) -> Arc<Traces> {
        self.traces.clone()
    }
}

impl Drop for Telemetry {
    fn drop(&mut self) {
        self.traces.stop();
    }
}
