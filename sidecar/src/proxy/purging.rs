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
