//! A request's way: classify, look up, then hit, follow, lead or bypass, then respond.

mod admission;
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

use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use arc_swap::{ArcSwap, ArcSwapOption};
use http::Version;
use http::header::{CONNECTION, HeaderValue};
use hyper::body::{Body as _, Incoming};
use hyper::upgrade::OnUpgrade;
use ringcache_config::{AppProtocol, Network, Settings};
use ringcache_core::{Cache, Entry, Lookup, Reason, Request, Rules, Time};
use ringcache_telemetry::Traces;
use tokio::sync::Semaphore;

use self::body::Body;
use self::miss::Step;
use self::outcome::Outcome;
pub use self::outcome::Role;
use self::reply::Reply;
use crate::fleet::Fleet;
use crate::limits;
use crate::observe::{AppCall, Counts, Record, ServerSpan};
use crate::pressure::{Pressure, resident_bytes};
use crate::server::{Busy, Client, Timeouts, Turn};
use crate::upstream::Upstream;

type Response = http::Response<Body>;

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
#[expect(clippy::large_enum_variant, reason = "the large one is the hit")]
enum Start {
    Answered(Response, Outcome),
    Working(Pin<Box<dyn Future<Output = (Response, Outcome)> + Send>>),
}

/// An error resets the client's HTTP/2 stream.
pub async fn handle(busy: Busy, request: http::Request<Incoming>) -> Result<Response, h2::Error> {
    let version = request.version();
    let (mut record, start) = start(busy, request);
    let (mut response, outcome) = match start {
        Start::Answered(response, outcome) => (response, outcome),
        Start::Working(work) => {
            let answer = work.await;
            record.client().interims.close().await;
            answer
        }
    };
    outcome.note(&mut record, response.status());
    // The client knows what this means, and can send its body again.
    if version == Version::HTTP_2 && outcome.is_a_refusal_by_the_app() {
        record.note_complete();
        return Err(h2::Reason::REFUSED_STREAM.into());
    }
    outcome.describe(response.headers_mut());
    if version < Version::HTTP_2 && record.client().is_to_leave() {
        response.headers_mut().entry(CONNECTION).or_insert(HeaderValue::from_static("close"));
    }
    response.body_mut().carry(record);
    Ok(response)
}

#[inline]
fn start(busy: Busy, request: http::Request<Incoming>) -> (Record, Start) {
    let (mut head, body) = request.into_parts();
    let (upgrade, body) = (head.extensions.remove::<OnUpgrade>(), (!body.is_end_stream()).then_some(body));
    let tuning = busy.client().proxy.tuning.load();
    trust::screen(&mut head.headers, busy.client().ip, tuning.trusted_proxies.as_deref());
    let record = Record::begin(busy, &head, tuning.access_log);
    let mut request = match Request::new(head, body.is_some(), record.client().secure, &tuning.rules) {
        Ok(request) => request,
        Err(malformed) => {
            return (record, Start::Answered(reply::refusal(malformed), Outcome::bypass(Reason::Malformed)));
        }
    };
    let start = if let Some(reason) = request.bypass() {
        Start::Working(Box::pin(Exchange::new(&record, request).bypass(reason, body, upgrade)))
    } else {
        let now = now();
        match record.client().proxy.cache.lookup(&request, None, now) {
            Lookup::Hit(entry) => {
                let outcome = Outcome::hit(&entry, now);
                Start::Answered(reply::hit(&mut request, entry, now), outcome)
            }
            lookup => Start::Working(Box::pin(Exchange::new(&record, request).resolve(lookup))),
        }
    };
    (record, start)
}

impl Exchange {
    fn new(record: &Record, request: Request) -> Self {
        let client = record.client().clone();
        let interim = (request.version == Version::HTTP_11).then(|| client.interims.open());
        Self { client, request: Arc::new(request), interim, span: record.span(), call: None }
    }

    /// Plays the role that the lookup gave, and looks up again whenever a fetch turns out to be for somebody else.
    async fn resolve(self, mut lookup: Lookup) -> (Response, Outcome) {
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
                Step::Respond(response, outcome) => return (response, outcome),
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
