//! The controller against an API server with no node: time to converge, writes and memory, by the number of pods.
//!
//! Every pod has the address 127.0.0.1, where one real sidecar answers for all.

mod fleet;
mod replica;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use kube::Client;
use kube::config::{KubeConfigOptions, Kubeconfig};
use ringcache_harness::{Launch, MIB};
use serde_json::json;

use self::fleet::Fleet;
use self::replica::{Installation, Replica};
use crate::report::{Report, verdict};

const TARGET_MIB: f64 = 64.0;
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
pub struct Args {
    /// The numbers of pods to measure
    #[arg(long, value_delimiter = ',', default_value = "200,2000", value_parser = clap::value_parser!(u32).range(1..))]
    pods: Vec<u32>,
    /// How long to count writes while nothing changes
    #[arg(long, default_value_t = 30)]
    idle_seconds: u64,
}

pub async fn run(ringcache: &Path, args: Args) -> Result<Report> {
    let kubeconfig = std::env::var("RINGCACHE_TEST_KUBECONFIG")
        .context("RINGCACHE_TEST_KUBECONFIG names no cluster: use `tests/bench/run controller`, which makes one")?;
    let kubeconfig = Kubeconfig::read_from(kubeconfig)?;
    let client = kube::Config::from_custom_kubeconfig(kubeconfig, &KubeConfigOptions::default()).await?.try_into()?;
    let installation = Installation::new(&client, ringcache.with_file_name("ringcache-controller")).await?;

    let columns = ["pods", "step", "s until written", "s until Ready", "pod writes", "other writes", "peak RSS, MiB"];
    let mut report = Report::new(&columns);
    for pods in args.pods {
        let mut replica = installation.start(&client).await?;
        let fleet = Fleet::create(&client, pods).await?;
        let sidecar = Launch::new(ringcache)
            .config(fleet.config().await?)
            .args(["--upstream", "127.0.0.1:8080", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:10001"])
            .start()
            .await;
        fleet.until_ready().await?;

        for (step, change) in [
            ("change `slotCount`", json!({"slotCount": 1000})),
            ("raise `capacity`", json!({"capacity": "128Mi"})),
            ("restart, change `slotCount`", json!({"slotCount": 2000})),
        ] {
            if step.starts_with("restart") {
                drop(replica);
                replica = installation.start(&client).await?;
            }
            let before = Writes::so_far(&client).await?;
            let written = fleet.change(change).await?;
            let delivered = Instant::now();
            sidecar.save_config(fleet.config().await?);
            fleet.until_ready().await?;
            let seconds = [written, written + delivered.elapsed()].map(|time| format!("{:.2}", time.as_secs_f64()));
            let writes = Writes::so_far(&client).await?.since(before);
            report.row(&[&pods, &step, &seconds[0], &seconds[1], &writes.pods, &writes.others, &memory(&replica)?]);
        }

        let before = Writes::so_far(&client).await?;
        tokio::time::sleep(Duration::from_secs(args.idle_seconds)).await;
        let writes = Writes::so_far(&client).await?.since(before);
        let step = format!("idle for {} s", args.idle_seconds);
        report.row(&[&pods, &step, &"", &"", &writes.pods, &writes.others, &memory(&replica)?]);
        report.check(writes.pods + writes.others == 0, format!("the controller wrote while {pods} pods were idle"));

        drop(replica);
        fleet.delete().await?;
    }
    Ok(report)
}

fn memory(replica: &Replica) -> Result<String> {
    let peak = replica.peak_resident_bytes()? as f64 / MIB as f64;
    Ok(format!("{peak:.1} (under {TARGET_MIB}: {})", verdict(peak < TARGET_MIB)))
}

/// Requests as the API server counts them, so that a write which changes nothing counts too.
#[derive(Clone, Copy)]
struct Writes {
    pods: u64,
    /// Policies' status, and Events. The Lease is left out.
    others: u64,
}

impl Writes {
    async fn so_far(client: &Client) -> Result<Self> {
        let metrics = client.request_text(http::Request::get("/metrics").body(Vec::new())?).await?;
        let is_write = |line: &&str| {
            line.starts_with("apiserver_request_total{")
                && ["POST", "PUT", "PATCH", "APPLY"].iter().any(|verb| line.contains(&format!("verb=\"{verb}\"")))
        };
        let count = |labels: &str| {
            let lines = metrics.lines().filter(is_write).filter(|line| line.contains(labels));
            lines.filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok()).sum::<f64>() as u64
        };
        let pods = count(r#",resource="pods""#);
        ensure!(pods > 0, "the API server's metrics show no write to a pod, so their form has changed");
        let statuses = count(r#"resource="ringcachepolicies",scope="resource",subresource="status""#);
        Ok(Self { pods, others: statuses + count(r#"group="events.k8s.io""#) })
    }

    fn since(self, earlier: Self) -> Self {
        Self { pods: self.pods - earlier.pods, others: self.others - earlier.others }
    }
}

/// Polls until `probe` gives a value.
async fn until<T>(what: &str, mut probe: impl AsyncFnMut() -> Result<Option<T>>) -> Result<T> {
    let started = Instant::now();
    loop {
        if let Some(value) = probe().await? {
            return Ok(value);
        }
        ensure!(started.elapsed() < PATIENCE, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}
