//! The ringcache controller. [`inject`] decides what becomes of a new pod, and [`reconcile`] looks after running ones.

#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod admin;
mod certificate;
mod cli;
mod cluster;
mod crd;
mod inject;
mod leader;
mod metrics;
mod names;
mod policy;
mod preview;
mod quantity;
mod reconcile;
mod run;
mod server;
mod spans;
mod webhook;

use std::io::{self, Write};
use std::process::ExitCode;

use crate::cli::Command;

/// The field manager of the controller's writes, and the source of its Events.
const MANAGER: &str = "ringcache-controller";

fn main() -> ExitCode {
    let outcome = match Command::from_arguments() {
        Command::Run(options) => run::run(options),
        Command::Crd => print(&crd::yaml()),
        Command::Inject(options) => preview::run(&options).and_then(|manifest| print(&manifest)),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("ringcache-controller: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn print(text: &str) -> anyhow::Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        // A reader such as `head` has seen enough.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => Ok(outcome?),
    }
}
