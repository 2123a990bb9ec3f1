//! `ringcache sniff`: invalidations for writes that pass no sidecar, from the change feeds of CouchDB or Cloudant.

mod canary;
mod database;
mod feed;
mod health;
mod layers;
mod template;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use ringcache_config::{Period, ServerUrl};
use ringcache_telemetry::LogFormat;
use tokio::sync::mpsc;

use self::database::Database;
use self::health::Health;
use self::layers::Layers;
use self::template::Template;
use crate::cli::address;
use crate::server::Listener;

/// Changes that have been read but not published. Beyond this the feeds wait.
const QUEUED_CHANGES: usize = 1024;

#[derive(Args)]
pub struct Options {
    /// A database to follow, like http://couchdb:5984/shop; may be repeated
    #[arg(long = "database", value_name = "URL", required = true)]
    databases: Vec<String>,
    /// What a change invalidates, like shop.web=tag:doc-{id} or raw=url:http://couchdb:5984/{db}/{id}; may be repeated.
    /// Name a cache before those that read through it
    #[arg(long = "invalidate", value_name = "FLEET=KIND:TEMPLATE", required = true)]
    templates: Vec<String>,
    /// The fleets' Valkey or Redis server, as in fleet.url
    #[arg(long, env = "RINGCACHE_FLEET_URL", value_name = "URL", hide_env_values = true)]
    fleet_url: String,
    /// The files of the fleet's Secret
    #[arg(long, env = "RINGCACHE_FLEET_SECRET_DIR", value_name = "DIR")]
    fleet_secret_dir: Option<PathBuf>,
    /// The files username, password and ca.crt, for the databases
    #[arg(long, env = "RINGCACHE_DATABASE_SECRET_DIR", value_name = "DIR")]
    database_secret_dir: Option<PathBuf>,
    /// Keep writing the document ringcache-canary, and be unhealthy unless its invalidation comes round within 5 s
    #[arg(long)]
    canary: bool,
    /// How often a quiet feed is to show that it is alive. After three silent periods it is opened again
    #[arg(long, value_name = "DURATION", default_value = "5s")]
    heartbeat: Period,
    /// About how many invalidations the server keeps, as in fleet.logLength
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = clap::value_parser!(u32).range(1..))]
    log_length: u32,
    /// Where to serve /healthz and /metrics
    #[arg(long, env = "RINGCACHE_ADMIN_LISTEN", value_name = "ADDR", value_parser = address)]
    #[arg(default_value = "127.0.0.1:10002")]
    pub admin_listen: SocketAddr,
    /// How to write the log [default: json in a pod, otherwise text]
    #[arg(long, env = "RINGCACHE_LOG_FORMAT", value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
}

/// The error names a mistake in the options. URLs are checked here, as clap would quote one with a password in it.
pub fn start(options: Options, admin: Listener) -> Result<(), String> {
    let url: ServerUrl = options.fleet_url.parse().map_err(|error| format!("--fleet-url: {error}"))?;
    let open = |url: &String| Database::new(url, options.database_secret_dir.clone()).map(Arc::new);
    let databases = options.databases.iter().map(open).collect::<Result<Vec<_>, _>>()?;
    let templates = options.templates.iter().map(|text| template(text)).collect::<Result<_, _>>()?;
    for (flag, dir) in [("fleet", &options.fleet_secret_dir), ("database", &options.database_secret_dir)] {
        if let Some(dir) = dir.as_ref().filter(|dir| !dir.is_dir()) {
            return Err(format!("--{flag}-secret-dir: {} is not a directory", dir.display()));
        }
    }
    let health = Arc::new(Health::new());
    let layers = Layers::start(&url, options.fleet_secret_dir, templates, options.log_length, health.clone());
    let (changes, queue) = mpsc::channel(QUEUED_CHANGES);
    tokio::spawn(layers.clone().publish_all(queue));
    for database in databases {
        if options.canary {
            tokio::spawn(canary::sing(database.clone(), layers.clone(), health.check("canary", &database.url)));
        }
        let check = health.check("feed", &database.url);
        tokio::spawn(feed::follow(database, layers.clone(), options.heartbeat.get(), changes.clone(), check));
    }
    tracing::info!(admin = %admin.address, "listening");
    tokio::spawn(health.serve(admin));
    Ok(())
}

fn template(text: &str) -> Result<Template, String> {
    text.parse().map_err(|error| {
        if text.contains('@') { format!("--invalidate: {error}") } else { format!("--invalidate {text:?}: {error}") }
    })
}
