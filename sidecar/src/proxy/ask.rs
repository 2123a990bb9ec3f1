//! Sending one request to the app, on behalf of a client.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::{CONNECTION, CONTENT_TYPE, EXPECT, HeaderValue};
use http::{Method, StatusCode, Version};
use ringcache_config::AppProtocol;
use ringcache_core::{Purge, Reason};
use tokio::sync::Notify;

use super::{Exchange, now};
use crate::observe::{AppCall, PurgeCause};
use crate::server::{RequestBody, Stream};
use crate::upstream::{AppBody, Outbound, Upload};

pub(super) type AppAnswer = Result<http::Response<AppBody>, Reason>;

impl Exchange {
    /// Sends the request as it came.
    pub(super) async fn forward(&self, body: Option<RequestBody>) -> AppAnswer {
        let (mut upload, progress) = body.map(|body| Upload::new(body, self.client.keep_busy())).unzip();
        if self.request.version == Version::HTTP_2 && !self.is_multiplexed() {
            upload.iter_mut().for_each(Upload::linger);
        }
        let expects = self.request.version == Version::HTTP_11 && self.request.headers.contains_key(EXPECT);
        let go_ahead = upload.as_mut().filter(|_| expects && !self.is_multiplexed()).map(Upload::hold_back);
        let mut response =
            self.within_app_timeout(progress, pin!(self.send(upload, go_ahead.as_ref(), |_| {}))).await?;
        // A client that is refused may or may not send the body, so its next bytes could be either (RFC 9110 10.1.1).
        if go_ahead.is_some() && response.status().as_u16() >= 300 {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            response.body_mut().refuse_upload();
        }
        Ok(response)
    }

    /// Asks for the whole object, in a request that `adjust` may add to.
    pub(super) async fn ask_for_all(&self, method: &Method, adjust: impl FnOnce(&mut Outbound<'_>)) -> AppAnswer {
        use http::header::{IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE};
        self.send(None, None, |request| {
            request.method = method.clone();
            if self.request.is_selective() {
                for name in [RANGE, IF_RANGE, IF_NONE_MATCH, IF_MODIFIED_SINCE] {
                    request.remove(name);
                }
            }
            adjust(request);
        })
        .await
    }

    async fn send(
        &self,
        upload: Option<Upload>,
        go_ahead: Option<&Arc<Notify>>,
        adjust: impl FnOnce(&mut Outbound<'_>),
    ) -> AppAnswer {
        let (started, link) = (Instant::now(), self.is_multiplexed().then_some(&self.client.to_app));
        let call = self.call.clone().or_else(|| self.span.is_some().then(|| self.new_call(false))).map(AppCall::begin);
        let mut outbound = Outbound::new(&self.request, &self.client);
        adjust(&mut outbound);
        call.iter().for_each(|call| call.introduce(&mut outbound));
        let on_interim = |status, headers| match (status, self.interim) {
            // The client gets a 100 of its own when the upload starts.
            (StatusCode::CONTINUE, _) => go_ahead.iter().for_each(|signal| signal.notify_one()),
            (status, Some(turn)) => self.client.interims.push(turn, status, headers),
            (_, None) => {}
        };
        let mut answer = match self.proxy().admit_to_app() {
            Ok(place) => {
                self.proxy().upstream.send(place, link, &outbound, upload.unwrap_or_default(), on_interim).await
            }
            Err(reason) => Err(reason),
        };
        match &mut answer {
            Ok(response) => {
                self.proxy().counts.note_app_time(started.elapsed());
                if self.request.is_told_to_forget(response.headers()) {
                    self.forget();
                }
                response.body_mut().call = call.inspect(|call| call.note_status(response.status()));
            }
            Err(reason) => call.iter().for_each(|call| call.note_error(reason.name())),
        }
        answer
    }

    /// Other pods are told only of a write or of a URL that was here, or every request for such a page would be a message.
    fn forget(&self) {
        let purge = Purge::of_url(&self.request);
        if self.proxy().purge_in_place(&purge, PurgeCause::Write) > 0 || !self.request.method.is_safe() {
            self.proxy().publish(&purge);
            // A miss in between may have brought it back from the shared tier.
            self.proxy().cache.purge(&purge, now());
        }
    }

    pub(super) fn new_call(&self, is_fetch: bool) -> Arc<AppCall> {
        AppCall::new(self.client.proxy.clone(), self.request.clone(), self.span.as_deref(), is_fetch)
    }

    fn is_multiplexed(&self) -> bool {
        let is_grpc = |media_type: &HeaderValue| {
            let rest = media_type.as_bytes().strip_prefix(b"application/grpc");
            // grpc-web is made for HTTP/1.
            rest.is_some_and(|rest| !rest.starts_with(b"-"))
        };
        let request = &self.request;
        (request.version == Version::HTTP_2 && request.headers.get(CONTENT_TYPE).is_some_and(is_grpc))
            || (request.upgrade.is_none() && self.proxy().tuning.load().app_protocol == AppProtocol::Http2)
    }

    /// With an upload, the time counts from when the app last took some of it, and not while it waits for the client.
    /// The future is borrowed, as an argument would be held twice and it is large.
    pub(super) async fn within_app_timeout<T>(
        &self,
        upload: Option<Arc<Stream>>,
        answer: Pin<&mut impl Future<Output = Result<T, Reason>>>,
    ) -> Result<T, Reason> {
        let Some(limit) = self.proxy().tuning.load().app_timeout else { return answer.await };
        let overdue = async {
            let Some(upload) = upload else { return tokio::time::sleep(limit).await };
            let tick = (limit / 8).max(Duration::from_millis(1));
            while upload.wait(tick) < limit {
                tokio::time::sleep(tick).await;
            }
        };
        tokio::select! {
            answer = answer => answer,
            () = overdue => Err(self.report_timeout()),
        }
    }

    pub(super) fn report_timeout(&self) -> Reason {
        self.proxy().upstream.report(Reason::AppTimeout, &std::io::Error::from(std::io::ErrorKind::TimedOut))
    }
}
