//! Flags, and the environment variables that stand in for them.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};
use ringcache_telemetry::LogFormat;

use crate::admin::purge::Order;
use crate::sniff;

/// A caching sidecar: terminates TLS, keeps responses in bounded memory, and asks the app once for all who wait.
#[derive(Parser)]
#[command(name = "ringcache", version, args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub options: Options,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the cache before a built-in slow app, and print things to try
    Demo(DemoOptions),
    /// Run only the demo's slow app
    DemoApp {
        /// Where to take requests
        #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080", value_parser = address)]
        listen: SocketAddr,
    },
    /// Say what a running sidecar is doing: outcomes, memory, advice on capacity, and why requests are not cached
    Status {
        /// Print all of /status instead
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        sidecar: Running,
    },
    /// Remove entries from a running sidecar
    Purge {
        #[command(flatten)]
        order: Order,
        #[command(flatten)]
        sidecar: Running,
    },
    /// Have a running sidecar send its clients elsewhere, while it goes on serving
    Drain(Running),
    /// Follow the changes of CouchDB or Cloudant databases, and publish an invalidation for each to a fleet
    Sniff(sniff::Options),
    /// Say whether a config file is valid
    Check {
        /// Settings in YAML or JSON
        file: PathBuf,
    },
}

#[derive(Args)]
pub struct Options {
    /// The app
    #[arg(long, env = "RINGCACHE_UPSTREAM", value_name = "HOST:PORT", default_value = "127.0.0.1:8080", value_parser = upstream)]
    pub upstream: String,
    /// Where to take plain HTTP/1 and HTTP/2
    #[arg(long, env = "RINGCACHE_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:10000", value_parser = address)]
    pub listen: SocketAddr,
    /// Where to take HTTP/1 and HTTP/2 over TLS
    #[arg(long, env = "RINGCACHE_TLS_LISTEN", value_name = "ADDR", value_parser = address, requires_all = ["tls_cert", "tls_key"])]
    pub tls_listen: Option<SocketAddr>,
    /// The certificate and its chain, in PEM; reloaded when it changes
    #[arg(long, env = "RINGCACHE_TLS_CERT", value_name = "FILE", requires = "tls_listen")]
    pub tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM; reloaded when it changes
    #[arg(long, env = "RINGCACHE_TLS_KEY", value_name = "FILE", requires = "tls_listen")]
    pub tls_key: Option<PathBuf>,
    /// Where to serve health checks, status and metrics
    #[arg(long, env = "RINGCACHE_ADMIN_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:10001", value_parser = address)]
    pub admin_listen: SocketAddr,
    /// A bearer token that lets callers from other addresses purge and drain; read for each call
    #[arg(long, env = "RINGCACHE_ADMIN_TOKEN_FILE", value_name = "FILE")]
    pub admin_token_file: Option<PathBuf>,
    /// Settings in YAML or JSON; reloaded when the file changes
    #[arg(long, env = "RINGCACHE_CONFIG", value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The files of the fleet's Secret, such as password and ca.crt; read for each connection
    #[arg(long, env = "RINGCACHE_FLEET_SECRET_DIR", value_name = "DIR")]
    pub fleet_secret_dir: Option<PathBuf>,
    /// Names the app's version. The shared tier keeps the entries of different ones apart
    #[arg(long, env = "RINGCACHE_REVISION", value_name = "TEXT")]
    pub revision: Option<String>,
    /// Worker threads [default: the container's CPU limit, or at most 2 without one]
    #[arg(long, env = "RINGCACHE_THREADS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    pub threads: Option<u16>,
    /// How to write the log [default: json in a pod, otherwise text]
    #[arg(long, env = "RINGCACHE_LOG_FORMAT", value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
}

#[derive(Args)]
pub struct DemoOptions {
    /// Where to take plain HTTP
    #[arg(long, env = "RINGCACHE_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:10000", value_parser = address)]
    pub listen: SocketAddr,
    /// Where to take HTTPS
    #[arg(long, env = "RINGCACHE_TLS_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:10443", value_parser = address)]
    pub tls_listen: SocketAddr,
    /// Where to serve health checks, status and metrics
    #[arg(long, env = "RINGCACHE_ADMIN_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:10001", value_parser = address)]
    pub admin_listen: SocketAddr,
}

#[derive(Args)]
pub struct Running {
    /// The admin port of the running sidecar
    #[arg(long, env = "RINGCACHE_ADMIN_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:10001", value_parser = address)]
    pub admin_listen: SocketAddr,
}

pub fn address(text: &str) -> Result<SocketAddr, &'static str> {
    match text.strip_prefix("localhost:").unwrap_or(text).parse() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => {
            text.parse().map_err(|_| "write an address and a port, like 127.0.0.1:10000, 0.0.0.0:10000 or [::]:10000")
        }
    }
}

fn upstream(text: &str) -> Result<String, &'static str> {
    if text.starts_with("https://") {
        return Err("the app is reached over plain HTTP: give its plain port, like 127.0.0.1:8080");
    }
    let text = text.strip_prefix("http://").unwrap_or(text).trim_end_matches('/');
    // A pod's spec has to bracket its address without knowing the family.
    if let Ok(address) = text.replace(['[', ']'], "").parse::<SocketAddrV4>()
        && address.port() != 0
    {
        return Ok(address.to_string());
    }
    let authority = text.parse::<http::uri::Authority>().ok().filter(|_| !text.contains('@'));
    match authority
        .filter(|authority| !authority.host().is_empty() && authority.port_u16().is_some_and(|port| port != 0))
    {
        Some(_) => Ok(text.to_owned()),
        None => Err("write a host and a port with no path, like 127.0.0.1:8080 or [::1]:8080"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_upstream_may_be_written_as_a_url_but_needs_a_port() {
        assert_eq!(upstream("http://localhost:3000/").unwrap(), "localhost:3000");
        assert_eq!(upstream("[::1]:80").unwrap(), "[::1]:80");
        assert_eq!(upstream("[10.0.0.1]:80").unwrap(), "10.0.0.1:80");
        for wrong in ["localhost", ":80", "a:0", "a:80/api", "https://a:443", "u@a:80"] {
            assert!(upstream(wrong).is_err(), "{wrong}");
        }
    }
}
