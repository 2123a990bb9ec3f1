//! Every span that the controller exports. They hold names and outcomes, and nothing from a pod's spec or a config.
//!
//! Work that is not sampled gets a disabled span, on which recording does nothing.

use http::{HeaderMap, StatusCode};
use ringcache_telemetry::{SPANS, Traces};
use tracing::field::Empty;
use tracing::{Span, info_span};

use crate::webhook::Answer;

/// One request to the webhook, in the API server's trace if it sent one.
pub struct AdmissionSpan(Span);

/// One pass of the reconciler over a namespace.
pub struct PassSpan(Span);

/// One write to the API server, within a pass.
pub struct WriteSpan(Span);

impl AdmissionSpan {
    pub fn start(traces: &Traces, headers: &HeaderMap) -> Self {
        Self(if_sampled(traces, headers, || {
            info_span!(
                target: SPANS,
                "POST /inject",
                otel.kind = "server",
                otel.status_code = Empty,
                http.request.method = "POST",
                http.route = "/inject",
                http.response.status_code = Empty,
                k8s.namespace.name = Empty,
                ringcache.outcome = Empty,
                ringcache.policy = Empty,
            )
        }))
    }

    pub fn describe(&self, answer: &Answer) {
        self.0.record("k8s.namespace.name", answer.namespace.as_deref());
        self.0.record("ringcache.policy", answer.policy.as_deref());
    }

    pub fn end(self, outcome: &'static str, status: StatusCode) {
        self.0.record("ringcache.outcome", outcome).record("http.response.status_code", i64::from(status.as_u16()));
        self.0.record("otel.status_code", (outcome == "invalid").then_some("error"));
    }
}

impl PassSpan {
    pub fn start(traces: &Traces, namespace: &str) -> Self {
        Self(if_sampled(traces, &HeaderMap::new(), || {
            info_span!(
                target: SPANS,
                "reconcile",
                otel.status_code = Empty,
                k8s.namespace.name = namespace,
                ringcache.result = Empty,
                ringcache.writes = Empty,
            )
        }))
    }

    pub fn write(&self, what: &'static str, object: &str) -> WriteSpan {
        if self.0.is_disabled() {
            return WriteSpan(Span::none());
        }
        WriteSpan(info_span!(
            target: SPANS,
            parent: &self.0,
            "write",
            otel.name = format!("write {what}"),
            otel.kind = "client",
            otel.status_code = Empty,
            ringcache.object = object,
        ))
    }

    pub fn end(self, succeeded: bool, writes: u32) {
        self.0.record("ringcache.result", if succeeded { "success" } else { "error" });
        self.0.record("ringcache.writes", i64::from(writes));
        self.0.record("otel.status_code", (!succeeded).then_some("error"));
    }
}

impl WriteSpan {
    /// The API server's message may quote the object, so it stays in the log.
    pub fn fail(self) {
        self.0.record("otel.status_code", "error");
    }
}

fn if_sampled(traces: &Traces, headers: &HeaderMap, make: impl FnOnce() -> Span) -> Span {
    traces.sample(headers).map_or_else(Span::none, |sampled| {
        let span = make();
        sampled.adopt(&span);
        span
    })
}
