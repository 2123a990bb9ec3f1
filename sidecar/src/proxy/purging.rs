//! Running purges without holding up requests.

use std::sync::Arc;

use ringcache_core::{Purge, Rules};

use super::{Proxy, now};

impl Proxy {
    pub fn with_rules<T>(&self, read: impl FnOnce(&Rules) -> T) -> T {
        read(&self.tuning.load().rules)
    }

    /// Starts at once and runs to its end, even if the future is dropped. Gives the number of entries.
    pub fn purge(self: &Arc<Self>, purge: Purge) -> impl Future<Output = usize> + use<> {
        // With the queue full it is done in place, which slows down whoever keeps asking.
        let place = (!purge.is_quick()).then(|| self.purges.clone().try_acquire_owned().ok()).flatten();
        let work = match place {
            None => Ok(self.cache.purge(&purge, now())),
            Some(place) => {
                let proxy = self.clone();
                Err(tokio::task::spawn_blocking(move || {
                    let _place = place;
                    proxy.cache.purge(&purge, now())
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
