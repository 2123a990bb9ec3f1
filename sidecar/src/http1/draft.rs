//! Writing a head. The fields that frame the body are never copied, but written from what the body is known to be.

use std::time::SystemTime;

use http::{HeaderName, Method, StatusCode, Version};
use hyper::body::Body;

use super::head::{Length, has_body, switches};
use super::{Framing, Outgoing, has_token, tokens};

/// Enough for most heads with a small body.
const USUAL_BYTES: usize = 2048;

/// Fields that a recipient acts on before the body, and which so cannot follow it (RFC 9110 6.5.1).
const NO_TRAILERS: [&str; 12] = [
    "authorization",
    "cache-control",
    "content-encoding",
    "content-length",
    "content-range",
    "content-type",
    "host",
    "max-forwards",
    "set-cookie",
    "te",
    "trailer",
    "transfer-encoding",
];

pub struct Draft {
    text: Vec<u8>,
    stated_length: Length,
    /// Those that `Trailer` announces. No others are sent.
    trailers: Vec<HeaderName>,
    has_date: bool,
    says_close: bool,
}

/// What a response must go by of its request.
pub struct Asked {
    pub method: Method,
    pub version: Version,
    pub takes_trailers: bool,
    pub keeps_alive: bool,
}

impl Draft {
    pub fn request(method: &Method, target: &str) -> Self {
        // As from `http://host?query` (RFC 9112 3.2.1).
        let root = if target.starts_with('?') { "/" } else { "" };
        Self::start(Vec::new(), &[method.as_str(), " ", root, target, " HTTP/1.1\r\n"])
    }

    /// `earlier` is to be written first.
    pub fn response(earlier: Vec<u8>, version: Version, status: StatusCode) -> Self {
        let version = if version == Version::HTTP_10 { "HTTP/1.0 " } else { "HTTP/1.1 " };
        Self::start(earlier, &[version, status.as_str(), " ", status.canonical_reason().unwrap_or_default(), "\r\n"])
    }

    #[inline]
    fn start<const PARTS: usize>(mut text: Vec<u8>, first_line: &[&str; PARTS]) -> Self {
        text.reserve(USUAL_BYTES);
        first_line.iter().for_each(|part| text.extend_from_slice(part.as_bytes()));
        Self { text, stated_length: Length::Absent, trailers: Vec::new(), has_date: false, says_close: false }
    }

    /// Both must be valid in a head, and `name` in lower case.
    #[inline]
    pub fn add(&mut self, name: &[u8], value: &[u8]) {
        match name {
            b"content-length" => return self.stated_length = self.stated_length.and(value),
            b"transfer-encoding" => return,
            b"connection" => self.says_close |= has_token(value, "close"),
            b"date" => self.has_date = true,
            b"trailer" => self.announce(value),
            _ => {}
        }
        write_field(&mut self.text, name, value);
    }

    #[cold]
    fn announce(&mut self, trailers: &[u8]) {
        let names = tokens(trailers).filter_map(|name| HeaderName::from_bytes(name).ok());
        self.trailers.extend(names.filter(|name| !NO_TRAILERS.contains(&name.as_str())));
    }

    pub fn finish_interim(mut self) -> Vec<u8> {
        self.text.extend_from_slice(b"\r\n");
        self.text
    }

    pub fn finish_request<B: Body + Unpin>(mut self, body: B) -> Outgoing<B> {
        let framing = body.size_hint().exact().map_or(Framing::Chunked, Framing::Length);
        if framing != Framing::Length(0) || self.stated_length.get().is_some() {
            self.state(framing);
        }
        self.finish(framing, Some(body))
    }

    /// Also says whether another request may follow on the connection.
    #[inline]
    pub fn finish_response<B: Body + Unpin>(
        mut self,
        asked: &Asked,
        status: StatusCode,
        body: B,
    ) -> (Outgoing<B>, bool) {
        let (known_length, has_body) = (body.size_hint().exact(), has_body(&asked.method, status));
        let framing = match known_length.or(self.stated_length.get()) {
            _ if !has_body => Framing::Length(0),
            Some(length) => Framing::Length(length),
            None if asked.version == Version::HTTP_10 => Framing::UntilClose,
            None => Framing::Chunked,
        };
        if has_body {
            self.state(framing);
        } else if asked.method == Method::HEAD
            && let Some(length) = self.stated_length.get().or(known_length.filter(|&length| length > 0))
        {
            self.state(Framing::Length(length));
        }
        let keeps_alive = asked.keeps_alive && !self.says_close && framing != Framing::UntilClose;
        let switches = switches(&asked.method, status);
        match asked.version {
            _ if switches || self.says_close => {}
            Version::HTTP_10 if keeps_alive => write_field(&mut self.text, b"connection", b"keep-alive"),
            Version::HTTP_11 if !keeps_alive => write_field(&mut self.text, b"connection", b"close"),
            _ => {}
        }
        // RFC 9110 6.6.1.
        if !self.has_date {
            write_field(&mut self.text, b"date", httpdate::fmt_http_date(SystemTime::now()).as_bytes());
        }
        if !asked.takes_trailers {
            self.trailers.clear();
        }
        (self.finish(framing, has_body.then_some(body)), keeps_alive && !switches)
    }

    fn state(&mut self, framing: Framing) {
        match framing {
            Framing::Length(length) => {
                write_field(&mut self.text, b"content-length", itoa::Buffer::new().format(length).as_bytes());
            }
            Framing::Chunked => write_field(&mut self.text, b"transfer-encoding", b"chunked"),
            Framing::UntilClose => {}
        }
    }

    #[inline]
    fn finish<B: Body + Unpin>(mut self, framing: Framing, body: Option<B>) -> Outgoing<B> {
        self.text.extend_from_slice(b"\r\n");
        Outgoing::new(
            self.text,
            framing,
            self.trailers,
            body.filter(|body| !body.is_end_stream() || framing != Framing::Length(0)),
        )
    }
}

#[inline]
pub(super) fn write_field(text: &mut Vec<u8>, name: &[u8], value: &[u8]) {
    text.reserve(name.len() + value.len() + 4);
    text.extend_from_slice(name);
    text.extend_from_slice(b": ");
    text.extend_from_slice(value);
    text.extend_from_slice(b"\r\n");
}
