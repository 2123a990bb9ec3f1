//! What tells one cached resource from another.

use smallvec::SmallVec;

use crate::protocol::fields::split_once;
use crate::protocol::url::without_default_port;

pub(crate) const MAX_KEY_BYTES: usize = 8 * 1024;

/// A URL followed by its context: the scheme, the forwarding fields, and whatever else may shape the answer.
///
/// Invalidation goes by URL and so covers every context. Parts end in a line feed, which none can contain.
#[derive(Debug)]
pub(crate) struct Key {
    bytes: SmallVec<[u8; 128]>,
    url_len: usize,
}

impl Key {
    pub(crate) fn new(host: &[u8], target: &[u8]) -> Self {
        let name = without_default_port(host);
        let mut bytes = SmallVec::from_slice(name);
        bytes.make_ascii_lowercase();
        bytes.push(b'\n');
        bytes.extend_from_slice(target);
        let mut key = Self { url_len: bytes.len(), bytes };
        // Spelling the port out names the same URL, but the app may answer differently.
        if name.len() < host.len() {
            key.add_context(":port", &host[name.len()..]);
        }
        key
    }

    pub(crate) fn add_context(&mut self, name: &str, value: &[u8]) {
        for part in [name.as_bytes(), value] {
            self.bytes.push(b'\n');
            self.bytes.extend_from_slice(part);
        }
    }

    pub(crate) fn url(&self) -> &[u8] {
        &self.bytes[..self.url_len]
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// The host and the target in the bytes of a key.
pub(crate) fn split_key(key: &[u8]) -> (&[u8], &[u8]) {
    let (host, rest) = split_once(key, b'\n');
    (host, split_once(rest.unwrap_or_default(), b'\n').0)
}
