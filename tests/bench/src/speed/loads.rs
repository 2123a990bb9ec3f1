//! The kinds of traffic.

use crate::KIB;
use crate::app::Object;

pub const LOADS: &[Load] = &[
    Load { name: "hit-1k", size: KIB, traffic: Traffic::Hits },
    Load { name: "hit-64k", size: 64 * KIB, traffic: Traffic::Hits },
    Load { name: "uncacheable-1k", size: KIB, traffic: Traffic::Uncacheable },
    Load { name: "miss-1k", size: KIB, traffic: Traffic::Misses },
];

pub struct Load {
    pub name: &'static str,
    pub size: usize,
    pub traffic: Traffic,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Traffic {
    /// One stored key.
    Hits,
    /// One key whose answer is private.
    Uncacheable,
    /// A new cacheable key in every request.
    Misses,
}

impl Load {
    /// What to ask for in a round. Misses must not find the keys of an earlier one.
    pub fn object(&self, round: u32) -> Object {
        let name = match self.traffic {
            Traffic::Misses => format!("products/{}-{round}", self.name),
            Traffic::Hits | Traffic::Uncacheable => format!("products/{}", self.name),
        };
        Object { cacheable: self.traffic != Traffic::Uncacheable, ..Object::new(name, self.size) }
    }

    /// Whether the app saw what it should have while the proxy gave `answers`.
    pub fn explains(&self, answers: u64, app_requests: u64) -> bool {
        match self.traffic {
            Traffic::Hits => app_requests == 0,
            // Requests still in flight when a round ends reach the app but are not counted as answers.
            Traffic::Uncacheable | Traffic::Misses => app_requests >= answers,
        }
    }
}
