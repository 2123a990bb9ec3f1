//! Flags, and the environment variables that stand in for them.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use clap::error::ErrorKind;
use clap::{Args, CommandFactory, Parser, Subcommand};
use ringcache_config::{OtlpProtocol, Tracing};
use ringcache_telemetry::LogFormat;
use serde::Deserialize;
use serde_json::json;

use crate::inject::Installation;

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

// clap leaves the group of a struct with a flattened field empty, and `Cli::options` would then always be `None`.
#[derive(Args)]
#[group(args = ["sidecar_image"])]
pub struct Options {
    /// The image to inject
    #[arg(long, env = "RINGCACHE_SIDECAR_IMAGE", value_name = "IMAGE", value_parser = NonEmptyStringValueParser::new())]
    sidecar_image: String,
    /// The sidecar's imagePullPolicy
    #[arg(long, env = "RINGCACHE_SIDECAR_PULL_POLICY", value_name = "POLICY")]
    #[arg(value_parser = ["Always", "IfNotPresent", "Never"])]
    sidecar_pull_policy: Option<String>,
    /// A Secret, in each app's namespace, for pulling the image; repeat the flag or use commas for several
    #[arg(long, env = "RINGCACHE_SIDECAR_PULL_SECRET", value_name = "NAME", value_delimiter = ',')]
    sidecar_pull_secret: Vec<String>,
    #[command(flatten)]
    sidecar_tracing: SidecarTracing,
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
    /// How to write the log [default: json in a pod, otherwise text]
    #[arg(long, env = "RINGCACHE_LOG_FORMAT", value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
}

impl Options {
    pub fn installation(&self) -> Installation {
        Installation {
            image: self.sidecar_image.clone(),
            pull_policy: self.sidecar_pull_policy.clone(),
            pull_secrets: self.sidecar_pull_secret.iter().filter(|name| !name.is_empty()).cloned().collect(),
            tracing: self.sidecar_tracing.variables(),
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
    sidecar_image: String,
    #[command(flatten)]
    sidecar_tracing: SidecarTracing,
    /// Kubernetes objects in YAML or JSON; - is standard input
    #[arg(default_value = "-")]
    pub manifest: PathBuf,
}

impl PreviewOptions {
    pub fn installation(&self) -> Installation {
        let tracing = self.sidecar_tracing.variables();
        Installation { image: self.sidecar_image.clone(), tracing, ..Installation::default() }
    }
}

#[derive(Args)]
struct SidecarTracing {
    /// The OTLP collector of injected sidecars, unless their policy names one; the controller's own is in OTEL_*
    #[arg(long, env = "RINGCACHE_SIDECAR_TRACING_ENDPOINT", value_name = "URL", value_parser = endpoint)]
    sidecar_tracing_endpoint: Option<String>,
    /// How they speak to it: HTTP or GRPC [default: HTTP]
    #[arg(long, env = "RINGCACHE_SIDECAR_TRACING_PROTOCOL", value_name = "PROTOCOL", value_parser = protocol)]
    sidecar_tracing_protocol: Option<String>,
    /// The share of new traces that they record, from 0 to 1 [default: 1]
    #[arg(long, env = "RINGCACHE_SIDECAR_TRACING_SAMPLE_RATIO", value_name = "RATIO", value_parser = ratio)]
    sidecar_tracing_sample_ratio: Option<String>,
}

impl SidecarTracing {
    fn variables(&self) -> Vec<(&'static str, String)> {
        let ratio = self.sidecar_tracing_sample_ratio.as_deref();
        let variables = [
            ("OTEL_EXPORTER_OTLP_ENDPOINT", self.sidecar_tracing_endpoint.as_deref()),
            ("OTEL_EXPORTER_OTLP_PROTOCOL", self.sidecar_tracing_protocol.as_deref()),
            ("OTEL_TRACES_SAMPLER", ratio.and(Some("parentbased_traceidratio"))),
            ("OTEL_TRACES_SAMPLER_ARG", ratio),
        ];
        variables.into_iter().filter_map(|(name, value)| Some((name, value?.to_owned()))).collect()
    }
}

// The three flags take what the keys of a policy's `tracing` take, and yield their variable's value.

fn endpoint(text: &str) -> serde_json::Result<String> {
    Tracing::deserialize(json!({"endpoint": text})).map(|_| text.trim().to_owned())
}

fn protocol(text: &str) -> serde_json::Result<String> {
    Ok(match OtlpProtocol::deserialize(json!(text))? {
        OtlpProtocol::Http => "http/protobuf".into(),
        OtlpProtocol::Grpc => "grpc".into(),
    })
}

fn ratio(text: &str) -> serde_json::Result<String> {
    Tracing::deserialize(json!({"sampleRatio": text})).map(|_| text.trim().to_owned())
}

/// These names end up in URLs, field selectors and the certificate.
fn object_name(text: &str) -> Result<String, &'static str> {
    let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    let is_label = (1..=63).contains(&text.len()) && text.chars().all(is_allowed) && text.trim_matches('-') == text;
    is_label.then(|| text.to_owned()).ok_or("use at most 63 lower-case letters, digits and inner hyphens")
}
