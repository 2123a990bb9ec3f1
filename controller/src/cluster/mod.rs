//! What the controller knows of the cluster: a small view of each object, kept up by watches.
//!
//! Whole objects are dropped as soon as they are read. A pod is several kilobytes, most of them of no use here.

mod network;
mod pod;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt::Debug;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::StreamExt;
use kube::api::{ApiResource, DynamicObject};
use kube::runtime::watcher as watch;
use kube::runtime::watcher::{self, Event};
use kube::{Api, Client, Resource, ResourceExt};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

pub use self::network::{IngressRule, NetworkPolicyView, ServiceView};
pub use self::pod::{PodView, SidecarView};
use crate::policy::{Policy, RingCachePolicy};
use crate::reconcile::back_off;

/// Bounds the memory that listing takes.
const PAGE_SIZE: u32 = 100;
/// For one page. The API server gives up after a minute.
const LIST_TIMEOUT: Duration = Duration::from_secs(70);
/// A quiet watch shows no sign of having recovered, so its pause must stay short.
const MAX_PAUSE: Duration = Duration::from_secs(15);

#[derive(Default)]
pub struct Cluster {
    namespaces: Mutex<HashMap<String, Tables>>,
    /// The namespaces that have changed since the reconciler last asked.
    changed: Mutex<BTreeSet<String>>,
    on_change: Notify,
    /// Whether policies, pods, Services and NetworkPolicies have been listed, in that order.
    listed: [AtomicBool; 4],
}

/// One namespace at one moment, in the order of names.
#[derive(Default)]
pub struct Snapshot {
    pub policies: Vec<Arc<Policy>>,
    pub pods: Vec<Arc<PodView>>,
    pub services: Vec<Arc<ServiceView>>,
    pub network_policies: Vec<Arc<NetworkPolicyView>>,
}

#[derive(Default)]
pub struct Tables {
    policies: Table<Policy>,
    pods: Table<PodView>,
    services: Table<ServiceView>,
    network_policies: Table<NetworkPolicyView>,
}

type Table<V> = BTreeMap<String, Row<V>>;

pub struct Row<V> {
    view: Arc<V>,
    version: u64,
    /// Whether the latest listing has shown it.
    confirmed: bool,
}

pub trait View: PartialEq + Sized + Send + Sync + 'static {
    type Object: Resource + Clone + Debug + DeserializeOwned + Send + 'static;

    /// `None` for an object that does not concern the controller.
    fn of(object: Self::Object) -> Option<Self>;
    fn table(tables: &mut Tables) -> &mut Table<Self>;
}

impl View for Policy {
    type Object = DynamicObject;

    fn of(object: DynamicObject) -> Option<Self> {
        object.metadata.deletion_timestamp.is_none().then(|| object.into())
    }

    fn table(tables: &mut Tables) -> &mut Table<Self> {
        &mut tables.policies
    }
}

/// Where an object came from, which decides how it ranks against what is known.
#[derive(Clone, Copy, PartialEq)]
enum Source {
    List,
    Watch,
    OwnWrite,
}

impl Cluster {
    pub fn watch(client: Client) -> Arc<Self> {
        let cluster = Arc::new(Self::default());
        // Read untyped, so that one policy which cannot be read does not fail the listing of all.
        let policies = Api::all_with(client.clone(), &ApiResource::erase::<RingCachePolicy>(&()));
        tokio::spawn(cluster.clone().follow::<Policy>(0, policies));
        tokio::spawn(cluster.clone().follow::<PodView>(1, Api::all(client.clone())));
        tokio::spawn(cluster.clone().follow::<ServiceView>(2, Api::all(client.clone())));
        tokio::spawn(cluster.clone().follow::<NetworkPolicyView>(3, Api::all(client)));
        cluster
    }

    pub fn policies_listed(&self) -> bool {
        self.listed[0].load(Relaxed)
    }

    pub fn all_listed(&self) -> bool {
        self.listed.iter().all(|listed| listed.load(Relaxed))
    }

    pub fn policies(&self, namespace: &str) -> Vec<Arc<Policy>> {
        self.namespaces.lock().get(namespace).map(|tables| views(&tables.policies)).unwrap_or_default()
    }

    pub fn snapshot(&self, namespace: &str) -> Snapshot {
        self.namespaces.lock().get(namespace).map_or_else(Snapshot::default, |tables| Snapshot {
            policies: views(&tables.policies),
            pods: views(&tables.pods),
            services: views(&tables.services),
            network_policies: views(&tables.network_policies),
        })
    }

