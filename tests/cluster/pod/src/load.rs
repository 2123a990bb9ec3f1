//! Steady traffic that counts its failures.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use futures_util::future::join_all;
use serde::Serialize;
use tokio::sync::watch;

use crate::client::Target;

/// Leaves an emulated node the time to start pods.
const PAUSE: Duration = Duration::from_millis(400);
const MAX_LISTED: usize = 20;

#[derive(Default, Serialize)]
pub struct Report {
    answered: u64,
    failed: u64,
    first_failures: Vec<String>,
    pods: BTreeSet<String>,
}

/// Prints `started` once every client has been answered. Each asks once more after standard input has ended.
pub async fn run(targets: &[Target], limit: Duration) -> Result<Report> {
    let mut clients = Vec::new();
    for target in targets {
        let mut kept = None;
        target.get(&mut kept).await?;
        clients.extend([(target, kept, true), (target, None, false)]);
    }
    println!("started");

    let (end, ended) = watch::channel(false);
    std::thread::spawn(move || {
        let _ = std::io::copy(&mut std::io::stdin(), &mut std::io::sink());
        end.send_replace(true);
    });
    let (start, report) = (Instant::now(), RefCell::new(Report::default()));
    join_all(clients.into_iter().map(async |(target, mut connection, keep_alive)| {
        let mut last = false;
        while !last && start.elapsed() < limit {
            tokio::time::sleep(PAUSE).await;
            last = *ended.borrow();
            connection = connection.filter(|_| keep_alive);
            match target.get(&mut connection).await {
                Ok(reply) if reply.status == 200 => report.borrow_mut().answer(reply.pod),
                Ok(reply) => report.borrow_mut().fail(start, format!("{}: {reply:?}", target.url)),
                Err(error) => report.borrow_mut().fail(start, format!("{error:#}")),
            }
        }
    }))
    .await;
    ensure!(*ended.borrow(), "standard input was still open after {limit:?}; raise --max-seconds");
    Ok(report.into_inner())
}

impl Report {
    fn answer(&mut self, pod: Option<String>) {
        self.answered += 1;
        if self.pods.len() < MAX_LISTED {
            self.pods.extend(pod);
        }
    }

    fn fail(&mut self, start: Instant, reason: String) {
        self.failed += 1;
        if self.first_failures.len() < MAX_LISTED {
            self.first_failures.push(format!("at {:.1?}: {reason}", start.elapsed()));
        }
    }
}
