//! The ringcache sidecar. A request's whole way is in [`proxy`].

#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod admin;
mod allocator;
mod backoff;
mod cgroup;
mod cli;
mod demo;
mod fleet;
mod gauge;
mod http1;
mod limits;
mod memory_file;
mod observe;
mod pressure;
mod proxy;
mod reload;
mod run;
mod secret;
mod server;
mod sizing;
mod sniff;
mod tls;
mod upstream;
mod watch;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Context;
use clap::Parser;
use ringcache_config::Config;

use crate::admin::purge::Order;
use crate::cli::{Cli, Command, Running};

fn main() -> ExitCode {
    let cli = Cli::parse();
    let outcome = match cli.command {
        None => run::serve(cli.options).map_err(Into::into),
        Some(Command::Demo(options)) => run::demo(options).map_err(Into::into),
        Some(Command::DemoApp { listen }) => run::demo_app(listen).map_err(Into::into),
        Some(Command::Drain(sidecar)) => {
            admin::client::call(sidecar.admin_listen, "POST /drain", "").map(drop).map_err(Into::into)
        }
        Some(Command::Purge { order, sidecar }) => purge(&order, &sidecar),
        Some(Command::Status { json, sidecar }) => status(json, &sidecar),
        Some(Command::Sniff(options)) => run::sniff(options).map_err(Into::into),
        Some(Command::Check { file }) => check(&file),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("ringcache: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn purge(order: &Order, sidecar: &Running) -> anyhow::Result<()> {
    let answer = admin::client::call(sidecar.admin_listen, "POST /purge", &serde_json::to_string(order)?)?;
    Ok(write!(std::io::stdout(), "{answer}")?)
}

fn status(as_json: bool, sidecar: &Running) -> anyhow::Result<()> {
    let (answer, mut out) = (admin::client::call(sidecar.admin_listen, "GET /status", "")?, std::io::stdout());
    let status =
        serde_json::from_str(&answer).context("that is not ringcache's admin port; name it with --admin-listen")?;
    Ok(if as_json { write!(out, "{answer}") } else { admin::summary::write(&status, &mut out) }?)
}

fn check(file: &Path) -> anyhow::Result<()> {
    let Config { settings, ignored, .. } = Config::read(file).with_context(|| file.display().to_string())?;
    let mut out = std::io::stdout().lock();
    writeln!(out, "valid: capacity {}, {} slots", settings.capacity, settings.slots())?;
    for key in ignored {
        writeln!(out, "ignored, as this version does not know it: {key}")?;
    }
    Ok(())
}
