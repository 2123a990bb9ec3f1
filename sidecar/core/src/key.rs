//! What tells one cached resource from another.

use smallvec::SmallVec;

pub(crate) const MAX_KEY_BYTES: usize = 8 * 1024;

/// A URL followed by its context: the scheme and the forwarding fields that may shape the answer.
///
/// Invalidation goes by URL and so covers every context. Parts end in a line feed, which none can contain.
#[derive(Debug)]
pub(crate) struct Key {
    bytes: SmallVec<[u8; 128]>,
    url_len: usize,
}

impl Key {
    pub(crate) fn new(host: &[u8], target: &[u8]) -> Self {
        let mut bytes = SmallVec::from_slice(host);
        bytes.make_ascii_lowercase();
        bytes.push(b'\n');
        bytes.extend_from_slice(target);
        Self { url_len: bytes.len(), bytes }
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

/// Whether `key`, as given by [`Key::bytes`], is for `url` in any context.
pub(crate) fn is_for_url(key: &[u8], url: &[u8]) -> bool {
    key.strip_prefix(url).is_some_and(|context| context.first().is_none_or(|&byte| byte == b'\n'))
}
