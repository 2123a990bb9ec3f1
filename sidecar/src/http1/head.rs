//! Reading a head, and what it says of its body and its connection.

use std::mem::MaybeUninit;

use bytes::Bytes;
use http::header::{self, HeaderMap, HeaderValue};
use http::request::Parts;
use http::{Method, StatusCode, Uri, Version};
use httparse::{Header, ParserConfig, Status};

use super::{Framing, Input, Invalid, has_token, names, number, tokens};
use crate::limits;

pub struct RequestHead {
    pub parts: Parts,
    pub framing: Framing,
    pub keeps_alive: bool,
    pub expects_continue: bool,
    pub takes_trailers: bool,
}

pub struct ResponseHead {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub framing: Framing,
    pub keeps_alive: bool,
}

impl RequestHead {
    /// `None` until all of it has come.
    #[inline]
    pub fn take(input: &mut Input) -> Result<Option<Self>, Invalid> {
        input.take_head(Self::parse)
    }

    fn parse(bytes: &Bytes) -> Result<Option<(Self, usize)>, Invalid> {
        let (mut places, mut head) = (places(), httparse::Request::new(&mut []));
        let Status::Complete(length) = head.parse_with_uninit_headers(bytes, &mut places)? else { return Ok(None) };
        let (mut parts, ()) = http::Request::new(()).into_parts();
        parts.method = Method::from_bytes(head.method.unwrap_or_default().as_bytes()).or(Err(Invalid::Head))?;
        parts.uri = Uri::from_maybe_shared(bytes.slice_ref(head.path.unwrap_or_default().as_bytes()))
            .or(Err(Invalid::Target))?;
        parts.version = version(head.version);
        let fields = Fields::read(bytes, head.headers, &mut parts.headers)?;
        let is_modern = parts.version == Version::HTTP_11;
        let framing = match (fields.is_chunked, fields.length) {
            (_, Length::Listed(_) | Length::Unclear) => return Err(Invalid::Length),
            (Some(true), _) if is_modern => Framing::Chunked,
            (Some(_), _) => return Err(Invalid::Coding),
            (None, Length::Absent) => Framing::Length(0),
            (None, Length::Stated(length)) => Framing::Length(length),
        };
        let head = Self {
            keeps_alive: fields.keeps_alive(parts.version),
            expects_continue: fields.expects_continue && is_modern,
            takes_trailers: fields.takes_trailers,
            parts,
            framing,
        };
        Ok(Some((head, length)))
    }
}

impl ResponseHead {
    /// `None` until all of it has come.
    pub fn take(input: &mut Input, asked_with: &Method) -> Result<Option<Self>, Invalid> {
        input.take_head(|bytes| Self::parse(bytes, asked_with))
    }

    fn parse(bytes: &Bytes, asked_with: &Method) -> Result<Option<(Self, usize)>, Invalid> {
        let (mut places, mut head) = (places(), httparse::Response::new(&mut []));
        let parsed = ParserConfig::default().parse_response_with_uninit_headers(&mut head, bytes, &mut places)?;
        let Status::Complete(length) = parsed else { return Ok(None) };
        let status = StatusCode::from_u16(head.code.unwrap_or_default()).or(Err(Invalid::Head))?;
        let (version, mut headers) = (version(head.version), HeaderMap::new());
        let fields = Fields::read(bytes, head.headers, &mut headers)?;
        let framing = match (fields.is_chunked, fields.length) {
            _ if !has_body(asked_with, status) => Framing::Length(0),
            (Some(_), _) if version == Version::HTTP_10 => return Err(Invalid::Coding),
            (Some(true), _) => Framing::Chunked,
            (Some(false), _) | (None, Length::Absent) => Framing::UntilClose,
            (None, Length::Stated(length) | Length::Listed(length)) => Framing::Length(length),
            (None, Length::Unclear) => return Err(Invalid::Length),
        };
        let keeps_alive =
            fields.keeps_alive(version) && framing != Framing::UntilClose && !switches(asked_with, status);
        Ok(Some((Self { status, headers, framing, keeps_alive }, length)))
    }

    pub fn is_interim(&self) -> bool {
        self.status.is_informational() && self.status != StatusCode::SWITCHING_PROTOCOLS
    }
}

