//! Requests that may change what the app has.

use http::HeaderMap;
use ringcache_core::{Fetch, Purge, Reader, Reason};
use tokio::runtime::Handle;

use super::body::Source;
use super::bypass::relay;
use super::fetch::{Fetched, FetchedBody};
use super::reply::{self, Reply};
use super::{Exchange, Response, now};
use crate::limits;
use crate::observe::PurgeCause;
use crate::server::RequestBody;
use crate::upstream::AppBody;

pub(super) enum Written {
    Answered(Result<http::Response<AppBody>, Reason>),
    /// The answer was offered to the store, which took it unless a reason is given.
    Through(Response, Option<Reason>),
}

impl Exchange {
    /// Returns only when the cache holds nothing that the write has made out of date.
    pub(super) async fn write(&self, body: Option<RequestBody>) -> Written {
        let (through, asked) = (self.proxy().cache.begin_write_through(&self.request), now());
        let mut doubt = UnknownOutcome(Some(self));
        let answer = self.forward(body).await;
        doubt.0 = None;
        let response = match answer {
            Ok(response) => response,
            Err(reason) => {
                if !matches!(reason, Reason::AppUnreachable | Reason::AppRefused | Reason::Overloaded) {
                    self.invalidate_now_and_later().await;
                }
                return Written::Answered(Err(reason));
            }
        };
        if self.request.invalidates(response.status()) {
            let own = through.as_ref().map(|(fetch, _)| fetch);
            self.client.proxy.invalidate(self.out_of_date(Some(response.headers()), own), PurgeCause::Write).await;
        }
        match through.filter(|_| response.status().is_success()) {
            Some((fetch, reader)) => self.write_through(self.judge_inline(fetch, Ok(response), asked), reader),
            None => Written::Answered(Ok(response)),
        }
    }

    fn write_through(&self, fetched: Result<Fetched, Reason>, reader: Reader) -> Written {
        let (head, body) = match fetched {
            Ok(Fetched { head, body, .. }) => (head, body),
            Err(reason) => return Written::Through(reply::failure(reason), Some(reason)),
        };
        let (reply, not_stored) = match body {
            FetchedBody::Own(body, reason) => {
                return Written::Through(relay(head.status, head.headers, body), Some(reason));
            }
            FetchedBody::Complete(entry, not_stored) => (Reply::with_body_of(entry, head.headers), not_stored),
            FetchedBody::Shared => {
                let not_stored = reader.not_stored();
                let source = Source::Fetch(reader, None);
                (Reply { status: head.status, headers: head.headers, length: head.length, source }, not_stored)
            }
        };
        Written::Through(reply.respond_to(&self.request), not_stored)
    }

    fn out_of_date(&self, response: Option<&HeaderMap>, own: Option<&Fetch>) -> Purge {
        self.proxy().with_rules(|rules| Purge::after_write(&self.request, response, own, rules))
    }

    /// The write may have happened, or may be about to.
    fn invalidate_now_and_later(&self) -> impl Future<Output = (usize, Option<bool>)> + use<> {
        let (proxy, purge) = (self.client.proxy.clone(), self.out_of_date(None, None));
        let first = proxy.invalidate(purge.clone(), PurgeCause::Write);
        if let Ok(place) = proxy.late_writes.clone().try_acquire_owned() {
            tokio::spawn(async move {
                tokio::time::sleep(limits::LATE_WRITE).await;
                proxy.invalidate(purge, PurgeCause::Write).await;
                drop(place);
            });
        }
        first
    }
}

/// Invalidates if the client hangs up before the app has answered.
struct UnknownOutcome<'a>(Option<&'a Exchange>);

impl Drop for UnknownOutcome<'_> {
    fn drop(&mut self) {
        if let Some(exchange) = self.0.filter(|_| Handle::try_current().is_ok()) {
            drop(exchange.invalidate_now_and_later());
        }
    }
}
