//! Starting the parts, and stopping them on a signal.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use ringcache_config::Config;
use ringcache_telemetry::{LogFormat, Telemetry, Traces};
use tokio::runtime::Builder;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::admin::Admin;
use crate::cli::{DemoOptions, Options};
use crate::demo::Demo;
use crate::fleet::Membership;
use crate::proxy::Proxy;
use crate::reload::{Live, watch_config, watch_tls};
use crate::server::{Listener, Server};
use crate::sizing::Sizing;
use crate::upstream::Upstream;
use crate::{allocator, cgroup, demo, limits, sniff};

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen on {address}: {cause}; choose another address with {flag}")]
    Listen { address: SocketAddr, flag: &'static str, cause: io::Error },
    #[error("--upstream {0} is ringcache's own address: give the app's")]
    Loop(SocketAddr),
    #[error("{0}")]
    BadFile(String),
    #[error("{0}")]
    BadOption(String),
    #[error(transparent)]
    System(#[from] io::Error),
}

pub fn serve(options: Options) -> Result<(), StartError> {
    let threads = options.threads.map_or_else(cgroup::worker_threads, usize::from);
    run_on(threads, options.log_format, async |traces| run(options, threads, traces, None).await)
}

pub fn demo(DemoOptions { listen, tls_listen, admin_listen }: DemoOptions) -> Result<(), StartError> {
    let threads = cgroup::worker_threads();
    run_on(threads, None, async |traces| {
        let demo = Demo::prepare().await?;
        let options = Options {
            upstream: demo.upstream.to_string(),
            listen,
            tls_listen: Some(tls_listen),
            tls_cert: Some(demo.cert.clone()),
            tls_key: Some(demo.key.clone()),
            admin_listen,
            admin_token_file: None,
            config: Some(demo.config.clone()),
            fleet_secret_dir: None,
            revision: None,
            threads: None,
            log_format: None,
        };
        run(options, threads, traces, Some(&demo)).await
    })
}

pub fn demo_app(address: SocketAddr) -> Result<(), StartError> {
    run_on(1, None, async |_| {
        let (mut stop, listener) = (Stop::listen()?, bind(address, "--listen")?);
        tracing::info!(http = %listener.address, "the demo app is listening; try /test?chunks=20");
        tokio::spawn(demo::app::serve(listener.into()));
        stop.asked().await;
        Ok(())
    })
}

pub fn sniff(options: sniff::Options) -> Result<(), StartError> {
    run_on(1, options.log_format, async |_| {
        let (mut stop, admin) = (Stop::listen()?, bind(options.admin_listen, "--admin-listen")?);
        sniff::start(options, admin).map_err(StartError::BadOption)?;
        stop.asked().await;
        Ok(())
    })
}

fn run_on(
    threads: usize,
    log_format: Option<LogFormat>,
    main: impl AsyncFnOnce(Arc<Traces>) -> Result<(), StartError>,
) -> Result<(), StartError> {
    allocator::avoid_huge_pages();
    let telemetry = Telemetry::start("ringcache", log_format)?;
    // The usual soft limit of 1,024 descriptors is less than one herd.
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
    let mut builder = if threads == 1 { Builder::new_current_thread() } else { Builder::new_multi_thread() };
    // The only blocking work is large purges and looking up the app's name.
    let runtime = builder.worker_threads(threads).max_blocking_threads(4).enable_all().build()?;
    let outcome = runtime.block_on(main(telemetry.traces()));
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_timeout(Duration::from_millis(500));
    outcome
}

async fn run(options: Options, threads: usize, traces: Arc<Traces>, demo: Option<&Demo>) -> Result<(), StartError> {
    let mut stop = Stop::listen()?;
    let proxy = Arc::new(Proxy::new(Upstream::start(options.upstream.clone()), traces.clone()));
    let read_limit = {
        let proxy = proxy.clone();
        move || {
            let limit = cgroup::memory_limit();
            proxy.pressure.set_limit(limit);
            limit
        }
    };
    tokio::spawn(proxy.clone().watch_memory());
    let sizing = Sizing::start(read_limit, {
        let proxy = proxy.clone();
        move |settings| proxy.configure(settings)
    });
    let membership =
        Arc::new(Membership::new(proxy.clone(), options.fleet_secret_dir, options.revision.unwrap_or_default()));
    let apply = {
        let (sizing, membership) = (sizing.clone(), membership.clone());
        move |config: &Config| {
            // First, so that a cache emptied by a new `cacheVersion` is not refilled with the former version's entries.
            membership.configure(config);
            sizing.request(&config.settings, config.extra_memory);
            traces
                .configure(config.settings.tracing.as_ref(), config.policy.as_ref().map(|policy| policy.name.as_str()));
        }
    };
    let config = match options.config {
        Some(path) => watch_config(path, apply),
        None => {
            apply(&Config::default());
            Live::fixed(Config::default())
        }
    };
    let tls = options.tls_cert.zip(options.tls_key).map(|(cert, key)| watch_tls(cert, key));
    // In a pod the app would not start without its sidecar, so there a bad file costs caching or TLS and no more.
    if let Some(error) = config.error().or_else(|| tls.as_ref()?.error())
        && std::env::var_os("KUBERNETES_SERVICE_HOST").is_none()
    {
        return Err(StartError::BadFile(error));
    }

    let http = bind(options.listen, "--listen")?;
    let https = options.tls_listen.map(|address| bind(address, "--tls-listen")).transpose()?;
    let admin = bind(options.admin_listen, "--admin-listen")?;
    if options.upstream.parse().is_ok_and(|upstream| http.answers_at(upstream)) {
        return Err(StartError::Loop(http.address));
    }
    let https_address = https.as_ref().map(|listener| listener.address);
    tracing::info!(
        http = %http.address,
        https = https_address.map(tracing::field::display),
        admin = %admin.address,
        upstream = %options.upstream,
        threads,
        "listening"
    );
    if let Some((demo, https)) = demo.zip(https_address) {
        writeln!(io::stdout(), "{}", demo.instructions(http.address, https, admin.address))?;
    }

    let server = Arc::new(Server::new(proxy.clone()));
    tokio::spawn(server.clone().serve(http, None));
    if let Some(https) = https {
        tokio::spawn(server.clone().serve(https, tls.clone()));
    }
    tokio::spawn(
        Admin {
            proxy,
            server: server.clone(),
            config,
            sizing,
            tls,
            token_file: options.admin_token_file,
            threads,
            started: Instant::now(),
        }
        .serve(admin),
    );

    stop.asked().await;
    tracing::info!("finishing the requests under way");
    tokio::select! {
        () = server.shut_down() => {}
        () = tokio::time::sleep(limits::SHUTDOWN) => tracing::warn!("cutting off the requests that are still under way"),
        _ = stop.interrupt.recv() => {}
    }
    membership.end().await;
    Ok(())
}

fn bind(address: SocketAddr, flag: &'static str) -> Result<Listener, StartError> {
    Listener::bind(address).map_err(|cause| StartError::Listen { address, flag, cause })
}

struct Stop {
    terminate: Signal,
    interrupt: Signal,
}

impl Stop {
    fn listen() -> io::Result<Self> {
        Ok(Self { terminate: signal(SignalKind::terminate())?, interrupt: signal(SignalKind::interrupt())? })
    }

    async fn asked(&mut self) {
        tokio::select! {
            _ = self.terminate.recv() => {}
            _ = self.interrupt.recv() => {}
        }
    }
}
