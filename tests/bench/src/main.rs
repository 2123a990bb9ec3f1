//! Benchmarks of ringcache. Each prints a Markdown table, and fails only if a check of correctness does.

mod app;
mod client;
mod controller;
mod fleet;
mod floor;
mod formula;
mod herd;
mod memory;
mod procfs;
mod reload;
mod replay;
mod report;
mod rig;
mod soak;
mod speed;
mod subject;
mod wire;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};
use ringcache_harness::{KIB, MIB};

#[derive(Parser)]
#[command(about)]
struct Cli {
    /// The ringcache binary to measure
    #[arg(long, global = true, value_name = "PATH", env = "BENCH_BINARY", default_value = "target/release/ringcache")]
    binary: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Requests per CPU-second on one core, beside nginx, Varnish, HAProxy, Envoy and a bare hyper server
    Speed(speed::Args),
    /// Resident memory when idle, stalled, churned and shrunk
    Memory(memory::Args),
    /// Mixed traffic, faults, purges and reloads, with every answer checked
    Soak(soak::Args),
    /// The time from saving a config to its being in force
    Reload,
    /// 1,000 clients at once on a cold key
    Herd,
    /// Sidecars on one Redis: a herd over all, how soon a write reaches all, and what that costs
    Fleet(fleet::Args),
    /// A trace through the store: miss ratios, and the error of the advice on capacity
    Replay(replay::Args),
    /// The controller's time to converge, API writes and memory, by the number of pods
    Controller(controller::Args),
    /// The bare hyper server that `speed` starts
    #[command(hide = true)]
    Floor(floor::Args),
}

// One thread, so that the app and the clients leave the other cores to the server being measured.
#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<ExitCode> {
    let Cli { binary, command } = Cli::parse();
    let binary = || {
        binary.canonicalize().with_context(|| {
            format!("cannot find {}: use tests/bench/run, which builds it, or pass --binary", binary.display())
        })
    };

    let report = match command {
        Command::Speed(args) => speed::run(&binary()?, &args).await?,
        Command::Memory(args) => memory::run(&binary()?, args).await?,
        Command::Soak(args) => soak::run(&binary()?, args).await?,
        Command::Reload => reload::run(&binary()?).await?,
        Command::Herd => herd::run(&binary()?).await?,
        Command::Controller(args) => controller::run(&binary()?, args).await?,
        Command::Fleet(args) => fleet::run(&binary()?, &args).await?,
        Command::Replay(args) => replay::run(&args)?,
        Command::Floor(args) => floor::run(args).await?,
    };
    Ok(report.print())
}
