//! The webhook's certificate, which all replicas share through a Secret.
//!
//! Any replica may write it, leader or not: the API server accepts one write for each version, and the others then
//! read what the winner wrote.

mod rotation;
mod served;

use std::fmt::Debug;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, anyhow};
use futures_util::{Stream, StreamExt, stream};
use k8s_openapi::ByteString;
use k8s_openapi::api::admissionregistration::v1::MutatingWebhookConfiguration;
use k8s_openapi::api::core::v1::Secret;
use kube::api::{Patch, PatchParams, PostParams};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Client, Resource};
use serde::de::DeserializeOwned;
use serde_json::json;
use tokio::time::{sleep, timeout};
use tracing::{info, warn};

use self::rotation::{CURRENT, Data};
pub use self::served::Served;
use crate::MANAGER;
use crate::metrics::Metrics;

/// Notices the passing of time, and whatever a watch has missed.
const TICK: Duration = Duration::from_secs(60);
/// The least time between passes, which bounds a fight with another writer.
const PAUSE: Duration = Duration::from_millis(200);
const PASS: Duration = Duration::from_secs(20);

pub struct Keeper {
    secrets: Api<Secret>,
    secret_name: String,
    /// `None` when another tool makes the certificate.
    configurations: Option<Api<MutatingWebhookConfiguration>>,
    name: String,
    host: String,
    served: Arc<Served>,
    metrics: Arc<Metrics>,
}

impl Keeper {
    pub fn new(client: &Client, namespace: &str, name: &str, external: bool, metrics: Arc<Metrics>) -> Self {
        Self {
            secrets: Api::namespaced(client.clone(), namespace),
            secret_name: format!("{name}-webhook"),
            configurations: (!external).then(|| Api::all(client.clone())),
            name: name.to_owned(),
            host: format!("{name}.{namespace}.svc"),
            served: Arc::default(),
            metrics,
        }
    }

    pub fn served(&self) -> Arc<Served> {
        self.served.clone()
    }

    pub async fn run(self) {
        let configuration = stream::iter(self.configurations.clone().map(|api| changes(api, self.name.clone())));
        let secret = changes(self.secrets.clone(), self.secret_name.clone());
        let mut changes = pin!(stream::select(secret, configuration.flatten()).ready_chunks(16));
        let mut retry = PAUSE;
        loop {
            let outcome = timeout(PASS, self.pass()).await;
            let wait = match outcome.unwrap_or_else(|_| Err(anyhow!("the API server did not answer in time"))) {
                Ok(()) => {
                    self.served.mark_trusted();
                    retry = PAUSE;
                    TICK
                }
                // Another replica has written first.
                Err(error) if matches!(error.downcast_ref(), Some(kube::Error::Api(status)) if status.is_conflict()) => {
                    Duration::ZERO
                }
                Err(error) => {
                    // The causes below the first only repeat it.
                    let causes: Vec<_> = error.chain().take(2).map(ToString::to_string).collect();
                    warn!("the webhook's certificate is not in order: {}", causes.join(": "));
                    self.metrics.certificate_failed();
                    retry = TICK.min(retry * 2);
                    retry
                }
            };
            sleep(PAUSE).await;
            timeout(wait, changes.next()).await.ok();
        }
    }

    async fn pass(&self) -> anyhow::Result<()> {
        let name = &self.secret_name;
        let secret = self.secrets.get_opt(name).await.with_context(|| format!("cannot read the Secret {name}"))?;
        let secret = secret.with_context(|| format!("there is no Secret {name}; install or upgrade the chart"))?;
        let data =
            if self.configurations.is_some() { self.rotate(secret).await? } else { secret.data.unwrap_or_default() };
        let key = CURRENT.key(&data).with_context(|| format!("the Secret {name} has no usable tls.crt and tls.key"))?;
        if self.served.replace(key) {
            info!("serving the certificate in the Secret {name}");
        }
        match &self.configurations {
            Some(api) => self.publish(api, rotation::bundle(&data)).await,
            None => Ok(()),
        }
    }

    async fn rotate(&self, secret: Secret) -> anyhow::Result<Data> {
        let (name, data) = (&self.secret_name, secret.data.clone().unwrap_or_default());
        let step = rotation::due(&data, &self.host, SystemTime::now());
        let Some(step) = step else { return Ok(data) };
        let data = step.apply(data, &self.host, SystemTime::now()).context("cannot make a certificate")?;
        let params = PostParams { field_manager: Some(MANAGER.into()), ..PostParams::default() };
        let secret = Secret { data: Some(data.clone()), ..secret };
        self.secrets
            .replace(name, &params, &secret)
            .await
            .with_context(|| format!("cannot write the Secret {name}"))?;
        self.metrics.wrote("certificate");
        info!(?step, "wrote the Secret {name}");
        Ok(data)
    }

    async fn publish(&self, api: &Api<MutatingWebhookConfiguration>, bundle: ByteString) -> anyhow::Result<()> {
        let what = format!("MutatingWebhookConfiguration {}", self.name);
        let configuration = api.get_opt(&self.name).await.with_context(|| format!("cannot read the {what}"))?;
        let configuration =
            configuration.with_context(|| format!("there is no {what}; install or upgrade the chart"))?;
        let stale = configuration.webhooks.iter().flatten();
        let stale = stale.filter(|webhook| webhook.client_config.ca_bundle.as_ref() != Some(&bundle));
        let webhooks: Vec<_> =
            stale.map(|webhook| json!({"name": webhook.name, "clientConfig": {"caBundle": bundle}})).collect();
        if webhooks.is_empty() {
            return Ok(());
        }
        let patch =
            json!({"metadata": {"resourceVersion": configuration.metadata.resource_version}, "webhooks": webhooks});
        let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
        api.patch(&self.name, &params, &Patch::Strategic(patch))
            .await
            .with_context(|| format!("cannot write the {what}"))?;
        self.metrics.wrote("ca_bundle");
        info!("wrote the caBundle of the {what}");
        Ok(())
    }
}

/// An item each time the object may have changed.
fn changes<K>(api: Api<K>, name: String) -> impl Stream<Item = ()> + Send
where
    K: Resource + Clone + DeserializeOwned + Debug + Send + 'static,
{
    let events = watcher(api, watcher::Config::default().fields(&format!("metadata.name={name}"))).default_backoff();
    events.filter_map(move |event| {
        std::future::ready(match event {
            Ok(watcher::Event::Init | watcher::Event::InitApply(_)) => None,
            Ok(_) => Some(()),
            Err(error) => {
                warn!("cannot watch {name}, so a change to it may take {TICK:?} to be noticed: {error}");
                None
            }
        })
    })
}
