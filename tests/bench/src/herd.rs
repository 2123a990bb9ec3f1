//! Many clients ask for one cold key at once.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use ringcache_harness::Save;
use tokio::task::JoinSet;

use crate::KIB;
use crate::app::{App, Object};
use crate::client::{Client, Outcome};
use crate::report::{Report, millis};
use crate::subject;

const CLIENTS: usize = 1000;
/// Long enough for the whole herd to arrive while the fetch is under way.
const APP_DELAY: Duration = Duration::from_millis(500);

pub async fn run(ringcache: &Path) -> Result<Report> {
    let app = App::start()?;
    let sidecar = subject::start(ringcache, &app, 64, Save::Rename).await;
    let object = Object { delay: APP_DELAY, ..Object::new("cold", 64 * KIB) };
    let mut clients = Vec::new();
    for _ in 0..CLIENTS {
        clients.push(Client::connect(sidecar.http).await?);
    }

    let started = Instant::now();
    let ask = |mut client: Client| {
        let object = object.clone();
        async move { client.get(&object).await }
    };
    let answers = JoinSet::from_iter(clients.into_iter().map(ask)).join_all().await;
    let time = started.elapsed();

    let fetches = app.requests();
    let right = Vec::from_iter(answers.iter().flatten().copied());
    let count = |outcome| right.iter().filter(|each| **each == outcome).count();
    let mut report =
        Report::new(&["clients", "fetches", "followers", "hits", "bodies right", "app's delay", "last byte after"]);
    report.row(&[
        &CLIENTS,
        &fetches,
        &count(Outcome::Follower),
        &count(Outcome::Hit),
        &right.len(),
        &format!("{:.0} ms", millis(APP_DELAY)),
        &format!("{:.0} ms", millis(time)),
    ]);
    report.check(fetches == 1, format!("the app saw {fetches} requests, not one"));
    if let Some(error) = answers.iter().find_map(|answer| answer.as_ref().err()) {
        report.fail(format!("{} clients failed, the first with: {error:#}", CLIENTS - right.len()));
    }
    Ok(report)
}
