//! The time from saving a config to `/status` showing it.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use ringcache_harness::Save;

use crate::app::{App, Object};
use crate::client::{Client, Outcome};
use crate::report::{Report, Spread, millis, verdict};
use crate::{KIB, subject};

const SAVES: usize = 30;
const TARGET_MS: f64 = 200.0;

pub async fn run(ringcache: &Path) -> Result<Report> {
    let app = App::start()?;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut report = Report::new(&["saved", "saves", "median ms", "max ms", "target"]);
    for (name, save) in [("in place", Save::InPlace), ("by rename", Save::Rename), ("by `..data` swap", Save::Kubelet)]
    {
        let sidecar = subject::start(ringcache, &app, 64, save).await;
        let object = Object::new("kept", KIB);
        let mut client = Client::connect(sidecar.http).await?;
        client.get(&object).await?;

        let mut times = Vec::new();
        for step in 1..=SAVES {
            // Uneven pauses keep the saves out of step with any timer in the watcher.
            tokio::time::sleep(Duration::from_millis(rng.u64(50..150))).await;
            let started = Instant::now();
            subject::resize(&sidecar, 64 + step).await;
            times.push(millis(started.elapsed()));
        }

        let Spread { median, max, .. } = Spread::of(times);
        let target = format!("at most {TARGET_MS}: {}", verdict(max <= TARGET_MS));
        report.row(&[&name, &SAVES, &format!("{median:.0}"), &format!("{max:.0}"), &target]);
        report.check(client.get(&object).await? == Outcome::Hit, format!("saving {name} lost an entry"));
    }
    Ok(report)
}
