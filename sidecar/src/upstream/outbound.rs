//! A client's request as the app is to receive it.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use http::header::{self, Entry, HeaderMap, HeaderName, HeaderValue};
use http::{Uri, Version};
use hyper::body::{Body, Frame, Incoming, SizeHint};
use ringcache_core::Request;
use tokio::sync::oneshot;

use crate::server::Client;

const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

pub fn outbound(request: &Request, client: &Client, body: Upload) -> http::Request<Upload> {
    let mut headers = request.headers.clone();
    // The app must see the host as the key has it.
    let host =
        Some(request.host()).filter(|host| !host.is_empty()).unwrap_or(client.proxy.upstream().address().as_bytes());
    if headers.get(header::HOST).is_none_or(|field| field != host) || host.iter().any(u8::is_ascii_uppercase) {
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
        headers.insert(header::CONNECTION, HeaderValue::from_static("te"));
    }
    // Unless told, hyper takes a GET of unknown length to have no body.
    if body.size_hint().exact().is_none() {
        headers.remove(header::CONTENT_LENGTH);
        headers.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }

    let mut outbound = http::Request::new(body);
    *outbound.method_mut() = request.method.clone();
    *outbound.uri_mut() =
        request.uri.path_and_query().map_or_else(|| request.uri.clone(), |target| Uri::from(target.clone()));
    *outbound.headers_mut() = headers;
    outbound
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

/// The body of a client's request, if it has one, on its way to the app.
#[derive(Default)]
pub struct Upload {
    incoming: Option<Incoming>,
    _sent: Option<oneshot::Sender<()>>,
}

impl Upload {
    /// The receiver resolves when the body has been sent or given up.
    pub fn new(incoming: Incoming) -> (Self, oneshot::Receiver<()>) {
        let (sender, receiver) = oneshot::channel();
        (Self { incoming: Some(incoming), _sent: Some(sender) }, receiver)
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        self.incoming.as_mut().map_or(Poll::Ready(None), |incoming| Pin::new(incoming).poll_frame(context))
    }

    fn is_end_stream(&self) -> bool {
        self.incoming.as_ref().is_none_or(Incoming::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.incoming.as_ref().map_or(SizeHint::with_exact(0), Incoming::size_hint)
    }
}
