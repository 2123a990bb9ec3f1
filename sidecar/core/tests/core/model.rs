//! Random lookups, answers, appends, failures, invalidations and resizes, checked against a model of the app.
//!
//! Each URL has a version that an invalidation raises. A response names its URL and version in a field, and every byte
//! of its body follows from those, so any mix-up, gap or old value shows.

use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use fastrand::Rng;
use http::HeaderMap;
use ringcache_core::{Answer, Entry, Fetch, Lookup, Piece, Purge, Reader, Request, Verdict, Writer};

use crate::rig::{Rig, at, head};

const URLS: usize = 24;

#[test]
fn the_bounds_hold_at_every_step_and_the_budget_ends_at_zero() {
    let mut total = Tally::default();
    for seed in 0..40 {
        let mut model = Model::new(seed);
        (0..3000).for_each(|_| model.step());
        total.hits += model.tally.hits;
        total.streamed += model.tally.streamed;
        total.failed += model.tally.failed;
        total.evictions += model.rig.cache.stats().evictions;
        model.wind_down();
    }
    // A model that never reached these would prove nothing.
    assert!(total.hits > 500 && total.streamed > 500 && total.failed > 50 && total.evictions > 500, "{total:?}");
}

#[derive(Debug, Default)]
struct Tally {
    hits: u64,
    streamed: u64,
    failed: u64,
    evictions: u64,
}

/// One version of one URL.
#[derive(Clone, Copy, Debug)]
struct Object {
    url: usize,
    version: usize,
}

impl Object {
    fn length(self) -> usize {
        [0, 50, 900, 5000, 20_000, 70_000][(self.url + self.version) % 6]
    }

    fn bytes(self, from: usize, count: usize) -> Vec<u8> {
        (from..from + count).map(|offset| (offset / 3 + self.url * 11 + self.version * 7) as u8).collect()
    }

    /// What `entry` holds, which must be this URL and no older than this version.
    fn found_in(self, entry: &Entry) -> Self {
        let mut headers = HeaderMap::new();
        entry.copy_headers(&mut headers);
        let number = |name: &str| headers[name].to_str().unwrap().parse().unwrap();
        let found = Self { url: number("x-url"), version: number("x-version") };
        assert!(found.url == self.url && found.version >= self.version, "wanted {self:?}, found {found:?}");
        if let Some(body) = entry.body() {
            assert!(body.segments().concat() == found.bytes(0, found.length()), "wrong stored body of {found:?}");
        }
        found
    }
}

struct Client {
    reader: Reader,
    request: Arc<Request>,
    object: Object,
    /// `None` before the head.
    read: Option<usize>,
}

struct Model {
    seed: u64,
    rng: Rng,
    rig: Rig,
    capacity: usize,
    slots: usize,
    /// After a cut, what readers hold may exceed the capacity, but only ever falls.
    overhang: usize,
    second: i64,
    versions: [usize; URLS],
    fetches: Vec<(Fetch, Arc<Request>, Object)>,
    writers: Vec<(Writer, Object, usize)>,
    clients: Vec<Client>,
    tally: Tally,
}

fn take<T>(rng: &mut Rng, items: &mut Vec<T>) -> Option<T> {
    (!items.is_empty()).then(|| items.swap_remove(rng.usize(..items.len())))
}

impl Model {
    fn new(seed: u64) -> Self {
        let mut model = Self {
            seed,
            rng: Rng::with_seed(seed),
            rig: Rig::new("{}"),
            capacity: 0,
            slots: 0,
            overhang: 0,
            second: 0,
            versions: [0; URLS],
            fetches: Vec::new(),
            writers: Vec::new(),
            clients: Vec::new(),
            tally: Tally::default(),
        };
        model.resize();
        model
    }

    fn step(&mut self) {
        match self.rng.usize(..200) {
            0..35 => self.look_up(),
            35..65 => self.answer(),
            65..115 => self.write(),
            115..185 => self.read(),
            185..189 => self.invalidate(),
            189..193 => drop(take(&mut self.rng, &mut self.clients)),
            193 => drop(take(&mut self.rng, &mut self.fetches)),
            194 => drop(take(&mut self.rng, &mut self.writers)),
            195 => self.resize(),
            _ => self.second += 1,
        }
        let stats = self.rig.cache.stats();
        assert!(stats.used_bytes <= self.capacity.max(self.overhang), "seed {}: {stats:?}", self.seed);
        assert!(stats.entries <= self.slots, "seed {}: {stats:?}", self.seed);
        self.overhang = self.overhang.min(stats.used_bytes);
    }

