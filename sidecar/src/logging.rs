//! Log lines go to standard error.

use std::io::IsTerminal;

pub fn init() {
    let colour = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    // Reporting a failed write would itself panic once the pipe is closed.
    let subscriber = tracing_subscriber::fmt().with_writer(std::io::stderr).log_internal_errors(false);
    subscriber.with_ansi(colour).with_target(false).init();
}
