//! Looking in the fleet's shared tier before a fetch goes to the app.

use http::Method;
use http::header::HeaderValue;
use ringcache_core::{AppHead, Fetch};

use super::fetch::{Fetched, FetchedBody};
use super::outcome::CACHE_STATUS;
use super::reply::Reply;
use super::{Exchange, now};
use crate::fleet::{Claim, TierEvent};

pub(super) enum Tried {
    Adopted(Box<Fetched>),
    /// With the right to store the app's answer there, if the tier is in use.
    Missed(Fetch, Option<Box<Claim>>),
}

impl Exchange {
    pub(super) async fn try_shared_tier(&self, fetch: Fetch) -> Tried {
        let Some(fleet) = self.proxy().fleet.load_full().filter(|fleet| fleet.has_shared_tier()) else {
            return Tried::Missed(fetch, None);
        };
        let by_path = self.proxy().with_rules(|rules| rules.may_rewrite_query(&self.request));
        // Boxed, or every fetch would carry its state.
        let Some((claim, found)) = Box::pin(fleet.clone().look_up(self.request.clone(), by_path)).await else {
            return Tried::Missed(fetch, None);
        };
        let now = now();
        let adopted = match found {
            Some(found) => fetch.adopt(&self.request, &found.bytes, found.waited, now),
            None => Err(fetch),
        };
        fleet.tier.note(if adopted.is_ok() { TierEvent::Hit } else { TierEvent::Miss });
        let entry = match adopted {
            Ok(entry) => entry,
            Err(fetch) => return Tried::Missed(fetch, Some(Box::new(claim))),
        };
        self.call.iter().for_each(|call| call.end_without_the_app());
        let Reply { status, mut headers, .. } = Reply::stored(entry.clone(), now);
        headers.append(CACHE_STATUS, HeaderValue::from_static("fleet; hit"));
        let head = AppHead { status, headers, length: None, method: Method::GET, asked: now, received: now };
        Tried::Adopted(Box::new(Fetched { head, body: FetchedBody::Complete(entry, None), validated: false }))
    }
}