    pub fn namespaces(&self) -> Vec<String> {
        self.namespaces.lock().keys().cloned().collect()
    }

    /// Waits for a change, or for a listing to finish, and gives the namespaces that have changed.
    pub async fn changes(&self) -> BTreeSet<String> {
        self.on_change.notified().await;
        std::mem::take(&mut self.changed.lock())
    }

    /// Takes in the answer to a write, so that it is not repeated while the watch catches up.
    pub fn record<V: View>(&self, object: V::Object) {
        self.update::<V>(object, Source::OwnWrite, V::of);
    }

    /// kube's own back-off starts afresh with each attempt to list, and it lets a listing hang for ever.
    async fn follow<V: View>(self: Arc<Self>, kind: usize, api: Api<V::Object>) {
        let start = || watch(api.clone(), watcher::Config::default().page_size(PAGE_SIZE)).boxed();
        let (mut events, mut is_listing, mut failures) = (start(), true, 0);
        loop {
            let error = match timeout(LIST_TIMEOUT, events.next()).await {
                Ok(Some(Ok(event))) => {
                    is_listing = matches!(event, Event::Init | Event::InitApply(_));
                    if !is_listing {
                        failures = 0;
                    }
                    self.take_in::<V>(kind, event);
                    continue;
                }
                Ok(Some(Err(error))) => error.to_string(),
                Err(_) if !is_listing => continue,
                Ok(None) | Err(_) => {
                    events = start();
                    "the listing has stalled".into()
                }
            };
            tracing::warn!(resource = api.resource_url(), error, "cannot watch; trying again");
            failures += 1;
            sleep(back_off(failures).min(MAX_PAUSE)).await;
        }
    }

    fn take_in<V: View>(&self, kind: usize, event: Event<V::Object>) {
        match event {
            Event::Init => self.each_table::<V>(|_, table| table.values_mut().for_each(|row| row.confirmed = false)),
            Event::InitApply(object) => self.update::<V>(object, Source::List, V::of),
            Event::InitDone => {
                self.each_table::<V>(|namespace, table| {
                    if table.extract_if(.., |_, row| !row.confirmed).count() > 0 {
                        self.note_change(namespace);
                    }
                });
                self.listed[kind].store(true, Relaxed);
                self.on_change.notify_one();
            }
            Event::Apply(object) => self.update::<V>(object, Source::Watch, V::of),
            Event::Delete(object) => self.update::<V>(object, Source::Watch, |_| None),
        }
    }

    fn update<V: View>(&self, object: V::Object, source: Source, view_of: fn(V::Object) -> Option<V>) {
        let (namespace, name) = (object.namespace().unwrap_or_default(), object.name_any());
        let version = object.resource_version().and_then(|version| version.parse().ok()).unwrap_or(0);
        let view = view_of(object);

        let mut namespaces = self.namespaces.lock();
        let tables = namespaces.entry(namespace.clone()).or_default();
        let table = V::table(tables);
        let known = table.get(&name);
        // A listing is the truth even if versions have gone back, as they do when etcd is restored.
        let outdated = known.map_or(source == Source::OwnWrite, |row| source != Source::List && row.version > version);
        if !outdated {
            if known.map(|row| &*row.view) != view.as_ref() {
                self.note_change(&namespace);
            }
            match view {
                Some(view) => table.insert(name, Row { view: Arc::new(view), version, confirmed: true }),
                None => table.remove(&name),
            };
        }
        if tables.is_empty() {
            namespaces.remove(&namespace);
        }
    }

    fn each_table<V: View>(&self, mut visit: impl FnMut(&str, &mut Table<V>)) {
        self.namespaces.lock().retain(|namespace, tables| {
            visit(namespace, V::table(tables));
            !tables.is_empty()
        });
    }

    /// A replica that is not the leader never collects these, so their number is capped. A new leader starts with
    /// every namespace anyway, and a leader that falls this far behind catches up on its periodic pass.
    fn note_change(&self, namespace: &str) {
        const MAX_CHANGED: usize = 20_000;
        let mut changed = self.changed.lock();
        if changed.len() < MAX_CHANGED {
            changed.insert(namespace.to_owned());
        }
        self.on_change.notify_one();
    }
}

impl Tables {
    fn is_empty(&self) -> bool {
        self.policies.is_empty() && self.pods.is_empty() && self.services.is_empty() && self.network_policies.is_empty()
    }
}

fn views<V>(table: &Table<V>) -> Vec<Arc<V>> {
    table.values().map(|row| row.view.clone()).collect()
}
