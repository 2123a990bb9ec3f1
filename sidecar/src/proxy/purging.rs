//! Running purges without holding up requests.

use std::sync::Arc;

use ringcache_core::{Purge, Rules};

use super::{Proxy, now};
use crate::observe::PurgeCause;

impl Proxy {
    pub fn with_rules<T>(&self, read: impl FnOnce(&Rules) -> T) -> T {
        read(&self.tuning.load().rules)
    }

    pub fn purge_in_place(&self, purge: &Purge, cause: PurgeCause) -> usize {
        let entries = self.cache.purge(purge, now());
        self.counts.note_purge(cause, entries);
        entries
    }

    /// Purges here and in the fleet, starting at once. Also says whether the fleet's log, if any, has it yet.
    pub fn invalidate(
        self: &Arc<Self>,
        purge: Purge,
        cause: PurgeCause,
    ) -> impl Future<Output = (usize, Option<bool>)> + use<> {
        // Queued first, so that no miss after the purge finds the old entry in the shared tier.
        let published = self.fleet.load_full().map(|fleet| fleet.publish(&purge));
        let purged = self.purge(purge, cause);
        async {
            match published {
                Some(published) => (purged.await, Some(published.await)),
                None => (purged.await, None),
            }
        }
    }

    /// For a URL that the app has said to forget, which other pods need to hear only if it was being cached.
    pub(super) fn publish(&self, purge: &Purge) {
        drop(self.fleet.load_full().map(|fleet| fleet.publish(purge)));
    }

    /// Starts at once and runs to its end, even if the future is dropped. Gives the number of entries.
    pub fn purge(self: &Arc<Self>, purge: Purge, cause: PurgeCause) -> impl Future<Output = usize> + use<> {
        // With the queue full it is done in place, which slows down whoever keeps asking.
        let place = (!purge.is_quick()).then(|| self.purges.clone().try_acquire_owned().ok()).flatten();
        let work = match place {
            None => Ok(self.purge_in_place(&purge, cause)),
            Some(place) => {
                let proxy = self.clone();
                Err(tokio::task::spawn_blocking(move || {
                    let _place = place;
                    proxy.purge_in_place(&purge, cause)
                }))
            }
        };
        async {
            match work {
                Ok(count) => count,
                // It is cancelled only when the process ends.
                Err(task) => task.await.unwrap_or_default(),
            }
        }
    }
}
