//! Flags, and the environment variables that stand in for them.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::inject::Image;

const DEFAULT_IMAGE: &str = concat!("ringcache:", env!("CARGO_PKG_VERSION"));

/// Injects the ringcache sidecar and keeps it configured from RingCachePolicy objects.
#[derive(Parser)]
#[command(name = "ringcache-controller", version, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    options: Option<Options>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Serve the webhook and reconcile policies, with the pod's credentials or KUBECONFIG (the default)
    Run(Options),
    /// Print the CustomResourceDefinition
    Crd,
    /// Print a manifest as the webhook would change it, with no cluster
    Inject(PreviewOptions),
}

impl Command {
    pub fn from_arguments() -> Self {
        let Cli { command, options } = Cli::parse();
        let missing = || Cli::command().error(ErrorKind::MissingRequiredArgument, "pass --sidecar-image or a command");
        command.or(options.map(Self::Run)).unwrap_or_else(|| missing().exit())
    }
}

#[derive(Args)]
pub struct Options {
    /// The image to inject
    #[arg(long, env = "RINGCACHE_SIDECAR_IMAGE", value_name = "IMAGE", value_parser = NonEmptyStringValueParser::new())]
    sidecar_image: String,
    /// The sidecar's imagePullPolicy
    #[arg(long, env = "RINGCACHE_SIDECAR_PULL_POLICY", value_name = "POLICY", value_parser = ["Always", "IfNotPresent", "Never"])]
    sidecar_pull_policy: Option<String>,
    /// A Secret, in each app's namespace, for pulling the image; repeat the flag or use commas for several
    #[arg(long, env = "RINGCACHE_SIDECAR_PULL_SECRET", value_name = "NAME", value_delimiter = ',')]
    sidecar_pull_secret: Vec<String>,
    /// The controller's own namespace [default: that of its credentials]
    #[arg(long, env = "RINGCACHE_NAMESPACE", value_parser = object_name)]
    pub namespace: Option<String>,
    /// The name of its Service, Lease and MutatingWebhookConfiguration; its Secret is NAME-webhook
    #[arg(long, env = "RINGCACHE_NAME", default_value = "ringcache", value_parser = object_name)]
    pub name: String,
    /// What this replica is called in the Lease; no two may share it [default: a random name]
    #[arg(long, env = "RINGCACHE_IDENTITY", value_name = "NAME", value_parser = NonEmptyStringValueParser::new())]
    pub identity: Option<String>,
    /// Where to serve the webhook, over TLS at /inject
    #[arg(long, env = "RINGCACHE_WEBHOOK_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:9443")]
    pub webhook_listen: SocketAddr,
    /// Where to serve /healthz, /readyz and /metrics
    #[arg(long, env = "RINGCACHE_ADMIN_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:9090")]
    pub admin_listen: SocketAddr,
    /// Only read the Secret, and leave it and the caBundle to another tool, such as cert-manager
    #[arg(long, env = "RINGCACHE_EXTERNAL_CERTIFICATE")]
    pub external_certificate: bool,
}

impl Options {
    pub fn image(&self) -> Image {
        Image {
            name: self.sidecar_image.clone(),
            pull_policy: self.sidecar_pull_policy.clone(),
            pull_secrets: self.sidecar_pull_secret.iter().filter(|name| !name.is_empty()).cloned().collect(),
        }
    }
}

#[derive(Args)]
pub struct PreviewOptions {
    /// A file with one or more RingCachePolicy objects
    #[arg(long, value_name = "FILE")]
    pub policy: PathBuf,
    /// The image to inject
    #[arg(long, env = "RINGCACHE_SIDECAR_IMAGE", value_name = "IMAGE", default_value = DEFAULT_IMAGE)]
    pub sidecar_image: String,
    /// Kubernetes objects in YAML or JSON; - is standard input
    #[arg(default_value = "-")]
    pub manifest: PathBuf,
}

/// These names end up in URLs, field selectors and the certificate.
fn object_name(text: &str) -> Result<String, &'static str> {
    let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    let is_label = (1..=63).contains(&text.len()) && text.chars().all(is_allowed) && text.trim_matches('-') == text;
    is_label.then(|| text.to_owned()).ok_or("use at most 63 lower-case letters, digits and inner hyphens")
}
