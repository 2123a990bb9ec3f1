//! What is done to the sidecar and the app while traffic flows.

use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;
use ringcache_harness::tls::{self, Identity};
use ringcache_harness::{Sidecar, eventually};
use serde_json::json;
use tokio::time::sleep;

use super::app::App;
use super::ledger::Ledger;
use super::site::{MAX_ENTRY, PAGES, Page, TAGS};
use crate::MIB;

pub const MAX_CAPACITY: usize = 32 * MIB;
const STEP: Duration = Duration::from_millis(500);

pub fn config(capacity: usize) -> String {
    format!("capacity: {capacity}\nmaxEntrySize: {MAX_ENTRY}\n")
}

pub async fn run(
    sidecar: &Sidecar,
    app: &mut App,
    identities: &[Identity],
    ledger: &Ledger,
    mut rng: Rng,
    end: Instant,
) -> Result<()> {
    let mut capacities = [MAX_CAPACITY / 16, MAX_CAPACITY, MAX_CAPACITY / 3, MAX_CAPACITY].into_iter().cycle();
    let mut identities = identities.iter().cycle().skip(1);
    for step in (1_u64..).take_while(|_| Instant::now() < end) {
        sleep(STEP).await;
        purge(sidecar, ledger, &mut rng).await;
        if step % 16 == 2
            && let Some(capacity) = capacities.next()
        {
            sidecar.save_config(config(capacity));
            sidecar.until("capacity", capacity).await;
            ledger.count("operator: resizes");
        }
        if step % 8 == 1
            && let Some(identity) = identities.next()
        {
            swap(sidecar, identity).await;
            ledger.count("operator: certificate swaps");
        }
        if step % 32 == 4 {
            app.refuse(Duration::from_millis(rng.u64(50..300))).await?;
            ledger.count("app: spells of refusing");
        }
    }
    Ok(())
}

/// Edits pages behind the sidecar's back and purges them, after which their old versions count as wrong.
async fn purge(sidecar: &Sidecar, ledger: &Ledger, rng: &mut Rng) {
    let page = Page::any(rng);
    let tag = page.number % TAGS;
    let (order, pages) = match rng.u8(..100) {
        0 => (json!({"all": true}), Vec::from_iter(0..PAGES)),
        1..15 => (json!({"tags": [format!("tag-{tag}")], "soft": true}), Vec::new()),
        15..45 => (json!({"tags": [format!("tag-{tag}")]}), Vec::from_iter((tag..PAGES).step_by(TAGS))),
        45..70 => (json!({"prefixes": [page.path()]}), vec![page.number]),
        _ => (json!({"urls": [page.path()]}), vec![page.number]),
    };
    let edits = Vec::from_iter(pages.into_iter().map(|page| (page, ledger.edit(page))));
    sidecar.purge(order).await;
    edits.into_iter().for_each(|(page, version)| ledger.confirm(page, version));
    ledger.count("operator: purges");
}

async fn swap(sidecar: &Sidecar, identity: &Identity) {
    sidecar.save_identity(identity);
    eventually("the new certificate to be served", async || {
        let session = tls::Client::new(&[]).visit(sidecar.https()).await.map_err(|error| error.to_string())?;
        if session.leaf == identity.leaf { Ok(()) } else { Err("the old one is".to_owned()) }
    })
    .await;
}
