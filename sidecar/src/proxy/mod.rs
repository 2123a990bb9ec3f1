//! A request's way: classify, look up, then hit, follow, lead or bypass, then respond.

mod admission;
mod answer;
mod ask;
mod body;
mod bypass;
mod chunk;
mod fetch;
mod miss;
mod outcome;
mod purging;
mod reply;
mod resume;
mod shared_tier;
mod trust;
mod watchdog;
mod write;

use std::future::{Ready, ready};
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use arc_swap::{ArcSwap, ArcSwapOption};
use futures_util::future::Either;
use http::request::Parts;
use http::{Method, Version};
use ringcache_config::{AppProtocol, Network, Settings};
use ringcache_core::{Cache, Entry, Lookup, Reason, Request, Rules, Time};
use ringcache_telemetry::Traces;
use tokio::sync::Semaphore;

pub use self::answer::Answer;
use self::body::Body;
pub use self::chunk::Chunk;
use self::miss::Step;
use self::outcome::Outcome;
pub use self::outcome::Role;
use self::reply::Reply;
use crate::fleet::Fleet;
use crate::observe::{AppCall, Counts, Record, ServerSpan};
use crate::pressure::{Pressure, resident_bytes};
use crate::server::{Busy, Client, RequestBody, Timeouts, Turn};
use crate::upstream::Upstream;
use crate::{limits, memory_file};

pub type Response = http::Response<Body>;

pub struct Proxy {
    cache: Cache,
    upstream: Upstream,
    tuning: ArcSwap<Tuning>,
    pub pressure: Pressure,
    pub counts: Counts,
    pub traces: Arc<Traces>,
    pub fleet: ArcSwapOption<Fleet>,
    /// Places for writes of unknown outcome, whose invalidation is repeated later.
    late_writes: Arc<Semaphore>,
    /// Places for purges that run off the worker threads.
    purges: Arc<Semaphore>,
}

/// The settings that are read for each request.
struct Tuning {
    rules: Rules,
    follower_timeout: Duration,
    app_timeout: Option<Duration>,
    app_protocol: AppProtocol,
    trusted_proxies: Option<Vec<Network>>,
    max_connections: usize,
    max_app_requests: usize,
    timeouts: Timeouts,
    access_log: bool,
}

/// A request that needs the app, shared with the tasks that work for it.
#[derive(Clone)]
struct Exchange {
    client: Arc<Client>,
    request: Arc<Request>,
    /// Where the app's 1xx responses go, if the client can take them.
    interim: Option<Turn>,
    span: Option<Arc<ServerSpan>>,
    /// Set while it works for a fetch, if tracing is on.
    call: Option<Arc<AppCall>>,
}

/// An answer that is there at once, or the work that leads to one. That is boxed, so that a hit does not pay for its state.
pub type Handling = Either<Ready<Answer>, Pin<Box<dyn Future<Output = Answer> + Send>>>;

#[inline]
pub fn handle(busy: Busy, mut head: Parts, body: Option<RequestBody>) -> Handling {
    let tuning = busy.client().proxy.tuning.load();
    trust::screen(&mut head.headers, busy.client().ip, tuning.trusted_proxies.as_deref());
    let record = Record::begin(busy, &head, tuning.access_log);
    let mut request = match Request::new(head, body.is_some(), record.client().secure, &tuning.rules) {
        Ok(request) => request,
        Err(malformed) => {
            let refusal = Answer::new(reply::refusal(malformed), Outcome::bypass(Reason::Malformed), record);
            return Either::Left(ready(refusal));
        }
    };
    if let Some(reason) = request.bypass() {
        return Either::Right(Box::pin(Exchange::new(&record, request).bypass(reason, body, record)));
    }
    let (cache, now) = (&record.client().proxy.cache, now());
    match cache.lookup(&request, None, now) {
        Lookup::Hit(entry) => {
            if is_sent_as_stored(&request) {
                memory_file::note_hit(cache, &entry);
            }
            Either::Left(ready(Answer::hit(&mut request, entry, now, record)))
        }
        lookup => Either::Right(Box::pin(Exchange::new(&record, request).resolve(lookup, record))),
    }
}

