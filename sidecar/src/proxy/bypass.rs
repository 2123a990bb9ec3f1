//! Requests that go to the app as they are.

use http::{HeaderMap, StatusCode};
use hyper::body::{Body as _, Incoming};
use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use ringcache_core::{Purge, Reason};
use tokio::sync::oneshot;

use super::body::{Body, Source};
use super::outcome::Outcome;
use super::write::Written;
use super::{Exchange, Response, now, reply};
use crate::upstream::{AppBody, Upload, outbound};

impl Exchange {
    pub(super) async fn bypass(
        self,
        reason: Reason,
        body: Option<Incoming>,
        upgrade: Option<OnUpgrade>,
    ) -> (Response, Outcome) {
        let outcome = Outcome::bypass(reason);
        let answer = if self.request.method.is_safe() {
            self.forward(body).await
        } else {
            match self.write(body).await {
                Written::Answered(answer) => answer,
                Written::Through(response, not_stored) => return (response, outcome.written_through(not_stored)),
            }
        };
        match (answer, upgrade.filter(|_| self.request.upgrade.is_some())) {
            (Ok(mut response), Some(client)) if response.status() == StatusCode::SWITCHING_PROTOCOLS => {
                tokio::spawn(tunnel(client, hyper::upgrade::on(&mut response)));
                (reply::response(response.status(), response.into_parts().0.headers, Body::empty()), outcome)
            }
            (Ok(response), _) => {
                let (head, body) = response.into_parts();
                (relay(head.status, head.headers, body), outcome)
            }
            (Err(reason), _) => (reply::failure(reason), outcome.because(reason)),
        }
    }

    pub(super) async fn forward(&self, body: Option<Incoming>) -> Result<http::Response<AppBody>, Reason> {
        let (mut upload, uploaded) = body.map(Upload::new).unzip();
        let sent = self.proxy().upstream.send(|| self.outbound(upload.take().unwrap_or_default()));
        let response = self.within_app_timeout(uploaded, sent).await?;
        if self.request.is_told_to_forget(response.headers()) {
            self.proxy().cache.purge(&Purge::of_url(&self.request), now());
        }
        Ok(response)
    }

    pub(super) fn outbound(&self, body: Upload) -> http::Request<Upload> {
        let mut request = outbound(&self.request, &self.client, body);
        if let Some(turn) = self.interim {
            let client = self.client.clone();
            hyper::ext::on_informational(&mut request, move |interim| {
                client.interims.push(turn, interim.status(), interim.headers())
            });
        }
        request
    }

    /// The time that a client takes to upload is not held against the app.
    pub(super) async fn within_app_timeout<T>(
        &self,
        uploaded: Option<oneshot::Receiver<()>>,
        answer: impl Future<Output = Result<T, Reason>>,
    ) -> Result<T, Reason> {
        let Some(limit) = self.proxy().tuning.load().app_timeout else { return answer.await };
        let overdue = async {
            if let Some(uploaded) = uploaded {
                let _ = uploaded.await;
            }
            tokio::time::sleep(limit).await;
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

/// The app's response, untouched.
pub(super) fn relay(status: StatusCode, headers: HeaderMap, body: AppBody) -> Response {
    // A switch that nobody asked for leaves nothing that a client could read.
    if status.is_informational() {
        return reply::failure(Reason::AppFailed);
    }
    let length = body.size_hint().exact();
    reply::response(status, headers, Body::new(Source::App(Box::new(body)), length))
}

async fn tunnel(client: OnUpgrade, app: OnUpgrade) {
    if let Ok((client, app)) = tokio::try_join!(client, app) {
        // Either side's error ends the tunnel, and the other side sees that as a close.
        let _ = tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut TokioIo::new(app)).await;
    }
}