    fn look_up(&mut self) {
        let url = self.rng.usize(..URLS).min(self.rng.usize(..URLS));
        let object = Object { url, version: self.versions[url] };
        let request = self.rig.get(&format!("/{url}"), &[("accept-language", ["en", "de"][self.rng.usize(..2)])]);
        let (fetch, reader) = match self.rig.cache.lookup(&request, None, at(self.second)) {
            Lookup::Hit(entry) => (self.hit(object, &entry, None), None),
            Lookup::HitAndRefresh(entry, fetch) => (self.hit(object, &entry, Some(fetch)), None),
            Lookup::Follower(reader, _) => (None, Some(reader)),
            Lookup::Leader(fetch, reader, _) | Lookup::Alone(fetch, reader, ..) => (Some(fetch), Some(reader)),
            Lookup::Bypass(..) => (None, None),
        };
        self.fetches.extend(fetch.map(|fetch| (fetch, request.clone(), object)));
        self.clients.extend(reader.map(|reader| Client { reader, request, object, read: None }));
    }

    fn hit(&mut self, object: Object, entry: &Entry, refresh: Option<Fetch>) -> Option<Fetch> {
        assert!(entry.body().is_some());
        object.found_in(entry);
        self.tally.hits += 1;
        refresh
    }

    fn answer(&mut self) {
        let Some((fetch, request, object)) = take(&mut self.rng, &mut self.fetches) else { return };
        let directives = ["max-age=30", "max-age=30", "max-age=2", "max-age=1, stale-while-revalidate=9", "private"];
        let fields = [
            ("cache-control", directives[self.rng.usize(..directives.len())]),
            ("vary", if object.url % 3 == 0 { "accept-language" } else { "" }),
            ("surrogate-key", &format!("page p{}", object.url)),
            ("x-url", &object.url.to_string()),
            ("x-version", &object.version.to_string()),
        ];
        let status = if fetch.stale().is_some() && self.rng.bool() { 304 } else { 200 };
        let length = self.rng.bool().then_some(object.length() as u64);
        if let Verdict::Share(writer) = fetch.answer(&request, &mut head(status, &fields, length, at(self.second))) {
            self.writers.push((writer, object, 0));
        }
    }

    fn write(&mut self) {
        let Some((mut writer, object, mut written)) = take(&mut self.rng, &mut self.writers) else { return };
        if writer.poll_room(&Context::from_waker(Waker::noop())).is_pending() {
            writer.strike_laggards();
        } else {
            let count = [1, 300, 9000, 40_000][self.rng.usize(..4)].min(object.length() - written);
            let data = Bytes::from(object.bytes(written, count));
            written += count;
            if written == object.length() {
                return writer.finish(data, None);
            }
            writer.append(data);
        }
        self.writers.push((writer, object, written));
    }

    fn read(&mut self) {
        let Some(mut client) = take(&mut self.rng, &mut self.clients) else { return };
        let context = Context::from_waker(Waker::noop());
        match client.read {
            None => match client.reader.poll_answer(&client.request, &context) {
                Poll::Pending => {}
                Poll::Ready(Answer::Shared(entry, _)) => {
                    client.object = client.object.found_in(&entry);
                    client.read = Some(0);
                    if entry.body().is_some() {
                        return;
                    }
                }
                Poll::Ready(_) => return,
            },
            Some(read) => match client.reader.poll_piece(&context) {
                Poll::Pending => {}
                Poll::Ready(Ok(Piece::Data(data))) => {
                    assert!(data == client.object.bytes(read, data.len()), "seed {}: wrong bytes", self.seed);
                    client.read = Some(read + data.len());
                }
                Poll::Ready(Ok(Piece::End { .. })) => {
                    assert_eq!(read, client.object.length(), "seed {}: a cut-off body looked whole", self.seed);
                    return self.tally.streamed += 1;
                }
                Poll::Ready(Err(_)) => return self.tally.failed += 1,
            },
        }
        self.clients.push(client);
    }

    fn invalidate(&mut self) {
        let url = self.rng.usize(..URLS);
        self.versions[url] += 1;
        let mut purge = Purge::new(false);
        match self.rng.usize(..3) {
            0 => purge.add_url(&format!("http://shop/{url}"), &self.rig.rules).unwrap(),
            1 => purge.add_prefix(&format!("/{url}")).unwrap(),
            _ => purge.add_tag(&format!("p{url}")),
        }
        self.rig.cache.purge(&purge, at(self.second));
    }

    fn resize(&mut self) {
        self.capacity = self.rng.usize(64..600) * 1024;
        self.slots = self.rng.usize(1..30);
        let eviction = ["FIFO", "S3FIFO"][self.rng.usize(..2)];
        self.rig
            .configure(&format!("{{capacity: {}, slotCount: {}, eviction: {eviction}}}", self.capacity, self.slots));
        let stats = self.rig.cache.stats();
        assert!(stats.used_bytes <= self.capacity || stats.entries == 0);
        self.overhang = stats.used_bytes;
    }

    fn wind_down(mut self) {
        drop((self.fetches, self.writers, self.clients));
        self.rig.configure("enabled: false");
        let stats = self.rig.cache.stats();
        assert_eq!((stats.used_bytes, stats.entries, stats.fetches), (0, 0, 0), "seed {}", self.seed);
    }
}
