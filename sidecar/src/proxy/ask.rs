//! Sending one request to the app, on behalf of a client.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::header::{CONNECTION, CONTENT_TYPE, EXPECT, HeaderValue};
use http::{Method, StatusCode, Version};
use hyper::body::Incoming;
use ringcache_config::AppProtocol;
use ringcache_core::{Purge, Reason};
use tokio::sync::Notify;

use super::{Exchange, now};
use crate::observe::{AppCall, PurgeCause};
use crate::server::Stream;
use crate::upstream::{AppBody, Upload, outbound};

pub(super) type AppAnswer = Result<http::Response<AppBody>, Reason>;

impl Exchange {
    /// Sends the request as it came.
    pub(super) async fn forward(&self, body: Option<Incoming>) -> AppAnswer {
        let (mut upload, progress) = body.map(|body| Upload::new(body, self.client.keep_busy())).unzip();
        if self.request.version == Version::HTTP_2 && !self.is_multiplexed() {
            upload.iter_mut().for_each(Upload::linger);
        }
        let expects = self.request.version == Version::HTTP_11 && self.request.headers.contains_key(EXPECT);
        let go_ahead = upload.as_mut().filter(|_| expects && !self.is_multiplexed()).map(Upload::hold_back);
        let call_off = upload.as_mut().filter(|_| go_ahead.is_some()).map(Upload::call_off);
        let mut response =
            self.within_app_timeout(progress, pin!(self.send(upload, go_ahead.as_ref(), |_| {}))).await?;
        if self.request.is_told_to_forget(response.headers()) {
            let purge = Purge::of_url(&self.request);
            if self.proxy().purge_in_place(&purge, PurgeCause::Write) > 0 || !self.request.method.is_safe() {
                self.proxy().publish(&purge);
                // A miss in between may have brought it back from the shared tier.
                self.proxy().cache.purge(&purge, now());
            }
        }
        // A client that is refused may or may not send the body, so its next bytes could be either (RFC 9110 10.1.1).
        if go_ahead.is_some() && response.status().as_u16() >= 300 {
            response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
            response.body_mut().refused_upload = call_off;
        }
        Ok(response)
    }

    /// Asks for the whole object, in a request that `adjust` may add to.
    pub(super) async fn ask_for_all(&self, method: &Method, adjust: impl Fn(&mut http::HeaderMap)) -> AppAnswer {
        use http::header::{IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE};
        self.send(None, None, |request| {
            *request.method_mut() = method.clone();
            if self.request.is_selective() {
                for name in [RANGE, IF_RANGE, IF_NONE_MATCH, IF_MODIFIED_SINCE] {
                    request.headers_mut().remove(name);
                }
            }
            adjust(request.headers_mut());
        })
        .await
    }

    async fn send(
        &self,
        mut upload: Option<Upload>,
        go_ahead: Option<&Arc<Notify>>,
        adjust: impl Fn(&mut http::Request<Upload>),
    ) -> AppAnswer {
        let (started, link) = (Instant::now(), self.is_multiplexed().then_some(&self.client.to_app));
        let call = self.call.clone().or_else(|| self.span.is_some().then(|| self.new_call(false))).map(AppCall::begin);
        let build = || {
            let mut request = outbound(&self.request, &self.client, upload.take().unwrap_or_default(), link.is_some());
            if let Some(turn) = self.interim {
                let (client, go_ahead) = (self.client.clone(), go_ahead.cloned());
                hyper::ext::on_informational(&mut request, move |interim| match interim.status() {
                    // hyper sends the client a 100 of its own when the upload starts.
                    StatusCode::CONTINUE => go_ahead.iter().for_each(|signal| signal.notify_one()),
                    status => client.interims.push(turn, status, interim.headers()),
                });
            }
            adjust(&mut request);
            call.iter().for_each(|call| call.introduce(&mut request));
            request
        };
        let mut answer = match self.proxy().admit_to_app() {
            Ok(place) => self.proxy().upstream.send(place, link, build).await,
            Err(reason) => Err(reason),
        };
        match &mut answer {
            Ok(response) => {
                self.proxy().counts.note_app_time(started.elapsed());
                response.body_mut().call = call.inspect(|call| call.note_status(response.status()));
            }
            Err(reason) => call.iter().for_each(|call| call.note_error(reason.name())),
        }
        answer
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
