//! Turning a whole response into the one that a particular client asked for.

use std::sync::Arc;

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, StatusCode};
use ringcache_core::{Entry, Malformed, Reason, Request, Selection, StoredBody, Time, select};

use super::Response;
use super::body::{Body, Source};

/// A whole response to a GET.
pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub length: Option<u64>,
    pub source: Source,
}

impl Reply {
    pub fn stored(entry: Arc<Entry>, now: Time) -> Self {
        let mut headers = HeaderMap::new();
        entry.copy_headers(&mut headers);
        headers.insert(header::AGE, number(entry.age(now).as_secs()));
        Self::with_body_of(entry, headers)
    }

    pub fn with_body_of(entry: Arc<Entry>, headers: HeaderMap) -> Self {
        let length = entry.body().map(StoredBody::length);
        Self { status: entry.status(), headers, length, source: Source::Stored { entry, segment: 0 } }
    }

    pub fn selection(&self, request: &Request) -> Selection {
        select(request, self.status, &self.headers, self.length)
    }

    pub fn respond_to(self, request: &Request) -> Response {
        let selection = self.selection(request);
        let Self { status, mut headers, length, source } = self;
        match selection {
            Selection::Whole | Selection::NeedsLength if request.method == Method::HEAD => {
                if let Some(length) = length.filter(|_| status != StatusCode::NO_CONTENT) {
                    headers.insert(header::CONTENT_LENGTH, length.into());
                }
                response(status, headers, Body::empty())
            }
            Selection::Whole | Selection::NeedsLength => {
                // Trailers can only follow a body of unstated length.
                let has_trailers = matches!(&source, Source::Stored { entry, .. } if entry.body().is_some_and(StoredBody::has_trailers));
                response(status, headers, Body::new(source, length.filter(|_| !has_trailers)))
            }
            Selection::NotModified => {
                for name in [header::CONTENT_LENGTH, header::CONTENT_TYPE, header::CONTENT_ENCODING, header::TRAILER] {
                    headers.remove(name);
                }
                response(StatusCode::NOT_MODIFIED, headers, Body::empty())
            }
            Selection::Part { range, length } => {
                headers.insert(header::CONTENT_LENGTH, (range.end - range.start).into());
                set_content_range(&mut headers, format!("bytes {}-{}/{length}", range.start, range.end - 1));
                response(StatusCode::PARTIAL_CONTENT, headers, Body::part(source, range))
            }
            Selection::Unsatisfiable { length } => {
                // None of the response's own fields, lest a later cache store this under its lifetime.
                headers.clear();
                set_content_range(&mut headers, format!("bytes */{length}"));
                response(StatusCode::RANGE_NOT_SATISFIABLE, headers, Body::empty())
            }
        }
    }
}

/// Makes one allocation, where `HeaderValue::from` makes two.
pub fn number(value: u64) -> HeaderValue {
    HeaderValue::from_str(itoa::Buffer::new().format(value)).unwrap_or_else(|_| value.into())
}

fn set_content_range(headers: &mut HeaderMap, range: String) {
    headers.extend(HeaderValue::try_from(range).map(|range| (header::CONTENT_RANGE, range)));
}

pub fn response(status: StatusCode, headers: HeaderMap, body: Body) -> Response {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    *response.headers_mut() = headers;
    response
}

/// The sidecar's own answer when it has none from the app or the store.
pub fn failure(reason: Reason) -> Response {
    let status = match reason {
        Reason::AppTimeout | Reason::OnlyIfCached => StatusCode::GATEWAY_TIMEOUT,
        Reason::Overloaded => StatusCode::SERVICE_UNAVAILABLE,
        Reason::UploadFailed => StatusCode::BAD_REQUEST,
        _ => StatusCode::BAD_GATEWAY,
    };
    own_answer(status, reason.meaning())
}

pub fn refusal(malformed: Malformed) -> Response {
    let status = match malformed {
        Malformed::TransferCoding => StatusCode::NOT_IMPLEMENTED,
        _ => StatusCode::BAD_REQUEST,
    };
    own_answer(status, &malformed.to_string())
}

fn own_answer(status: StatusCode, message: &str) -> Response {
    let text = format!("ringcache: {message}\n");
    let headers = HeaderMap::from_iter([
        (header::CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8")),
        (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
    ]);
    let length = text.len() as u64;
    response(status, headers, Body::new(Source::Text(text.into()), Some(length)))
}
