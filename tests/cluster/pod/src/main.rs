//! The one program of the cluster suite's pods: an app to put behind the sidecar, and clients that print JSON.

mod app;
mod client;
mod database;
mod load;

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use clap::{Parser, Subcommand};
use futures_util::future::try_join_all;
use http::Method;
use serde_json::json;

use client::Target;

/// With no command it runs the app, so that a chart needs to name only the image.
#[derive(Parser)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    /// Where the app listens
    #[arg(long, default_value = "0.0.0.0:8080")]
    listen: SocketAddr,
    /// Where the app keeps its documents: /db of another such app
    #[arg(long)]
    database: Option<String>,
    /// The Host header, in place of each URL's
    #[arg(long, global = true)]
    host: Option<String>,
    /// The only certificate to trust for https URLs, as PEM text
    #[arg(long, global = true, allow_hyphen_values = true)]
    trust: Option<String>,
}

#[derive(Subcommand)]
enum Command {
    /// Gets each URL in turn, on a new connection. Here and below, one written as PUT:URL is put instead
    Get {
        #[arg(required = true)]
        urls: Vec<String>,
    },
    /// Opens many connections to each URL, then asks on all of them at once
    Herd {
        #[arg(required = true)]
        urls: Vec<String>,
        #[arg(long, value_parser = clap::value_parser!(u16).range(1..=1000))]
        clients: u16,
    },
    /// Gets PREFIX0, PREFIX1 and so on, and leaves every body unread until all have been answered
    Stall {
        prefix: String,
        #[arg(long, value_parser = clap::value_parser!(u16).range(1..=1000))]
        clients: u16,
    },
    /// Keeps getting each URL, on kept and on new connections, until standard input ends
    Load {
        #[arg(required = true)]
        urls: Vec<String>,
        /// Fails if standard input is still open after this long
        #[arg(long, default_value_t = 600)]
        max_seconds: u64,
    },
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let Arguments { command, listen, database, host, trust } = Arguments::parse();
    let target = |url: &String| {
        let (method, url) = url.strip_prefix("PUT:").map_or((Method::GET, url.as_str()), |url| (Method::PUT, url));
        let mut target = Target::new(url, trust.as_deref())?;
        (target.method, target.host) = (method, host.clone());
        Ok(target)
    };
    let targets = |urls: &[String]| urls.iter().map(target).collect::<Result<Vec<_>>>();
    let output = match command {
        None => return app::serve(listen, database).await,
        Some(Command::Get { urls }) => {
            let mut replies = Vec::new();
            for target in targets(&urls)? {
                replies.push(target.get(&mut None).await?);
            }
            json!(replies)
        }
        Some(Command::Herd { urls, clients }) => {
            let (targets, mut connections) = (targets(&urls)?, Vec::new());
            for target in targets.iter().flat_map(|target| std::iter::repeat_n(target, clients.into())) {
                connections.push((target, Some(target.connect().await?)));
            }
            json!(try_join_all(connections.iter_mut().map(|(target, connection)| target.get(connection))).await?)
        }
        Some(Command::Stall { prefix, clients }) => {
            let (mut unread, mut statuses) = (Vec::new(), Vec::new());
            for client in 0..clients {
                let (target, mut connection) = (Target::new(&format!("{prefix}{client}"), trust.as_deref())?, None);
                // A refusal may close the connection before the request has been written.
                let response = tokio::time::timeout(client::PATIENCE, target.send(&mut connection)).await?.ok();
                statuses.push(response.as_ref().map(|response| response.status().as_u16()));
                unread.push((connection, response));
            }
            json!(statuses)
        }
        Some(Command::Load { urls, max_seconds }) => {
            json!(load::run(&targets(&urls)?, Duration::from_secs(max_seconds)).await?)
        }
    };
    println!("{output}");
    Ok(())
}
