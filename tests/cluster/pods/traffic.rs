//! Requests made from inside the cluster, by `kubectl exec` in the client's pod.

use std::collections::BTreeSet;

use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::cluster::{Cluster, Tool};
use crate::steps::{eventually, say, within};

pub const CLIENT: &str = "client";

#[derive(Debug, Deserialize)]
pub struct Reply {
    pub status: u16,
    pub pod: Option<String>,
    pub cache_status: Option<String>,
    pub length: usize,
    pub body: String,
}

impl Reply {
    /// Whether the sidecar's `Cache-Status` has this parameter.
    pub fn says(&self, parameter: &str) -> bool {
        let parameters = self.cache_status.as_deref().and_then(|status| status.strip_prefix("ringcache; "));
        self.status == 200 && parameters.is_some_and(|all| all.split("; ").any(|one| one == parameter))
    }
}

#[derive(Debug, Deserialize)]
pub struct Report {
    answered: u64,
    failed: u64,
    first_failures: Vec<String>,
    pub pods: BTreeSet<String>,
}

impl Cluster {
    pub fn client(&self, arguments: &[&str]) -> Tool {
        self.kubectl(&["exec", "--stdin", CLIENT, "--", "/ringcache-testpod"]).args(arguments)
    }

    /// Gets each URL in turn.
    pub async fn visit(&self, urls: &[String]) -> Vec<Reply> {
        let urls: Vec<_> = urls.iter().map(String::as_str).collect();
        let replies = replies(&self.client(&["get"]).args(&urls).run().await);
        assert_eq!(replies.len(), urls.len());
        replies
    }

    /// Repeats a request until its reply is as wanted, since a Service follows its pods a moment late.
    pub async fn await_reply(&self, what: &str, url: &str, wanted: impl Fn(&Reply) -> bool) -> Reply {
        eventually(what, async || {
            let reply = replies(&self.client(&["get", url]).try_run().await?).remove(0);
            if wanted(&reply) { Ok(reply) } else { Err(format!("{reply:?}")) }
        })
        .await
    }

    /// Keeps up the load from before `disruption` begins until after it ends, and requires that no request fails.
    pub async fn under_load(&self, arguments: &[&str], disruption: impl Future<Output = ()>) -> Report {
        let mut load = self.client(&["load"]).args(arguments).spawn();
        let mut lines = BufReader::new(load.stdout.take().expect("a pipe")).lines();
        let mut line = async |what| within(what, lines.next_line()).await.expect("text").expect("the load runs");
        assert_eq!(line("the load to start").await, "started");
        disruption.await;
        drop(load.stdin.take());
        let report: Report = serde_json::from_str(&line("the load's report").await).expect("a report");
        say(&format!("         {} requests answered, {} failed", report.answered, report.failed));
        assert_eq!(report.failed, 0, "requests failed: {:#?}", report.first_failures);
        assert!(report.answered > 0);
        report
    }
}

pub fn replies(output: &str) -> Vec<Reply> {
    serde_json::from_str(output).unwrap_or_else(|error| panic!("{error} in the client's output {output:?}"))
}
