//! Whether there is room for more work.

use std::sync::Arc;

use ringcache_core::Reason;

use super::Proxy;
use crate::gauge::Place;
use crate::limits;
use crate::server::Timeouts;

impl Proxy {
    pub fn max_connections(&self) -> usize {
        self.tuning.load().max_connections
    }

    pub fn timeouts(&self) -> Timeouts {
        self.tuning.load().timeouts
    }

    pub(super) fn admit_to_app(&self) -> Result<Place, Reason> {
        let place = self.upstream.admit(self.tuning.load().max_app_requests);
        place.filter(|_| self.has_memory()).ok_or_else(|| self.report_overload())
    }

    pub fn has_memory(&self) -> bool {
        let reading = self.pressure.read();
        if reading.shed_bytes > 0 {
            tracing::warn!("close to the memory limit, so entries are evicted; allow more memory for connections");
            self.cache.shed(reading.shed_bytes as usize);
        }
        !reading.critical
    }

    /// Buffers also grow while no new work comes in.
    pub async fn watch_memory(self: Arc<Self>) {
        loop {
            tokio::time::sleep(limits::PRESSURE_CHECK).await;
            self.has_memory();
        }
    }

    pub fn report_overload(&self) -> Reason {
        self.upstream.report(Reason::Overloaded, &std::io::Error::other(Reason::Overloaded.meaning()))
    }
}
