//! Ending a fetch with an entry that another pod has exported.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::Method;

use super::writer::COMPACT_SEGMENT;
use super::{AppHead, Fetch};
use crate::budget::segment_cost;
use crate::portable::{Import, import};
use crate::protocol::freshness::Usability;
use crate::{Entry, Request, StoredBody, Time};

impl Fetch {
    /// `bytes` were exported `waited` ago. If they cannot answer `request`, the fetch is given back untouched.
    pub fn adopt(self, request: &Request, bytes: &[u8], waited: Duration, now: Time) -> Result<Arc<Entry>, Self> {
        let Some((entry, body)) = self.unpack(request, bytes, waited, now) else { return Err(self) };
        self.flight.state().adopted = true;
        // An invalidation that came meanwhile keeps it out of the store, as it would the app's answer.
        self.complete(request, entry.clone(), body);
        Ok(entry)
    }

    fn unpack(&self, request: &Request, bytes: &[u8], waited: Duration, now: Time) -> Option<(Arc<Entry>, StoredBody)> {
        let Import { status, age, headers, body } =
            import(bytes, request, self.store.limits.entry_bytes.load(Relaxed))?;
        let (length, born) = (body.len() as u64, now - age - waited);
        let head = AppHead { status, headers, length: Some(length), method: Method::GET, asked: born, received: born };
        let entry = self.admit(request, &head, request.terms.set_cookie, true).ok()?;
        if entry.freshness().usability(request, now) != Usability::Usable || !entry.matches(request) {
            return None;
        }
        let pieces = body.chunks(COMPACT_SEGMENT);
        let mut charge =
            self.store.reserve_for_body(pieces.clone().map(|piece| segment_cost(piece.len())).sum(), length)?;
        let segments = pieces.map(|piece| charge.split(segment_cost(piece.len())).into_segment(piece.into())).collect();
        Some((entry, StoredBody::new(segments, None)))
    }
}
