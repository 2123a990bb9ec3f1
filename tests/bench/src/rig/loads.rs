//! The kinds of traffic.

use crate::app::Object;
use crate::{KIB, MIB};

pub const HIT: Load = Load { name: "hit-1k", size: KIB, traffic: Traffic::Hits, transport: Transport::Plain };
pub const UNCACHEABLE: Load = Load { name: "uncacheable-1k", traffic: Traffic::Uncacheable, ..HIT };
pub const MISS: Load = Load { name: "miss-1k", traffic: Traffic::Misses, ..HIT };

pub const LOADS: &[Load] = &[
    HIT,
    Load { name: "hit-64k", size: 64 * KIB, ..HIT },
    Load { name: "hit-1m", size: MIB, ..HIT },
    Load { name: "hit-1k-tls", transport: Transport::Tls, ..HIT },
    Load { name: "hit-64k-tls", size: 64 * KIB, transport: Transport::Tls, ..HIT },
    Load { name: "hit-1k-h2", transport: Transport::H2, ..HIT },
    UNCACHEABLE,
    MISS,
];

pub struct Load {
    pub name: &'static str,
    pub size: usize,
    pub traffic: Traffic,
    pub transport: Transport,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Transport {
    /// HTTP/1.1.
    Plain,
    /// HTTP/1.1 over TLS.
    Tls,
    /// HTTP/2 over TLS.
    H2,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Traffic {
    /// One stored key.
    Hits,
    /// One key whose answer is private.
    Uncacheable,
    /// A new cacheable key in every request.
    Misses,
    /// One cold key that all ask for at once.
    Followers,
}

impl Load {
    /// What to ask for in a round. Misses must not find the keys of an earlier one.
    pub fn object(&self, round: u32) -> Object {
        let name = match self.traffic {
            Traffic::Misses => format!("products/{}-{round}", self.name),
            Traffic::Hits | Traffic::Uncacheable | Traffic::Followers => format!("products/{}", self.name),
        };
        Object { cacheable: self.traffic != Traffic::Uncacheable, ..Object::new(name, self.size) }
    }

    /// Whether the app saw what it should have while the proxy gave `answers`.
    pub fn explains(&self, answers: u64, app_requests: u64) -> bool {
        match self.traffic {
            Traffic::Hits => app_requests == 0,
            Traffic::Followers => app_requests == 1,
            // Requests still in flight when a round ends reach the app but are not counted as answers.
            Traffic::Uncacheable | Traffic::Misses => app_requests >= answers,
        }
    }
}
