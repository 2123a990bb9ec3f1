//! A client's request as the app is to receive it.

use http::header::{self, Entry, HeaderMap, HeaderName, HeaderValue};
use http::{Uri, Version};
use hyper::body::Body;
use ringcache_core::Request;

use super::Upload;
use crate::server::Client;

const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

pub fn outbound(request: &Request, client: &Client, body: Upload, multiplexed: bool) -> http::Request<Upload> {
    let mut headers = request.headers.clone();
    // The app must see the host as the key has it.
    let host =
        Some(request.host()).filter(|host| !host.is_empty()).unwrap_or(client.proxy.upstream().address().as_bytes());
    if headers.get(header::HOST).is_none_or(|field| field != host) || host.iter().any(u8::is_ascii_uppercase) {
        headers.remove(header::HOST);
        headers.extend(HeaderValue::from_bytes(&host.to_ascii_lowercase()).map(|host| (header::HOST, host)));
    }
    extend_list(&mut headers, X_FORWARDED_FOR, client.address.clone());
    headers.entry(X_FORWARDED_PROTO).or_insert(HeaderValue::from_static(if request.secure { "https" } else { "http" }));
    let via = match request.version {
        Version::HTTP_10 => "1.0 ringcache",
        Version::HTTP_2 => "2 ringcache",
        _ => "1.1 ringcache",
    };
    extend_list(&mut headers, header::VIA, HeaderValue::from_static(via));

    if let Some(protocols) = &request.upgrade {
        headers.insert(header::UPGRADE, protocols.clone());
        headers.insert(header::CONNECTION, HeaderValue::from_static("upgrade"));
    } else if request.accepts_trailers {
        headers.insert(header::TE, HeaderValue::from_static("trailers"));
        if !multiplexed {
            headers.insert(header::CONNECTION, HeaderValue::from_static("te"));
        }
    }
    // Unless told, hyper takes a GET of unknown length to have no body.
    if body.size_hint().exact().is_none() && !multiplexed {
        headers.remove(header::CONTENT_LENGTH);
        headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }

    let mut outbound = http::Request::new(body);
    *outbound.method_mut() = request.method.clone();
    *outbound.uri_mut() =
        request.uri.path_and_query().map_or_else(|| request.uri.clone(), |target| Uri::from(target.clone()));
    if multiplexed && let Some(uri) = with_authority(outbound.uri(), &headers) {
        headers.remove(header::HOST);
        *outbound.uri_mut() = uri;
        *outbound.version_mut() = Version::HTTP_2;
    }
    *outbound.headers_mut() = headers;
    outbound
}

/// HTTP/2 names the host in `:authority` (RFC 9113 8.3.1).
fn with_authority(target: &Uri, headers: &HeaderMap) -> Option<Uri> {
    let uri = Uri::builder().scheme("http").authority(headers.get(header::HOST)?.as_bytes());
    uri.path_and_query(target.path_and_query()?.clone()).build().ok()
}

/// Leaves one line, because many apps read only the first.
fn extend_list(headers: &mut HeaderMap, name: HeaderName, member: HeaderValue) {
    match headers.entry(name) {
        Entry::Vacant(field) => drop(field.insert(member)),
        Entry::Occupied(mut field) => {
            let members: Vec<_> = field.iter().chain([&member]).map(HeaderValue::as_bytes).collect();
            field.insert(HeaderValue::from_bytes(&members.join(&b", "[..])).unwrap_or(member));
        }
    }
}
