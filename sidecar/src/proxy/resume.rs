//! Fetching the rest of a body for a client that the shared fetch has left behind.

use std::pin::{Pin, pin};

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, StatusCode};
use ringcache_core::strong_etag;

use super::Exchange;
use crate::upstream::AppBody;

/// Gives a body and the offset at which it starts.
pub type Resuming = Pin<Box<dyn Future<Output = Option<(AppBody, u64)>> + Send>>;

pub struct Resume {
    exchange: Exchange,
    etag: HeaderValue,
}

impl Resume {
    /// Only a strong entity tag proves that the rest belongs to what was sent so far.
    pub(super) fn prepare(exchange: &Exchange, status: StatusCode, headers: &HeaderMap) -> Option<Box<Self>> {
        let etag = strong_etag(headers).filter(|_| status == StatusCode::OK)?.clone();
        Some(Box::new(Self { exchange: exchange.clone(), etag }))
    }

    pub fn at(self: Box<Self>, offset: u64) -> Resuming {
        Box::pin(async move {
            let range = HeaderValue::try_from(format!("bytes={offset}-")).ok()?;
            let sent = pin!(self.exchange.ask_for_all(&Method::GET, |request| {
                request.set(header::RANGE, range);
                request.set(header::IF_RANGE, self.etag.clone());
            }));
            let (head, body) = self.exchange.within_app_timeout(None, sent).await.ok()?.into_parts();
            match head.status {
                _ if strong_etag(&head.headers) != Some(&self.etag) => None,
                StatusCode::OK => Some((body, 0)),
                StatusCode::PARTIAL_CONTENT if start_of_rest(&head.headers) == Some(offset) => Some((body, offset)),
                _ => None,
            }
        })
    }
}

/// Where a part starts, if it runs to the end. A shorter one would pass for the end of a body of unstated length.
fn start_of_rest(headers: &HeaderMap) -> Option<u64> {
    let (first, rest) = headers.get(header::CONTENT_RANGE)?.to_str().ok()?.strip_prefix("bytes ")?.split_once('-')?;
    let (last, length) = rest.split_once('/')?;
    (last.parse::<u64>().ok()?.checked_add(1) == length.parse().ok()).then(|| first.parse().ok())?
}
