//! What pods read from the fleet's server.

use std::time::Duration;

use http::Method;
use ringcache_core::{Lookup, Purge, Request};

use crate::exchange::{Head, at, finds, heads};
use crate::message::Message;
use crate::urls::SETUP;

/// A request that is stored, a write, the write's response, and the fields of a message that an app might publish.
pub fn other_pods_purge_what_the_writer_purged(input: &[u8]) -> Option<()> {
    let [read, write, response, foreign] = heads(input);
    let read = SETUP.cacheable_get(&read)?;
    SETUP.store(&read, &Head::cacheable())?;
    let removes = |purge: &Purge| SETUP.store(&read, &Head::cacheable()).unwrap().purge(purge, at(0)) > 0;

    let fields = foreign.fields.iter().flat_map(|(name, value)| [name.as_str().into(), value.as_bytes().into()]);
    let mut asked = Purge::new(false);
    Message(fields.collect()).add_to(&mut asked, &SETUP.rules);
    let write = SETUP.request(Method::POST, &write)?;
    for own in [asked, Purge::after_write(&write, Some(&response.fields), None, &SETUP.rules)] {
        let mut heard = Purge::new(false);
        for message in Message::listing(&own.named_targets(), "pod", &[]) {
            assert!(message.add_to(&mut heard, &SETUP.rules), "{message:?} would empty every cache");
        }
        assert!(removes(&heard) || !removes(&own), "other pods keep what {own:?} removes");
    }
    Some(())
}

/// A request, its response, another request, and a line of byte pairs: where to damage the entry, and with what.
pub fn an_entry_is_adopted_only_where_it_would_be_a_hit(input: &[u8]) -> Option<()> {
    let [first, response, second, damage] = heads(input);
    let (first, second) = (SETUP.cacheable_get(&first)?, SETUP.cacheable_get(&second)?);
    let cache = SETUP.store(&first, &response)?;
    let Lookup::Hit(entry) = cache.lookup(&first, None, at(0)) else { return None };
    let mut bytes = entry.can_export(&first, at(0), u64::MAX).then(|| entry.export(&first, at(0), 0).bytes)?;
    if let Some(body) = adopt(&second, &bytes) {
        assert_eq!(body, b"body");
        assert!(finds(&cache, &second), "another pod takes what this one would not serve");
    }

    // The checksum is mended, or nothing behind it would be reached.
    let (start, rest) = bytes.split_at_mut(7);
    for &[at, byte] in damage.line.as_chunks().0 {
        rest[usize::from(at) % rest.len()] = byte;
    }
    start[3..].copy_from_slice(&crc32fast::hash(rest).to_le_bytes());
    adopt(&first, &bytes).map(drop)
}

fn adopt(request: &Request, bytes: &[u8]) -> Option<Vec<u8>> {
    let Lookup::Leader(fetch, ..) = SETUP.empty_cache().lookup(request, None, at(0)) else { return None };
    Some(fetch.adopt(request, bytes, Duration::ZERO, at(0)).ok()?.body()?.segments().concat())
}
