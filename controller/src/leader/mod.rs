//! Leader election on a Lease.
//!
//! Clocks are never compared between replicas: a Lease has expired when this replica has seen it unchanged for its
//! whole duration, and the holder stops work well before anyone can have seen that.

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use k8s_openapi::jiff::Timestamp;
use kube::Api;
use kube::api::{ObjectMeta, PostParams};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tracing::{info, warn};

use crate::metrics::Metrics;

const LEASE_SECONDS: u8 = 15;
/// How long the holder works on, counted from before it sent its last successful renewal.
const TERM: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(2);
const MAX_RETRY: Duration = Duration::from_secs(16);
/// Short enough for a second try within a term.
const REQUEST: Duration = Duration::from_secs(4);

pub struct Election {
    leases: Api<Lease>,
    name: String,
    identity: String,
    metrics: Arc<Metrics>,
}

/// The Lease as it was last read, and since when it has been so.
struct Sighting {
    spec: LeaseSpec,
    since: Instant,
}

impl Election {
    pub fn new(leases: Api<Lease>, name: &str, identity: &str, metrics: Arc<Metrics>) -> Self {
        Self { leases, name: name.to_owned(), identity: identity.to_owned(), metrics }
    }

    /// Starts `work` each time this replica gains the Lease, and drops it on losing it. Returns only if `work` does.
    pub async fn while_leading<F: Future<Output = ()>>(&self, work: impl Fn() -> F) {
        let mut seen = Sighting { spec: LeaseSpec::default(), since: Instant::now() };
        loop {
            let claimed = self.acquire(&mut seen).await;
            info!("leading");
            self.metrics.set_leader(true);
            tokio::select! {
                // A process that was frozen must notice that its term is over before it does more work.
                biased;
                () = self.hold(claimed, &mut seen) => warn!("no longer leading"),
                () = work() => return,
            }
            self.metrics.set_leader(false);
        }
    }

    /// Frees the Lease, so that another replica need not wait for it to expire.
    pub async fn resign(&self) {
        self.metrics.set_leader(false);
        // A renewal that was cut off may still arrive, and make the first try conflict.
        let release = async { if self.release().await.is_ok() { Ok(()) } else { self.release().await } };
        if let Err(error) = in_time(release).await {
            warn!("cannot release the Lease {}, so it has to expire: {error}", self.name);
        }
    }

    async fn acquire(&self, seen: &mut Sighting) -> Instant {
        let mut pause = RETRY;
        loop {
            let asked = Instant::now();
            match in_time(self.claim(seen)).await {
                Ok(true) => return asked,
                Ok(false) => pause = RETRY,
                Err(error) => {
                    warn!("cannot claim the Lease {}: {error}", self.name);
                    pause = MAX_RETRY.min(pause * 2);
                }
            }
            sleep(pause).await;
        }
    }

    async fn hold(&self, mut renewed: Instant, seen: &mut Sighting) {
        while let Ok(Some(asked)) = timeout_at(renewed + TERM, self.renew(seen)).await {
            renewed = asked;
        }
    }

    /// Tries until the Lease is renewed, or is another's.
    async fn renew(&self, seen: &mut Sighting) -> Option<Instant> {
        sleep(RETRY).await;
        loop {
            let asked = Instant::now();
            match in_time(self.claim(seen)).await {
                Ok(held) => return held.then_some(asked),
                Err(error) => warn!("cannot renew the Lease {}: {error}", self.name),
            }
            sleep(RETRY / 2).await;
        }
    }

    /// Takes or renews the Lease, unless another replica holds it or writes first.
    async fn claim(&self, seen: &mut Sighting) -> kube::Result<bool> {
        let lease = self.leases.get_opt(&self.name).await?;
        // A deleted Lease counts as unchanged, because its holder may still be at work.
        if let Some(spec) = lease.as_ref().and_then(|lease| lease.spec.as_ref()).filter(|spec| **spec != seen.spec) {
            *seen = Sighting { spec: spec.clone(), since: Instant::now() };
        }
        let holder = seen.spec.holder_identity.as_deref().filter(|holder| !holder.is_empty());
        let duration = seen.spec.lease_duration_seconds.and_then(|seconds| seconds.try_into().ok());
        let is_ours = holder == Some(&self.identity);
        if holder.is_some() && !is_ours && seen.since.elapsed().as_secs() < duration.unwrap_or(LEASE_SECONDS.into()) {
            return Ok(false);
        }

        let now = Some(MicroTime(Timestamp::now()));
        let mut spec = LeaseSpec { renew_time: now.clone(), ..seen.spec.clone() };
        spec.lease_duration_seconds = Some(LEASE_SECONDS.into());
        if !is_ours {
            spec.holder_identity = Some(self.identity.clone());
            spec.acquire_time = now;
            spec.lease_transitions = Some(spec.lease_transitions.map_or(0, |count| count.saturating_add(1)));
        }
        let (spec, params) = (Some(spec), PostParams::default());
        let written = match lease {
            Some(lease) => self.leases.replace(&self.name, &params, &Lease { spec, ..lease }).await,
            None => {
                let metadata = ObjectMeta { name: Some(self.name.clone()), ..ObjectMeta::default() };
                self.leases.create(&params, &Lease { metadata, spec }).await
            }
        };
        match written {
            Err(kube::Error::Api(status)) if status.code == 409 && !is_ours => Ok(false),
            written => written.map(|_| true),
        }
    }

    async fn release(&self) -> kube::Result<()> {
        let Some(mut lease) = self.leases.get_opt(&self.name).await? else { return Ok(()) };
        let holder = lease.spec.as_mut().and_then(|spec| spec.holder_identity.take());
        if holder.as_ref() == Some(&self.identity) {
            self.leases.replace(&self.name, &PostParams::default(), &lease).await?;
            info!("released the Lease");
        }
        Ok(())
    }
}

async fn in_time<T>(request: impl Future<Output = kube::Result<T>>) -> anyhow::Result<T> {
    Ok(timeout(REQUEST, request).await.context("the API server did not answer in time")??)
}
