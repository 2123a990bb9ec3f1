//! A client's request as the app is to receive it.

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::uri::{Authority, PathAndQuery};
use http::{Method, Uri, Version};
use ringcache_core::Request;
use smallvec::SmallVec;

use super::Upload;
use crate::http1::{Draft, Outgoing};
use crate::server::Client;

const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");
const HTTP: HeaderValue = HeaderValue::from_static("http");
const HTTPS: HeaderValue = HeaderValue::from_static("https");

/// It lists only what differs, which spares a copy of the fields.
pub struct Outbound<'a> {
    pub method: Method,
    request: &'a Request,
    left_out: SmallVec<[HeaderName; 2]>,
    added: SmallVec<[(HeaderName, HeaderValue); 4]>,
}

impl<'a> Outbound<'a> {
    pub fn new(request: &'a Request, client: &Client) -> Self {
        let mut outbound =
            Self { method: request.method.clone(), request, left_out: SmallVec::new(), added: SmallVec::new() };
        // The app must see the host as the key has it.
        let host = Some(request.host())
            .filter(|host| !host.is_empty())
            .unwrap_or(client.proxy.upstream().address().as_bytes());
        if request.headers.get(header::HOST).is_none_or(|field| field != host)
            || host.iter().any(u8::is_ascii_uppercase)
        {
            outbound.remove(header::HOST);
            outbound.added.extend(HeaderValue::from_bytes(&host.to_ascii_lowercase()).map(|host| (header::HOST, host)));
        }
        outbound.extend_list(X_FORWARDED_FOR, client.address.clone());
        if !request.headers.contains_key(X_FORWARDED_PROTO) {
            outbound.added.push((X_FORWARDED_PROTO, if request.secure { HTTPS } else { HTTP }));
        }
        let via = match request.version {
            Version::HTTP_10 => const { HeaderValue::from_static("1.0 ringcache") },
            Version::HTTP_2 => const { HeaderValue::from_static("2 ringcache") },
            _ => const { HeaderValue::from_static("1.1 ringcache") },
        };
        outbound.extend_list(header::VIA, via);
        if let Some(protocols) = &request.upgrade {
            outbound.set(header::UPGRADE, protocols.clone());
        } else if request.accepts_trailers {
            outbound.set(header::TE, HeaderValue::from_static("trailers"));
        }
        outbound
    }

    pub fn set(&mut self, name: HeaderName, value: HeaderValue) {
        self.remove(name.clone());
        self.added.push((name, value));
    }

    pub fn remove(&mut self, name: HeaderName) {
        self.added.retain(|(added, _)| *added != name);
        self.left_out.push(name);
    }

    /// Leaves one line, because many apps read only the first.
    fn extend_list(&mut self, name: HeaderName, member: HeaderValue) {
        if !self.request.headers.contains_key(&name) {
            return self.added.push((name, member));
        }
        let lines = self.request.headers.get_all(&name);
        let members: Vec<_> = lines.iter().chain([&member]).map(HeaderValue::as_bytes).collect();
        self.set(name, HeaderValue::from_bytes(&members.join(&b", "[..])).unwrap_or(member));
    }

    fn for_each_field(&self, mut visit: impl FnMut(&HeaderName, &HeaderValue)) {
        for (name, value) in self.request.headers.iter().filter(|(name, _)| !self.left_out.contains(name)) {
            visit(name, value);
        }
        self.added.iter().for_each(|(name, value)| visit(name, value));
    }

    pub(super) fn to_http1(&self, body: Upload) -> Outgoing<Upload> {
        let uri = &self.request.uri;
        // Only CONNECT has no path.
        let target = uri.path_and_query().map(PathAndQuery::as_str).or(uri.authority().map(Authority::as_str));
        let mut draft = Draft::request(&self.method, target.unwrap_or_default());
        self.for_each_field(|name, value| draft.add(name.as_ref(), value.as_bytes()));
        if self.request.upgrade.is_some() {
            draft.add(b"connection", b"upgrade");
        } else if self.request.accepts_trailers {
            draft.add(b"connection", b"te");
        }
        draft.finish_request(body)
    }

    pub(super) fn to_http2(&self, body: Upload) -> http::Request<Upload> {
        let (mut head, ()) = http::Request::new(()).into_parts();
        self.for_each_field(|name, value| _ = head.headers.append(name, value.clone()));
        let sent = &self.request.uri;
        head.method = self.method.clone();
        head.uri = sent.path_and_query().map_or_else(|| sent.clone(), |target| Uri::from(target.clone()));
        if let Some(uri) = with_authority(&head.uri, &head.headers) {
            head.headers.remove(header::HOST);
            (head.uri, head.version) = (uri, Version::HTTP_2);
        }
        http::Request::from_parts(head, body)
    }
}

/// HTTP/2 names the host in `:authority` (RFC 9113 8.3.1).
fn with_authority(target: &Uri, headers: &HeaderMap) -> Option<Uri> {
    let uri = Uri::builder().scheme("http").authority(headers.get(header::HOST)?.as_bytes());
    uri.path_and_query(target.path_and_query()?.clone()).build().ok()
}
