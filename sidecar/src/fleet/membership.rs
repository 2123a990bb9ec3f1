//! Joining, changing and leaving a fleet as the settings say.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use ringcache_config::Config;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tokio::time::timeout;

use super::{Fleet, Message, Site};
use crate::proxy::Proxy;

/// How long a pod that leaves goes on trying to send its invalidations.
const FAREWELL: Duration = Duration::from_secs(2);

pub struct Membership {
    proxy: Arc<Proxy>,
    secret_dir: Option<PathBuf>,
    revision: String,
    runtime: Handle,
    current: Mutex<Option<(Arc<Fleet>, AbortHandle)>>,
}

impl Membership {
    pub fn new(proxy: Arc<Proxy>, secret_dir: Option<PathBuf>, revision: String) -> Self {
        Self { proxy, secret_dir, revision, runtime: Handle::current(), current: Mutex::default() }
    }

    pub fn configure(&self, config: &Config) {
        let namespace = std::env::var("POD_NAMESPACE").unwrap_or_default();
        let policy = config.policy.as_ref().map(|policy| policy.name.as_str());
        let wanted = config.settings.fleet.as_ref().and_then(|settings| {
            let default_name = || policy.map_or("default".into(), |policy| format!("{namespace}.{policy}"));
            let name = settings.name.as_deref().map_or_else(default_name, str::to_owned);
            Some((
                Site { url: settings.url.parse().ok()?, name, secret_dir: self.secret_dir.clone() },
                settings.clone(),
            ))
        });
        let version = config.settings.cache_version.as_deref().unwrap_or_default();
        let scope = [&namespace, policy.unwrap_or_default(), &self.revision, version].join("\n");

        let mut current = self.current.lock();
        let former = current.take_if(|(fleet, _)| wanted.as_ref().is_none_or(|(site, _)| *site != fleet.link.site));
        match (&*current, wanted) {
            (Some((fleet, _)), Some((_, settings))) => {
                fleet.settings.store(Arc::new(settings));
                fleet.scope.store(Arc::new(scope));
            }
            (None, Some((site, settings))) => {
                let fleet = Arc::new(Fleet::new(site, settings, scope));
                *current = Some((fleet.clone(), self.runtime.spawn(fleet.run(self.proxy.clone())).abort_handle()));
            }
            (_, None) => {}
        }
        self.proxy.fleet.store(current.as_ref().map(|(fleet, _)| fleet.clone()));
        if let Some(former) = former {
            // The other pods are moving too, and may never hear what the former server was not told.
            if let Some((fleet, _)) = current.as_ref().filter(|_| former.0.outbox.queued() > 0) {
                fleet.outbox.push(Message::everything(&fleet.pod));
            }
            let proxy = self.proxy.clone();
            self.runtime.spawn(async move {
                leave(former).await;
                if proxy.fleet.load().is_none() {
                    proxy.cache().set_cut_off(false);
                }
            });
        }
    }

    pub async fn end(&self) {
        let current = self.current.lock().take();
        if let Some(current) = current {
            leave(current).await;
        }
    }
}

async fn leave((fleet, tasks): (Arc<Fleet>, AbortHandle)) {
    if timeout(FAREWELL, fleet.outbox.until_sent(fleet.outbox.newest())).await.is_err() {
        let messages = fleet.outbox.queued();
        tracing::error!(fleet = fleet.name(), messages, "invalidations were never sent; purge the other pods");
    }
    tasks.abort();
    // Failing that, the pod is forgotten once it has been silent for long enough.
    let _ = fleet.link.call(fleet.timeout(), |server, _| fleet.link.site.leave(server, &fleet.pod)).await;
}
