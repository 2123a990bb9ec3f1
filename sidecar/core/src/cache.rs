//! The lookup, which gives each request its role.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use http::Method;
use parking_lot::Mutex;
use ringcache_config::Settings;

use crate::flight::{Flight, Joining};
use crate::key::MAX_KEY_BYTES;
use crate::protocol::freshness::{Reuse, Usability};
use crate::protocol::variant;
use crate::store::{Shard, Store};
use crate::{Advice, Entry, Fetch, HotCopyRoom, Purge, Reader, Reason, Request, StoredBody, Time};

/// Fetches of one URL that are tracked at once, which bounds the work of a lookup.
const MAX_FLIGHTS: usize = 128;
/// The same for a URL that is not expected to be shared. A few are enough to notice when it is again.
const MAX_LONE_FLIGHTS: usize = 4;

#[derive(Debug)]
pub struct Cache {
    store: Arc<Store>,
    version: Mutex<Option<String>>,
    cut_off: AtomicBool,
}

#[derive(Debug)]
pub enum Lookup {
    Hit(Arc<Entry>),
    /// A stale entry may be served, and this fetch is to refresh it meanwhile.
    HitAndRefresh(Arc<Entry>, Fetch),
    Follower(Reader, Miss),
    /// The caller must start the fetch, and then read it as a follower would.
    Leader(Fetch, Reader, Miss),
    /// As for a leader, but nobody will wait for the answer, since for this reason it is unlikely to be shared.
    Alone(Fetch, Reader, Miss, Reason),
    /// The request goes to the app as it is.
    Bypass(Reason, Miss),
}

/// What the store had for a request that it could not answer.
#[derive(Clone, Debug)]
pub struct Miss {
    pub kind: MissKind,
    /// The entry that needs validating.
    pub stale: Option<Arc<Entry>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MissKind {
    Url,
    Variant,
    Stale,
    /// The client declined a fresh entry.
    Declined,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    pub entries: usize,
    pub used_bytes: usize,
    pub fetches: usize,
    pub followers: usize,
    pub markers: usize,
    pub evictions: u64,
}

/// What a lookup comes to, short of registering a fetch.
enum Plan {
    Done(Lookup),
    Refresh(Arc<Entry>),
    Fetch { miss: Miss, alone: Option<Reason> },
}

impl Cache {
    pub fn new(settings: &Settings) -> Self {
        Self {
            store: Arc::new(Store::new(settings)),
            version: Mutex::new(settings.cache_version.clone()),
            cut_off: AtomicBool::default(),
        }
    }

    /// Applies new limits, evicting no more than they require, unless `cacheVersion` has changed.
    pub fn configure(&self, settings: &Settings) {
        let mut version = self.version.lock();
        if *version != settings.cache_version {
            version.clone_from(&settings.cache_version);
            // Only a soft purge reads the time.
            self.purge(&Purge::everything(), Time::from_secs(0));
        }
        self.store.configure(settings);
    }

    /// `wont_wait` is for a request that has waited in vain already: it follows only a fetch that it is known to match.
    pub fn lookup(&self, request: &Request, wont_wait: Option<Reason>, now: Time) -> Lookup {
        let lookup = self.assign_role(request, wont_wait, now);
        if let Lookup::Hit(entry) | Lookup::HitAndRefresh(entry, _) = &lookup {
            self.store.note_hit(entry, now);
        }
        lookup
    }

    fn assign_role(&self, request: &Request, wont_wait: Option<Reason>, now: Time) -> Lookup {
        let hash = self.store.hash(request.key.url());
        let shard = self.store.shard(hash);
        let expected_variant = {
            let shard = shard.read();
            match self.plan(&shard, hash, request, wont_wait, now) {
                Plan::Done(lookup) => return lookup,
                Plan::Refresh(entry) | Plan::Fetch { miss: Miss { stale: Some(entry), .. }, .. } => {
                    entry.variant().into()
                }
                Plan::Fetch { .. } => expected_variant(&shard, hash, request),
            }
        };
        // Reserving may evict, so it happens between the locks, and the plan is made again under the second.
        let flight = Flight::new(&self.store, hash, request, &expected_variant).map(Arc::new);
        let mut shard = shard.write();
        match (self.plan(&shard, hash, request, wont_wait, now), flight) {
            (Plan::Done(lookup), _) => lookup,
            (Plan::Refresh(entry), None) => Lookup::Hit(entry),
            (Plan::Fetch { miss, .. }, None) => Lookup::Bypass(Reason::CacheFull, miss),
            (Plan::Refresh(entry), Some(flight)) => {
                shard.add_flight(flight.clone());
                Lookup::HitAndRefresh(entry.clone(), Fetch::new(self.store.clone(), flight, Some(entry)))
            }
            (Plan::Fetch { miss, alone }, Some(flight)) => {
                shard.add_flight(flight.clone());
                let reader = flight.lead(alone.is_none());
                let fetch = Fetch::new(self.store.clone(), flight, miss.stale.clone());
                match alone {
                    None => Lookup::Leader(fetch, reader, miss),
                    Some(reason) => Lookup::Alone(fetch, reader, miss, reason),
                }
            }
        }
    }

