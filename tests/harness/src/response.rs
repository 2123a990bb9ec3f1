use std::ops::Deref;

use bytes::Bytes;
use http::{HeaderMap, Version};
use http_body_util::BodyExt;
use hyper::body::Incoming;

use crate::{Connection, field, within};

/// The head of a response as a client saw it.
#[derive(Debug)]
pub struct Head {
    pub status: u16,
    pub version: Version,
    pub headers: HeaderMap,
}

impl Head {
    /// The field's lines joined by commas.
    pub fn header(&self, name: &str) -> Option<String> {
        field(&self.headers, name)
    }

    pub fn cache_status(&self) -> String {
        self.header("cache-status").expect("every proxied response has a Cache-Status")
    }

    /// Cache-Status in a word: the reason for not caching if there is one, else `hit`, `follower` or `leader`.
    pub fn outcome(&self) -> String {
        let status = self.cache_status();
        let (_, ours) = status.rsplit_once("ringcache; ").expect("Cache-Status names ringcache");
        let find = |prefix| ours.split("; ").find_map(|parameter| parameter.strip_prefix(prefix));
        let role = [("hit", "hit"), ("collapsed", "follower"), ("stored", "leader")]
            .into_iter()
            .find_map(|(parameter, role)| find(parameter).map(|_| role));
        find("detail=").or(role).unwrap_or(ours).to_owned()
    }
}

/// A whole response.
#[derive(Debug)]
pub struct Reply {
    head: Head,
    pub body: Bytes,
    pub trailers: HeaderMap,
}

impl Reply {
    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).expect("a UTF-8 body")
    }

    /// Compares bodies that are too large to print.
    #[track_caller]
    pub fn assert_body(&self, expected: &[u8]) {
        assert_eq!(self.body.len(), expected.len(), "the body's length, after {:?}", self.head);
        assert!(self.body == expected, "the body has the right length and the wrong bytes, after {:?}", self.head);
    }
}

impl Deref for Reply {
    type Target = Head;

    fn deref(&self) -> &Head {
        &self.head
    }
}

/// A response whose body is still arriving. It reads only when told to; dropping it hangs up.
pub struct Reader {
    head: Head,
    body: Incoming,
    received: Vec<u8>,
    trailers: HeaderMap,
    checked: usize,
    _connection: Option<Connection>,
}

impl Reader {
    pub(crate) fn new(response: http::Response<Incoming>, connection: Option<Connection>) -> Self {
        let (parts, body) = response.into_parts();
        let head = Head { status: parts.status.as_u16(), version: parts.version, headers: parts.headers };
        Self { head, body, received: Vec::new(), trailers: HeaderMap::new(), checked: 0, _connection: connection }
    }

    /// Reads the next bytes of the body, which must be `expected`.
    pub async fn expect(&mut self, expected: impl AsRef<[u8]>) {
        let expected = expected.as_ref();
        let wanted = self.checked..self.checked + expected.len();
        while self.received.len() < wanted.end {
            assert!(self.read().await.expect("more of the body"), "the body ended before byte {}", wanted.end);
        }
        self.checked = wanted.end;
        assert!(self.received[wanted.clone()] == *expected, "bytes {wanted:?} of the body differ");
    }

    /// Reads to the end. The reply holds the body from its first byte.
    pub async fn reply(self) -> Reply {
        self.try_reply().await.expect("a whole body")
    }

    /// The reply, or the transport error that cut it short.
    pub async fn try_reply(mut self) -> hyper::Result<Reply> {
        while self.read().await? {}
        Ok(Reply { head: self.head, body: self.received.into(), trailers: self.trailers })
    }

    async fn read(&mut self) -> hyper::Result<bool> {
        let frame = within("more of the body", self.body.frame()).await.transpose()?;
        if let Some(data) = frame.as_ref().and_then(|frame| frame.data_ref()) {
            self.received.extend_from_slice(data);
        }
        if let Some(trailers) = frame.as_ref().and_then(|frame| frame.trailers_ref()) {
            self.trailers.clone_from(trailers);
        }
        Ok(frame.is_some())
    }
}

impl Deref for Reader {
    type Target = Head;

    fn deref(&self) -> &Head {
        &self.head
    }
}