/// Whether the whole body goes to the socket with no encryption and no frames.
fn is_sent_as_stored(request: &Request) -> bool {
    !request.secure && request.version < Version::HTTP_2 && request.method == Method::GET && !request.is_selective()
}

impl Exchange {
    fn new(record: &Record, request: Request) -> Self {
        let client = record.client().clone();
        let interim = (request.version == Version::HTTP_11).then(|| client.interims.open());
        Self { client, request: Arc::new(request), interim, span: record.span(), call: None }
    }

    /// Plays the role that the lookup gave, and looks up again whenever a fetch turns out to be for somebody else.
    async fn resolve(self, mut lookup: Lookup, record: Record) -> Answer {
        let mut attempts = 0;
        loop {
            let step = match lookup {
                Lookup::Hit(entry) => self.hit(entry),
                Lookup::HitAndRefresh(entry, fetch) => {
                    self.refresh_in_background(fetch);
                    self.hit(entry)
                }
                Lookup::Follower(reader, miss) => self.follow(reader, &miss).await,
                Lookup::Leader(fetch, reader, miss) => self.lead(fetch, reader, &miss).await,
                Lookup::Alone(fetch, reader, miss, reason) => self.go_alone(fetch, reader, &miss, reason).await,
                Lookup::Bypass(reason, miss) => self.pass(reason, &miss).await,
            };
            attempts += 1;
            let wont_wait = match step {
                Step::Respond(response, outcome) => return Answer::new(response, outcome, record),
                Step::GoAlone(reason) => Some(reason),
                Step::Regroup => (attempts >= limits::FOLLOW_ATTEMPTS).then_some(Reason::TooManyVariants),
            };
            lookup = self.proxy().cache.lookup(&self.request, wont_wait, now());
        }
    }

    fn hit(&self, entry: Arc<Entry>) -> Step {
        let now = now();
        let outcome = Outcome::hit(&entry, now);
        Step::Respond(Reply::stored(entry, now).respond_to(&self.request), outcome)
    }

    fn proxy(&self) -> &Proxy {
        &self.client.proxy
    }
}

impl Proxy {
    pub fn new(upstream: Upstream, traces: Arc<Traces>) -> Self {
        let settings = Settings::default();
        Self {
            cache: Cache::new(&settings),
            upstream,
            tuning: ArcSwap::from_pointee(Tuning::from(&settings)),
            pressure: Pressure::new(resident_bytes),
            counts: Counts::default(),
            traces,
            fleet: ArcSwapOption::empty(),
            late_writes: Arc::new(Semaphore::new(limits::LATE_WRITES)),
            purges: Arc::new(Semaphore::new(limits::QUEUED_PURGES)),
        }
    }

    pub fn configure(&self, settings: &Settings) {
        self.tuning.store(Arc::new(Tuning::from(settings)));
        self.cache.configure(settings);
    }

    pub fn cache(&self) -> &Cache {
        &self.cache
    }

    pub fn upstream(&self) -> &Upstream {
        &self.upstream
    }
}

impl From<&Settings> for Tuning {
    fn from(settings: &Settings) -> Self {
        Self {
            rules: Rules::from(settings),
            follower_timeout: settings.follower_timeout.get(),
            app_timeout: settings.app_timeout.map(|timeout| timeout.get()),
            app_protocol: settings.app_protocol,
            trusted_proxies: settings.trusted_proxies.clone(),
            max_connections: settings.max_connections as usize,
            max_app_requests: settings.max_app_requests as usize,
            timeouts: settings.into(),
            access_log: settings.access_log,
        }
    }
}

fn now() -> Time {
    SystemTime::now().into()
}