/// Whether the connection leaves HTTP after this response's head.
pub(super) fn switches(asked_with: &Method, status: StatusCode) -> bool {
    status == StatusCode::SWITCHING_PROTOCOLS || (asked_with == Method::CONNECT && status.is_success())
}

pub(super) fn has_body(asked_with: &Method, status: StatusCode) -> bool {
    asked_with != Method::HEAD && !matches!(status.as_u16(), ..200 | 204 | 304) && !switches(asked_with, status)
}

fn places<'a>() -> [MaybeUninit<Header<'a>>; limits::HEAD_FIELDS] {
    [const { MaybeUninit::uninit() }; limits::HEAD_FIELDS]
}

fn version(minor: Option<u8>) -> Version {
    if minor == Some(1) { Version::HTTP_11 } else { Version::HTTP_10 }
}

/// What the fields say of this hop.
#[derive(Default)]
struct Fields {
    length: Length,
    /// Whether the last transfer coding is `chunked`, if there is any.
    is_chunked: Option<bool>,
    says_close: bool,
    says_keep_alive: bool,
    expects_continue: bool,
    takes_trailers: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) enum Length {
    #[default]
    Absent,
    Stated(u64),
    /// One number several times in a line, which is forgiven only to the app.
    Listed(u64),
    Unclear,
}

impl Fields {
    fn read(bytes: &Bytes, lines: &[Header<'_>], headers: &mut HeaderMap) -> Result<Self, Invalid> {
        let mut fields = Self::default();
        headers.reserve(lines.len());
        for &Header { name, value } in lines {
            let name = names::parse(name).ok_or(Invalid::Head)?;
            match name {
                header::CONTENT_LENGTH => {
                    let is_repeated = !matches!(fields.length, Length::Absent);
                    fields.length = fields.length.and(value);
                    if is_repeated {
                        continue;
                    }
                }
                header::TRANSFER_ENCODING if !value.is_ascii() => return Err(Invalid::Coding),
                header::TRANSFER_ENCODING => {
                    let last = tokens(value).next_back().unwrap_or_default();
                    fields.is_chunked = Some(last.eq_ignore_ascii_case(b"chunked"));
                }
                header::CONNECTION => {
                    fields.says_close |= has_token(value, "close");
                    fields.says_keep_alive |= value.is_ascii() && has_token(value, "keep-alive");
                }
                header::EXPECT => fields.expects_continue = value.eq_ignore_ascii_case(b"100-continue"),
                header::TE => fields.takes_trailers |= has_token(value, "trailers"),
                _ => {}
            }
            headers.append(name, HeaderValue::from_maybe_shared(bytes.slice_ref(value)).or(Err(Invalid::Head))?);
        }
        // The coding overrides the length. Whoever sent both may not agree on where the next message starts (RFC 9112 6.1).
        if fields.is_chunked.is_some() && headers.remove(header::CONTENT_LENGTH).is_some() {
            fields.says_close = true;
        }
        Ok(fields)
    }

    fn keeps_alive(&self, version: Version) -> bool {
        !self.says_close && (version == Version::HTTP_11 || self.says_keep_alive)
    }
}

impl Length {
    /// Takes in one more line of `Content-Length`.
    pub(super) fn and(self, line: &[u8]) -> Self {
        if let (Self::Absent, Some(length)) = (self, number(line, 10)) {
            return Self::Stated(length);
        }
        let mut members = tokens(line).map(|member| number(member, 10));
        let Some(length) = members.next().flatten() else { return Self::Unclear };
        let mut repeats = members.peekable();
        let is_list = repeats.peek().is_some();
        match self {
            _ if repeats.any(|repeat| repeat != Some(length)) => Self::Unclear,
            Self::Stated(earlier) | Self::Listed(earlier) if earlier != length => Self::Unclear,
            Self::Absent | Self::Stated(_) if is_list => Self::Listed(length),
            Self::Absent => Self::Stated(length),
            unchanged => unchanged,
        }
    }

    pub(super) fn get(self) -> Option<u64> {
        if let Self::Stated(length) | Self::Listed(length) = self { Some(length) } else { None }
    }
}

impl From<httparse::Error> for Invalid {
    fn from(error: httparse::Error) -> Self {
        if error == httparse::Error::TooManyHeaders { Self::LargeHead } else { Self::Head }
    }
}
