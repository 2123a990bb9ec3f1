//! A response that may be shared: its head from the moment that arrives, and its body once that is complete.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use http::StatusCode;
use http::header::{CONTENT_LENGTH, ETAG, HeaderMap, HeaderValue, IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED};

use crate::budget::{Charge, allocation_cost};
use crate::protocol::fields::number;
use crate::protocol::freshness::Freshness;
use crate::protocol::storable::Storable;
use crate::protocol::variant;
use crate::store::{LABEL_COST, Label, Labelling, SLOT_COST, Store};
use crate::{Request, StoredBody, Time, packed};

/// The most second chances that S3-FIFO lets an entry save up.
pub(crate) const MAX_USES: u8 = 3;

// With its reference counts it just fills one of the allocator's sizes.
const _: () = assert!(size_of::<Entry>() <= 144);

#[derive(Debug)]
pub struct Entry {
    /// The key, the variant and the packed fields, end to end.
    head: Box<[u8]>,
    /// Longer keys bypass the cache.
    key_end: u16,
    variant_end: u32,
    status: StatusCode,
    freshness: Freshness,
    /// The age, in milliseconds, at which a soft purge made it stale.
    purged_at: AtomicU64,
    /// Of the URL.
    pub(crate) hash: u64,
    /// A hash of the key and the variant, by which the advisor samples.
    pub(crate) print: u32,
    /// Where the entry is in the rings.
    pub(crate) slot: AtomicU64,
    pub(crate) uses: AtomicU8,
    /// Set by a hard purge. A fetch that took this as its stale entry a moment before must not bring it back.
    pub(crate) condemned: AtomicBool,
    pub(crate) labelling: Labelling,
    pub(crate) body: OnceLock<StoredBody>,
    charge: Charge,
}

impl Entry {
    /// `None` if the budget has no room.
    pub(crate) fn new(
        store: &Store,
        hash: u64,
        request: &Request,
        status: StatusCode,
        headers: &HeaderMap,
        storable: &Storable,
    ) -> Option<Self> {
        let mut head = Vec::with_capacity(1024);
        head.extend_from_slice(request.key.bytes());
        let key_end = u16::try_from(head.len()).ok()?;
        variant::record(&storable.vary, &request.headers, Some(headers), &mut head);
        let variant_end = head.len() as u32;
        packed::pack(headers.iter().filter(|(name, _)| storable.keeps(name)), &mut head);
        let own_size = allocation_cost(head.len()) + allocation_cost(size_of::<Self>() + 2 * size_of::<usize>());
        let (key, fields) = (request.key.bytes(), &head[variant_end as usize..]);
        let labelling = Labelling::new(key, fields, store.limits.index_queries.load(Relaxed));
        let label_count = labelling.labels(key, fields).count();
        let charge = store.reserve(own_size + SLOT_COST + label_count * LABEL_COST)?;
        Some(Self {
            head: head.as_slice().into(),
            key_end,
            variant_end,
            status,
            freshness: storable.freshness,
            purged_at: AtomicU64::new(u64::MAX),
            hash,
            print: store.hash(&head[..variant_end as usize]) as u32,
            slot: AtomicU64::default(),
            uses: AtomicU8::default(),
            condemned: AtomicBool::default(),
            labelling,
            body: OnceLock::new(),
            charge,
        })
    }

    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// Appends the stored fields, which leave out `Content-Length` and `Age`.
    pub fn copy_headers(&self, headers: &mut HeaderMap) {
        packed::unpack(self.fields(), headers);
    }

    /// The same as names in lower case and values, for a writer that needs no map.
    pub fn stored_fields(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        packed::lines(self.fields())
    }

    /// `None` while the body is arriving, and for good if it is not kept.
    pub fn body(&self) -> Option<&StoredBody> {
        self.body.get()
    }

    pub fn age(&self, now: Time) -> Duration {
        self.freshness.age(now)
    }

    /// Whole seconds of freshness left; negative once stale.
    pub fn ttl(&self, now: Time) -> i64 {
        self.freshness().lifetime().as_secs() as i64 - self.age(now).as_secs() as i64
    }

    /// Whether this may answer `request` now that the app has failed to.
    pub fn may_cover_error(&self, request: &Request, now: Time) -> bool {
        self.freshness().may_cover_error(request, now)
    }

    /// Makes a request conditional on this entry's best validator (RFC 9111 4.3.1). Given both, some apps go by the
    /// date, and would confirm one user's page for another.
    pub fn add_conditions(&self, request: &mut HeaderMap) {
        for (validator, condition) in [(ETAG, IF_NONE_MATCH), (LAST_MODIFIED, IF_MODIFIED_SINCE)] {
            if let Some(Ok(value)) = packed::find(self.fields(), &validator).map(HeaderValue::from_bytes) {
                request.insert(condition, value);
                return;
            }
        }
    }

    /// Whether this is the resource and the variant that `request` asks for, however old.
    pub(crate) fn matches(&self, request: &Request) -> bool {
        self.key() == request.key.bytes()
            && self.freshness.relies_on.is_none_or(|leniency| leniency == request.terms.leniency)
            && (self.freshness.for_authorized || !request.authorized)
            && variant::matches(self.variant(), &request.headers)
    }

    pub(crate) fn freshness(&self) -> Freshness {
        Freshness { lifetime_ms: self.freshness.lifetime_ms.min(self.purged_at.load(Relaxed)), ..self.freshness }
    }

    /// Ends the lifetime now. The stale windows start from here.
    pub(crate) fn expire(&self, now: Time) {
        // A moment earlier, as a request that is being served may have read the clock just before.
        self.purged_at.fetch_min(self.age(now).saturating_sub(Duration::from_secs(1)).as_millis() as u64, Relaxed);
    }

    pub(crate) fn shares_body_with(&self, other: &Self) -> bool {
        let start =
            |entry: &Self| entry.body().and_then(|body| body.segments().first()).map(|segment| segment.as_ptr());
        self.key() == other.key() && start(self) == start(other)
    }

    pub(crate) fn labels(&self) -> impl Iterator<Item = Label<'_>> {
        self.labelling.labels(self.key(), self.fields())
    }

    /// Whether the answer to a HEAD describes this very body (RFC 9111 4.3.5). Without a validator nothing shows that.
    pub(crate) fn is_described_by(&self, status: StatusCode, headers: &HeaderMap) -> bool {
        let length = headers.get(CONTENT_LENGTH).map(|length| number(length.as_bytes()));
        let agreement = [ETAG, LAST_MODIFIED]
            .map(|name| headers.get(&name).map(|value| packed::find(self.fields(), &name) == Some(value.as_bytes())));
        status == self.status
            && length.is_none_or(|length| length == self.body().map(StoredBody::length))
            && agreement.contains(&Some(true))
            && !agreement.contains(&Some(false))
    }

    pub(crate) fn key(&self) -> &[u8] {
        &self.head[..usize::from(self.key_end)]
    }

    pub(crate) fn variant(&self) -> &[u8] {
        &self.head[usize::from(self.key_end)..self.variant_end as usize]
    }

    fn fields(&self) -> &[u8] {
        &self.head[self.variant_end as usize..]
    }

    /// The bytes that evicting this frees, once nobody reads it.
    pub(crate) fn cost(&self) -> usize {
        self.charge.bytes() + self.body().map_or(0, StoredBody::cost)
    }

    /// A hot entry is only read here, so its cache line stays shared between cores.
    pub(crate) fn note_use(&self) {
        let uses = self.uses.load(Relaxed);
        if uses < MAX_USES {
            self.uses.store(uses + 1, Relaxed);
        }
    }
}
