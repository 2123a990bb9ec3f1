//! Benchmarks of ringcache. Each prints a Markdown table, and fails only if a check of correctness does.

mod app;
mod client;
mod controller;
mod docs;
mod entries;
mod fleet;
mod floor;
mod followers;
mod footprint;
mod formula;
mod herd;
mod instructions;
mod latency;
mod lookup;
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

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use ringcache_harness::{KIB, MIB};

use crate::report::Report;

const ALL: &[&str] = &["speed", "latency", "followers", "footprint", "entries", "lookup", "instructions"];

#[derive(Parser)]
#[command(about)]
struct Cli {
    /// The ringcache binary to measure
    #[arg(long, global = true, value_name = "PATH", env = "BENCH_BINARY", default_value = "target/release/ringcache")]
    binary: PathBuf,
    /// Put each table into the region of performance.md that has its command's name, and any chart into images/
    #[arg(long, global = true)]
    write: bool,
    /// Where --write finds performance.md
    #[arg(long, global = true, value_name = "DIR", default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs"))]
    docs: PathBuf,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// From speed to instructions, each with its defaults
    All,
    /// Requests per CPU-second on one core, beside nginx, Varnish, HAProxy, Envoy and a bare hyper server
    Speed(speed::Args),
    /// The time that each proxy adds to a request, at a fixed rate
    Latency(latency::Args),
    /// The delay from the app's byte to each of 1,000 followers, for each proxy
    Followers(rig::Choice),
    /// Each proxy's time to its first answer, and its idle memory
    Footprint(rig::Choice),
    /// Bytes of overhead for each entry
    Entries(entries::Args),
    /// The time of a lookup by the number of entries, and one hot key on two threads
    Lookup(lookup::Args),
    /// User-space instructions per request, under valgrind
    Instructions(instructions::Args),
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
    let matches = Cli::command().get_matches();
    let Cli { binary, write, docs, command } = Cli::from_arg_matches(&matches)?;
    let commands = match command {
        Command::All => ALL.iter().map(|name| (*name, Cli::parse_from(["bench", name]).command)).collect(),
        command => vec![(matches.subcommand_name().context("no command")?, command)],
    };
    if write {
        commands.iter().try_for_each(|(name, _)| docs::check(&docs, name))?;
    }

    let (has_headings, mut passed) = (commands.len() > 1, true);
    for (name, command) in commands {
        if has_headings {
            println!("\n## {name}\n");
        }
        let report = measure(&binary, command).await?;
        report.print();
        passed &= report.passed();
        if write && report.passed() {
            docs::write(&docs, name, &report)?;
        }
    }
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

async fn measure(binary: &Path, command: Command) -> Result<Report> {
    let binary = || {
        binary.canonicalize().with_context(|| {
            format!("cannot find {}: use tests/bench/run, which builds it, or pass --binary", binary.display())
        })
    };

    Ok(match command {
        Command::All => bail!("`all` is not one benchmark"),
        Command::Speed(args) => speed::run(&binary()?, &args).await?,
        Command::Latency(args) => latency::run(&binary()?, &args).await?,
        Command::Followers(choice) => followers::run(&binary()?, &choice).await?,
        Command::Footprint(choice) => footprint::run(&binary()?, &choice).await?,
        Command::Entries(args) => entries::run(&binary()?, &args).await?,
        Command::Lookup(args) => lookup::run(&args)?,
        Command::Instructions(args) => instructions::run(&binary()?, &args).await?,
        Command::Memory(args) => memory::run(&binary()?, args).await?,
        Command::Soak(args) => soak::run(&binary()?, args).await?,
        Command::Reload => reload::run(&binary()?).await?,
        Command::Herd => herd::run(&binary()?).await?,
        Command::Controller(args) => controller::run(&binary()?, args).await?,
        Command::Fleet(args) => fleet::run(&binary()?, &args).await?,
        Command::Replay(args) => replay::run(&args)?,
        Command::Floor(args) => floor::run(args).await?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_command_of_all_needs_no_arguments() {
        for name in ALL {
            assert!(Cli::try_parse_from(["bench", name]).is_ok(), "{name}");
        }
    }
}
