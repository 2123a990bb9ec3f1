//! Keeps pods' configs, their memory and the policies' status in line with the policies.
//!
//! The unit of work is a namespace, since which policy applies to a pod depends on all of them, and a pod that none
//! selects any more needs work too.

mod pass;
mod plan;
mod report;
mod retry;
mod routing;
mod subject;
mod verdict;
mod warnings;
mod writes;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use kube::Client;
use ringcache_telemetry::Traces;
use tokio::time::{Instant, sleep_until};

use self::pass::Memory;
pub use self::retry::back_off;
use self::writes::Writer;
use crate::cluster::Cluster;
use crate::metrics::Metrics;
use crate::spans::PassSpan;

const NAMESPACES_AT_ONCE: usize = 4;
/// The least pause between two passes over a namespace, in which changes gather.
const MIN_PAUSE: Duration = Duration::from_millis(50);

/// A namespace that has work to come. It is taken out of the schedule while a pass runs.
struct Job {
    due: Instant,
    /// Not even a change starts a pass before this.
    rested: Instant,
    failures: u32,
    memory: Memory,
}

/// Runs until it is dropped, which also ends every call under way.
pub async fn run(client: Client, cluster: Arc<Cluster>, metrics: Arc<Metrics>, traces: Arc<Traces>, identity: String) {
    // A partial view would have sidecars switched off for want of their policy.
    while !cluster.all_listed() {
        cluster.changes().await;
    }
    let writer = Writer::new(client, cluster.clone(), metrics.clone(), identity);
    let mut schedule: HashMap<String, Job> = cluster.namespaces().into_iter().map(|name| (name, Job::new())).collect();
    // The namespaces in a pass, and whether each has changed since that began.
    let mut busy: HashMap<String, bool> = HashMap::new();
    let mut passes = FuturesUnordered::new();
    loop {
        let has_room = passes.len() < NAMESPACES_AT_ONCE;
        let next = schedule
            .iter()
            .filter(|_| has_room)
            .min_by_key(|(_, job)| job.due)
            .map(|(name, job)| (name.clone(), job.due));
        tokio::select! {
            changed = cluster.changes() => for namespace in changed {
                match busy.get_mut(&namespace) {
                    Some(changed) => *changed = true,
                    None => schedule.entry(namespace).or_insert_with(Job::new).hasten(),
                }
            },
            Some(namespace) = when_due(next) => if let Some(job) = schedule.remove(&namespace) {
                busy.insert(namespace.clone(), false);
                passes.push(job.run(namespace, &cluster, &writer, &metrics, &traces));
            },
            Some((namespace, job)) = passes.next() => {
                let changed = busy.remove(&namespace) == Some(true);
                if let Some(mut job) = job.or_else(|| changed.then(Job::new)) {
                    if changed {
                        job.hasten();
                    }
                    schedule.insert(namespace, job);
                }
            }
        }
    }
}

async fn when_due(next: Option<(String, Instant)>) -> Option<String> {
    let (namespace, due) = next?;
    sleep_until(due).await;
    Some(namespace)
}

impl Job {
    fn new() -> Self {
        Self { due: Instant::now(), rested: Instant::now(), failures: 0, memory: Memory::default() }
    }

    fn hasten(&mut self) {
        self.due = self.due.min(self.rested);
    }

    /// Gives the job back, unless the namespace has nothing to look after.
    async fn run(
        mut self,
        namespace: String,
        cluster: &Cluster,
        writer: &Writer,
        metrics: &Metrics,
        traces: &Traces,
    ) -> (String, Option<Self>) {
        let (started, snapshot) = (Instant::now(), cluster.snapshot(&namespace));
        if snapshot.policies.is_empty() && snapshot.pods.iter().all(|pod| pod.sidecar.is_none()) {
            return (namespace, None);
        }
        let span = PassSpan::start(traces, &namespace);
        let writes = writer.within(&span);
        let outcome = pass::run(&namespace, &snapshot, &mut self.memory, &writes).await;
        let written = writes.count();
        span.end(!outcome.failed, written);
        metrics.reconciled(!outcome.failed, started.elapsed());

        let now = Instant::now();
        self.failures = if outcome.failed { self.failures.saturating_add(1) } else { 0 };
        let retry = outcome.failed.then(|| back_off(self.failures));
        // A busy namespace changes all the time, so failures slow even the passes that changes start.
        self.rested = now + retry.map_or(MIN_PAUSE, |retry| retry / 10);
        self.due = now + retry.unwrap_or(outcome.again_after);
        (namespace, Some(self))
    }
}
