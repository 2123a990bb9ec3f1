//! Sidecars that share one Redis.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::future::{join_all, try_join_all};
use ringcache_harness::{Connection, Launch, Protocol, Redis, Sidecar};
use tokio::time::sleep;

use crate::KIB;
use crate::app::{App, Object};
use crate::report::{Report, millis, percentile};

const CLIENTS_PER_POD: usize = 10;
const IDLE: Duration = Duration::from_secs(10);
const WRITES: u32 = 1000;
/// Far enough apart that each pod reads each message by itself, which is the dearest case.
const WRITE_PAUSE: Duration = Duration::from_millis(5);
const STALE_LIMIT: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    /// The sizes of fleet to try
    #[arg(long, num_args = 1.., default_values_t = [5, 50], value_parser = clap::value_parser!(u32).range(2..))]
    pods: Vec<u32>,
}

struct Fleet {
    redis: Redis,
    app: App,
    pods: Vec<Sidecar>,
}

pub async fn run(ringcache: &Path, args: &Args) -> Result<Report> {
    let mut report = Report::new(&["pods", "what", "figure"]);
    for &size in &args.pods {
        let fleet = Fleet::start(ringcache, size).await?;
        let fetches = fleet.herd().await;
        report.check(fetches == 1, format!("a herd over {size} pods caused {fetches} fetches"));
        let mut times = fleet.propagation().await?;
        let [median, tail] = [0.5, 0.99].map(|share| percentile(&mut times, share));
        let mut rows = vec![
            ("Fetches for a herd over all pods", fetches.to_string()),
            ("From a write's answer until no pod has the old value, ms: p50, p99", format!("{median:.2}, {tail:.2}")),
        ];
        rows.extend(fleet.costs().await?);
        rows.iter().for_each(|(what, figure)| report.row(&[&size, what, figure]));
    }
    Ok(report)
}

impl Fleet {
    async fn start(ringcache: &Path, size: u32) -> Result<Self> {
        let (redis, app, mut pods) = (Redis::start().await, App::start()?, Vec::new());
        let config = format!("fleet: {{url: '{}', sharedTier: true}}", redis.url());
        for _ in 0..size {
            let pod = Launch::new(ringcache).upstream(app.addr).args(["--threads=1"]).config(&config).start().await;
            pod.until_status("the pod to join", |status| status["fleet"]["connected"] == true).await;
            pods.push(pod);
        }
        Ok(Self { redis, app, pods })
    }

    async fn herd(&self) -> u64 {
        let object = Object { delay: Duration::from_millis(500), ..Object::new("cold", 64 * KIB) };
        let clients = self.pods.iter().flat_map(|pod| pod.herd(CLIENTS_PER_POD, &object.target()));
        join_all(clients.map(|client| client.reply())).await.iter().for_each(|reply| reply.assert_body(&object.body()));
        self.app.requests()
    }

    /// Each figure includes asking every pod at least once, so it is an upper bound.
    async fn propagation(&self) -> Result<Vec<f64>> {
        let target = Object::new("page", KIB).target();
        let mut connections = join_all(self.pods.iter().map(|pod| pod.connect(Protocol::H1))).await;
        let mut times = Vec::new();
        for _ in 0..WRITES {
            for (connection, pod) in connections.iter_mut().zip(&self.pods) {
                connection.call(pod.get(&target)).await;
                ensure!(has(connection, pod, &target).await, "a pod did not keep the page");
            }
            connections[0].call(self.pods[0].call("POST", &target)).await;
            let answered = Instant::now();
            let until_dropped = async |(connection, pod): (&mut Connection, &Sidecar)| {
                while has(connection, pod, &target).await {
                    ensure!(answered.elapsed() < STALE_LIMIT, "a pod kept the old value");
                }
                Ok(())
            };
            try_join_all(connections.iter_mut().zip(&self.pods).map(until_dropped)).await?;
            times.push(millis(answered.elapsed()));
        }
        Ok(times)
    }

    async fn costs(&self) -> Result<Vec<(&'static str, String)>> {
        let (pods, writes) = (self.pods.len() as f64, f64::from(WRITES));
        let before = self.server_micros().await?;
        sleep(IDLE).await;
        let idle = (self.server_micros().await? - before) / IDLE.as_secs_f64() / pods;

        let followers = || self.pods[1..].iter().map(Sidecar::cpu_ticks).sum::<u64>() as f64 * 1e4;
        let (mut writer, mut answers) = (self.pods[0].connect(Protocol::H1).await, Vec::new());
        let before = (self.server_micros().await?, followers(), self.info("used_memory").await?);
        for number in 0..WRITES {
            let sent = Instant::now();
            writer.call(self.pods[0].call("POST", &format!("/products/{number}"))).await;
            answers.push(millis(sent.elapsed()));
            sleep(WRITE_PAUSE).await;
        }
        let server = (self.server_micros().await? - before.0) / writes;
        Ok(vec![
            ("A write's whole time, ms: p50", format!("{:.2}", percentile(&mut answers, 0.5))),
            ("The server's CPU for an idle pod, µs a second", format!("{idle:.0}")),
            ("The server's CPU for an invalidation, µs", format!("{server:.0}")),
            ("A pod's CPU for an invalidation, µs", format!("{:.0}", (followers() - before.1) / writes / (pods - 1.0))),
            (
                "The server's memory for an invalidation, B",
                format!("{:.0}", (self.info("used_memory").await? - before.2) / writes),
            ),
            (
                "A pod's resident memory, MiB",
                format!("{:.1}", self.pods[1].resident_bytes() as f64 / f64::from(1 << 20)),
            ),
        ])
    }

    async fn server_micros(&self) -> Result<f64> {
        Ok((self.info("used_cpu_sys").await? + self.info("used_cpu_user").await?) * 1e6)
    }

    async fn info(&self, name: &str) -> Result<f64> {
        let info = self.redis.command(&["INFO"]).await;
        let value =
            info.as_str().unwrap_or_default().lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        Ok(value.with_context(|| format!("INFO lacks {name}"))?.parse()?)
    }
}

async fn has(connection: &mut Connection, pod: &Sidecar, target: &str) -> bool {
    connection.call(pod.get(target).header("cache-control", "only-if-cached")).await.status == 200
}
