//! An entry as another pod can read it.
//!
//! ```text
//! "RC" version:u8 checksum:u32 status:u16 age_ms:u64 body_length:u64 coding:u8
//! identity variant fields body         the first three each after their length as u32
//! ```
//!
//! Numbers are little-endian. The checksum is the CRC-32 of all that follows it. Fields are lines of `name:value`. The
//! coding is 0, or 1 for an LZ4 block. A reader judges the response anew, as if the app had sent it at that age.

use std::borrow::Cow;
use std::time::Duration;

use bytes::{Buf, BufMut};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

use crate::key::split_key;
use crate::protocol::fields::split_once;
use crate::protocol::freshness::Reuse;
use crate::protocol::variant;
use crate::store::Label;
use crate::{Entry, Request, Time};

const START: &[u8; 3] = b"RC\x01";
const PLAIN: u8 = 0;
const LZ4: u8 = 1;
const MAX_FIELDS: usize = 512;
const MAX_AGE_MS: u64 = u32::MAX as u64 * 1000;

/// An entry on its way to other pods.
#[derive(Debug)]
#[non_exhaustive]
pub struct Export {
    pub bytes: Vec<u8>,
    /// How much longer it is fresh.
    pub lifetime: Duration,
    /// The request fields that it varies on, for [`Request::identity`].
    pub vary: Vec<u8>,
    pub tags: Vec<Vec<u8>>,
}

pub(crate) struct Import<'a> {
    pub status: StatusCode,
    pub age: Duration,
    pub headers: HeaderMap,
    pub body: Cow<'a, [u8]>,
}

impl Request {
    /// All that decides which response this gets, if that varies on the fields in `vary`.
    pub fn identity(&self, vary: &[u8]) -> Vec<u8> {
        let mut identity = [&self.terms.leniency.get().to_le_bytes(), self.key.bytes(), b"\0"].concat();
        let names: Vec<_> = vary.split(|&byte| byte == b',').flat_map(HeaderName::from_bytes).collect();
        variant::record(&names, &self.headers, None, &mut identity);
        identity
    }

    /// The path and query as the key has them.
    pub fn key_target(&self) -> &[u8] {
        split_key(self.key.bytes()).1
    }
}

impl Entry {
    /// Whether it is whole, fresh and no longer than `max_body`, and has no trailers. `request` is the one that fetched it.
    pub fn can_export(&self, request: &Request, now: Time, max_body: u64) -> bool {
        let freshness = self.freshness();
        self.body().is_some_and(|body| !body.has_trailers() && body.length() <= max_body)
            && freshness.reuse != Reuse::AfterValidation
            && self.age(now) < freshness.lifetime()
            && !request.authorized
    }

    /// Only for an entry that [can be exported](Self::can_export).
    pub fn export(&self, request: &Request, now: Time, compress_above: u64) -> Export {
        let (body, age) = (self.body().cloned().unwrap_or_default(), self.age(now));
        let plain = body.segments().concat();
        let packed = (body.length() > compress_above).then(|| lz4_flex::block::compress(&plain));
        let (coding, coded) =
            packed.filter(|packed| packed.len() < plain.len()).map_or((PLAIN, plain), |packed| (LZ4, packed));
        let mut headers = HeaderMap::new();
        self.copy_headers(&mut headers);
        let lines = headers.iter().flat_map(|(name, value)| [name.as_str().as_bytes(), b":", value.as_bytes(), b"\n"]);

        let mut rest = Vec::with_capacity(coded.len() + 1024);
        rest.put_u16_le(self.status().as_u16());
        rest.put_u64_le(age.as_millis() as u64);
        rest.put_u64_le(body.length());
        rest.put_u8(coding);
        for part in [&request.identity(b""), self.variant(), &lines.collect::<Vec<_>>().concat()] {
            rest.put_u32_le(part.len() as u32);
            rest.put_slice(part);
        }
        rest.put_slice(&coded);
        let tag = |label| if let Label::Tag(tag) = label { Some(tag.to_vec()) } else { None };
        Export {
            bytes: [&START[..], &crc32fast::hash(&rest).to_le_bytes(), &rest].concat(),
            lifetime: self.freshness().lifetime().saturating_sub(age),
            vary: variant::names_in(self.variant()).iter().map(HeaderName::as_str).collect::<Vec<_>>().join(",").into(),
            tags: self.labels().filter_map(tag).collect(),
        }
    }
}

/// `None` if the bytes are damaged, of another version, for another request or longer than `max_body`.
pub(crate) fn import<'a>(bytes: &'a [u8], request: &Request, max_body: usize) -> Option<Import<'a>> {
    let mut rest = bytes.strip_prefix(START)?;
    if rest.try_get_u32_le().ok()? != crc32fast::hash(rest) {
        return None;
    }
    let status = StatusCode::from_u16(rest.try_get_u16_le().ok()?).ok()?;
    let age = Duration::from_millis(rest.try_get_u64_le().ok()?.min(MAX_AGE_MS));
    let length = usize::try_from(rest.try_get_u64_le().ok()?).ok().filter(|&length| length <= max_body)?;
    let coding = rest.try_get_u8().ok()?;
    let mut part = || {
        let length = rest.try_get_u32_le().ok()? as usize;
        rest.split_off(..length)
    };
    let (identity, recorded, lines) = (part()?, part()?, part()?);
    if identity != request.identity(b"") || !variant::matches(recorded, &request.headers) {
        return None;
    }
    let mut headers = HeaderMap::new();
    for line in lines.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()) {
        let (name, value) = split_once(line, b':');
        headers.append(HeaderName::from_bytes(name).ok()?, HeaderValue::from_bytes(value?).ok()?);
        if headers.len() > MAX_FIELDS {
            return None;
        }
    }
    let body = match coding {
        PLAIN => Cow::Borrowed(rest),
        LZ4 => Cow::Owned(lz4_flex::block::decompress(rest, length).ok()?),
        _ => return None,
    };
    (body.len() == length).then_some(Import { status, age, headers, body })
}
