//! The pages that the app serves, and the stamps from which every body can be made again.

use std::hash::{DefaultHasher, Hash, Hasher};

use bytes::Bytes;
use fastrand::Rng;
use serde::{Deserialize, Serialize};

use crate::app::noise;
use crate::{KIB, MIB};

pub const PAGES: usize = 1000;
pub const TAGS: usize = 50;
pub const MAX_ENTRY: usize = MIB;
/// Half of all requests go to this many pages, so that they meet in fetches.
const HOT_PAGES: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Lasting,
    /// Stale after a second, and then validated.
    Brief,
    /// The same, but served stale meanwhile.
    Refreshed,
    Varied,
    Private,
}

#[derive(Clone, Copy, Debug)]
pub struct Page {
    pub number: usize,
    pub kind: Kind,
    pub size: usize,
    pub chunked: bool,
}

impl Page {
    pub fn numbered(number: usize) -> Self {
        let mut rng = Rng::with_seed(number as u64);
        let kind = [Kind::Lasting, Kind::Brief, Kind::Refreshed, Kind::Varied, Kind::Private][number % 5];
        Self { number, kind, size: any_size(&mut rng), chunked: rng.bool() }
    }

    pub fn any(rng: &mut Rng) -> Self {
        let among = if rng.bool() { HOT_PAGES } else { PAGES };
        Self::numbered(rng.usize(..among))
    }

    pub fn at(path: &str) -> Option<Self> {
        path.strip_prefix("/pages/")?.strip_suffix('/')?.parse().ok().filter(|n| *n < PAGES).map(Self::numbered)
    }

    pub fn path(&self) -> String {
        format!("/pages/{}/", self.number)
    }

    pub fn cache_control(&self) -> &'static str {
        match self.kind {
            Kind::Lasting | Kind::Varied => "max-age=3600",
            Kind::Brief => "max-age=1",
            Kind::Refreshed => "max-age=1, stale-while-revalidate=30, stale-if-error=30",
            Kind::Private => "private, max-age=3600",
        }
    }

    /// What the app answers at this version to a request with this flavour and id.
    pub fn stamp(&self, version: u64, flavour: u64, request: u64) -> Stamp {
        Stamp {
            page: self.number,
            version,
            flavour: (self.kind == Kind::Varied).then_some(flavour),
            owner: (self.kind == Kind::Private).then_some(request),
        }
    }
}

/// Travels in `X-Stamp`, so that even an empty body or a range says whose it is.
#[derive(Debug, Hash, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub page: usize,
    pub version: u64,
    flavour: Option<u64>,
    owner: Option<u64>,
}

impl Stamp {
    pub fn etag(&self) -> String {
        let mut hasher = DefaultHasher::new();
        self.hash(&mut hasher);
        format!("\"{:x}\"", hasher.finish())
    }

    pub fn body(&self) -> Bytes {
        noise(self, Page::numbered(self.page).size)
    }
}

pub fn any_size(rng: &mut Rng) -> usize {
    match rng.u8(..20) {
        0 => 0,
        1 => rng.usize(MAX_ENTRY - 1..=MAX_ENTRY + 1),
        2 => rng.usize(MAX_ENTRY..4 * MAX_ENTRY),
        3..6 => rng.usize(64 * KIB..MAX_ENTRY),
        _ => (64.0 * KIB as f64).powf(rng.f64()) as usize,
    }
}