    fn plan(&self, shard: &Shard, hash: u64, request: &Request, wont_wait: Option<Reason>, now: Time) -> Plan {
        if self.cut_off.load(Relaxed) {
            let reason = if request.directives.only_if_cached { Reason::OnlyIfCached } else { Reason::CutOff };
            return Plan::Done(Lookup::Bypass(reason, Miss { kind: MissKind::Url, stale: None }));
        }
        let stored =
            shard.entries(hash).filter(|entry| entry.matches(request)).max_by_key(|entry| entry.freshness().born);
        let kind = match stored.map(|entry| (entry, entry.freshness().usability(request, now))) {
            Some((entry, usability @ (Usability::Usable | Usability::UsableWhileRefreshed))) => {
                entry.note_use();
                let refresh = usability == Usability::UsableWhileRefreshed
                    && shard.flights(hash).count() < MAX_FLIGHTS
                    && !shard.flights(hash).any(|flight| flight.will_refresh(request));
                return if refresh { Plan::Refresh(entry.clone()) } else { Plan::Done(Lookup::Hit(entry.clone())) };
            }
            Some((_, Usability::Stale)) => MissKind::Stale,
            Some((_, Usability::Declined)) => MissKind::Declined,
            None if shard.entries(hash).any(|entry| entry.key() == request.key.bytes()) => MissKind::Variant,
            None => MissKind::Url,
        };
        let miss = Miss { kind, stale: stored.cloned() };
        if request.directives.only_if_cached {
            return Plan::Done(Lookup::Bypass(Reason::OnlyIfCached, miss));
        }

        let alone = wont_wait.or_else(|| match stored {
            Some(entry) if entry.freshness().reuse == Reuse::AfterValidation => Some(Reason::NoFreshness),
            // It is validated with a HEAD, which brings others nothing if the entry has changed.
            Some(_) => (request.method == Method::HEAD).then_some(Reason::Method),
            None if request.authorized => Some(Reason::Authorization),
            None => shard.marker(hash, now),
        });
        let mut flights = 0;
        for flight in shard.flights(hash) {
            match flight.join(request, alone.is_none(), self.store.limits.followers.load(Relaxed), now) {
                Joining::Joined(reader) => return Plan::Done(Lookup::Follower(reader, miss)),
                Joining::Full => return Plan::Done(Lookup::Bypass(Reason::TooManyFollowers, miss)),
                Joining::Unsuitable => flights += 1,
            }
        }
        match alone {
            Some(reason) if flights >= MAX_LONE_FLIGHTS && stored.is_none() => Plan::Done(Lookup::Bypass(reason, miss)),
            _ if flights >= MAX_FLIGHTS => Plan::Done(Lookup::Bypass(alone.unwrap_or(Reason::TooManyVariants), miss)),
            _ => Plan::Fetch { miss, alone },
        }
    }

    /// For a write whose answer, by rule, is to become the URL's entry. It must be called before the write is sent.
    pub fn begin_write_through(&self, request: &Request) -> Option<(Fetch, Reader)> {
        let is_wanted = request.terms.write_through && request.bypass() == Some(Reason::Method);
        if !is_wanted
            || !matches!(request.method, Method::PUT | Method::POST)
            || request.key.bytes().len() > MAX_KEY_BYTES
        {
            return None;
        }
        let hash = self.store.hash(request.key.url());
        let flight = Arc::new(Flight::new(&self.store, hash, request, &[])?);
        let reader = flight.lead(false);
        let mut shard = self.store.shard(hash).write();
        // Only the app knows which of two writes came last, so neither answer is stored. The earlier stays listed, for
        // a third write to find.
        let mut overlapping = shard.flights(hash).filter(|other| other.is_write).peekable();
        if overlapping.peek().is_some() {
            overlapping.for_each(|other| other.invalidate());
            return None;
        }
        drop(overlapping);
        shard.add_flight(flight.clone());
        Some((Fetch::new(self.store.clone(), flight, None), reader))
    }

    /// Removes entries, in every context and variant, or marks them stale. Fetches of them that are under way go on for
    /// the clients that they have, but take no others and are not stored. Returns the number of entries.
    pub fn purge(&self, purge: &Purge, now: Time) -> usize {
        self.store.purge(purge, now)
    }

    /// While invalidations may be going unheard, every lookup is a bypass.
    pub fn set_cut_off(&self, cut_off: bool) {
        self.cut_off.store(cut_off, Relaxed);
    }

    /// Evicts about `bytes`, to make room for something else. The cache may fill up again.
    pub fn shed(&self, bytes: usize) {
        self.store.shed(bytes);
    }

    /// Room for the one hot copy of `body`, unless such copies have their share of the capacity. It may evict.
    pub fn reserve_hot_copy(&self, body: &StoredBody, bytes: usize) -> Option<HotCopyRoom> {
        let room = HotCopyRoom {
            _of_the_share: self.store.hot_copies.try_charge(bytes)?,
            _of_the_capacity: self.store.reserve(bytes)?,
        };
        body.claim_hot_copy();
        Some(room)
    }

    pub fn advice(&self) -> Advice {
        self.store.advice()
    }

    pub fn stats(&self) -> Stats {
        let mut stats = Stats {
            entries: self.store.entries(),
            used_bytes: self.store.budget.used(),
            evictions: self.store.evictions.load(Relaxed),
            ..Stats::default()
        };
        for shard in self.store.shards() {
            let shard = shard.read();
            stats.markers += shard.marker_count();
            for flight in shard.all_flights() {
                stats.fetches += 1;
                stats.followers += flight.followers();
            }
        }
        stats
    }
}

/// The variant that a fetch will probably bring, going by what other responses for the key vary on. Requests for
/// other variants then start their own fetches at once, instead of waiting to find out.
fn expected_variant(shard: &Shard, hash: u64, request: &Request) -> Vec<u8> {
    let in_flight = shard.flights(hash).filter_map(|flight| flight.entry());
    let sibling = shard.entries(hash).cloned().chain(in_flight).find(|entry| entry.key() == request.key.bytes());
    let mut expected = Vec::new();
    if let Some(sibling) = sibling {
        variant::record(&variant::names_in(sibling.variant()), &request.headers, None, &mut expected);
    }
    expected
}
