//! The controller's life, from its start to SIGTERM.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, bail};
use kube::config::KubeConfigOptions;
use kube::{Api, Client, Config};
use ringcache_telemetry::{Telemetry, Traces};
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinSet;
use tracing::info;

use crate::certificate::{Keeper, Served};
use crate::cli::Options;
use crate::cluster::Cluster;
use crate::leader::Election;
use crate::metrics::Metrics;
use crate::{admin, reconcile, webhook};

/// How long the webhook still answers while the pod is taken out of its Service.
const DRAIN: Duration = Duration::from_secs(5);

/// What the webhook and the admin port share.
pub struct Replica {
    pub cluster: Arc<Cluster>,
    pub certificate: Arc<Served>,
    pub metrics: Arc<Metrics>,
    pub traces: Arc<Traces>,
    stopping: AtomicBool,
}

impl Replica {
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }
}

pub fn run(options: Options) -> anyhow::Result<()> {
    let telemetry = Telemetry::start("ringcache-controller", options.log_format)?;
    let traces = telemetry.traces();
    traces.configure(None, None);

    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
    let outcome = runtime.block_on(serve(options, traces));
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

async fn serve(options: Options, traces: Arc<Traces>) -> anyhow::Result<()> {
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let client = connect().await?;
    let webhook_listener = listen(options.webhook_listen, "--webhook-listen").await?;
    let admin_listener = listen(options.admin_listen, "--admin-listen").await?;
    let namespace = options.namespace.as_deref().unwrap_or(client.default_namespace());
    let identity = options.identity.clone().unwrap_or_else(|| format!("{}-{:08x}", options.name, fastrand::u32(..)));
    info!(webhook = %webhook_listener.local_addr()?, admin = %admin_listener.local_addr()?, identity, "listening");

    let (cluster, metrics) = (Cluster::watch(client.clone()), Arc::new(Metrics::default()));
    let keeper = Keeper::new(&client, namespace, &options.name, options.external_certificate, metrics.clone());
    let replica = Arc::new(Replica {
        cluster: cluster.clone(),
        certificate: keeper.served(),
        metrics: metrics.clone(),
        traces: traces.clone(),
        stopping: AtomicBool::new(false),
    });
    let mut tasks = JoinSet::new();
    let tls = replica.certificate.acceptor()?;
    tasks.spawn(webhook::serve(webhook_listener, tls, replica.clone(), options.installation()));
    tasks.spawn(admin::serve(admin_listener, replica.clone()));
    tasks.spawn(keeper.run());

    let election = Election::new(Api::namespaced(client.clone(), namespace), &options.name, &identity, metrics.clone());
    let reconcile =
        || reconcile::run(client.clone(), cluster.clone(), metrics.clone(), traces.clone(), identity.clone());
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        () = election.while_leading(reconcile) => bail!("the reconciler has stopped"),
        Some(ended) = tasks.join_next() => bail!("a part of the controller has stopped: {ended:?}"),
    }

    info!("stopping in {DRAIN:?}");
    replica.stopping.store(true, Ordering::Relaxed);
    tokio::join!(election.resign(), tokio::time::sleep(DRAIN));
    Ok(())
}

/// Never falls back on ~/.kube/config, whose current context may be any cluster.
async fn connect() -> anyhow::Result<Client> {
    let config = if std::env::var_os("KUBECONFIG").is_some_and(|path| !path.is_empty()) {
        Config::from_kubeconfig(&KubeConfigOptions::default()).await.context("cannot use the file in KUBECONFIG")?
    } else {
        Config::incluster().context("no cluster to work on; run in a pod with a service account, or set KUBECONFIG")?
    };
    Client::try_from(config).context("cannot use the cluster's credentials")
}

async fn listen(address: SocketAddr, flag: &str) -> anyhow::Result<TcpListener> {
    let mut bound = TcpListener::bind(address).await;
    // A node may have IPv6 turned off.
    if address.ip().is_unspecified() && bound.as_ref().is_err_and(|error| error.kind() != std::io::ErrorKind::AddrInUse)
    {
        bound = TcpListener::bind((std::net::Ipv4Addr::UNSPECIFIED, address.port())).await;
    }
    bound.with_context(|| format!("cannot listen on {address}; choose another address with {flag}"))
}
