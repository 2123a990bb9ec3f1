//! What is seen of each request: counts always, and a span or a log line when asked for.

mod app_call;
mod counts;
mod record;
mod redact;
mod server_span;

pub use self::app_call::{AppCall, CallUnderWay};
pub use self::counts::{Counts, Histogram, PurgeCause, Series};
pub use self::record::Record;
pub use self::server_span::ServerSpan;
