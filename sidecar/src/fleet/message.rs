//! What the invalidation log holds. `docs/fleet.md` describes the format.

use ringcache_core::{Purge, Rules};

const VERSION: &str = "1";
/// A longer list is sent as several messages.
const MAX_TARGETS: usize = 256;

/// Names and values in turn, as a stream has them.
#[derive(Clone, Debug, PartialEq)]
pub struct Message(pub Vec<Vec<u8>>);

impl Message {
    /// `flags` are fields whose value is `1`.
    pub fn listing(targets: &[(&str, String)], from: &str, flags: &[&str]) -> Vec<Self> {
        let field = |name: &str, value: &str| [Vec::from(name), Vec::from(value)];
        let message = |targets: &[(&str, String)]| {
            let common =
                [field("v", VERSION), field("from", from)].into_iter().chain(flags.iter().map(|flag| field(flag, "1")));
            Self(common.chain(targets.iter().map(|(name, value)| field(name, value))).flatten().collect())
        };
        targets.chunks(MAX_TARGETS).map(message).collect()
    }

    pub fn everything(from: &str) -> Vec<Self> {
        Self::listing(&[("all", "1".into())], from, &[])
    }

    pub fn size(&self) -> usize {
        self.0.iter().map(|part| part.len() + size_of::<Vec<u8>>()).sum()
    }

    pub fn has(&self, name: &str, value: &str) -> bool {
        self.fields().any(|field| field == (name.as_bytes(), value.as_bytes()))
    }

    /// Returns false if any of it is not understood, in which case everything has to go.
    pub fn add_to(&self, purge: &mut Purge, rules: &Rules) -> bool {
        let add = |(name, value): (&[u8], &[u8])| match (name, str::from_utf8(value)) {
            (b"v", _) => value == VERSION.as_bytes(),
            (b"from" | b"soft" | b"ack", _) => true,
            (name, Ok(value)) => str::from_utf8(name).is_ok_and(|name| purge.add_named(name, value, rules)),
            _ => false,
        };
        self.has("v", VERSION) && self.fields().all(add)
    }

    fn fields(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.0.as_chunks().0.iter().map(|[name, value]| (&name[..], &value[..]))
    }
}
