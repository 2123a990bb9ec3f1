//! One request, from its head to the end of its answer. However it ends, dropping this accounts for it.

use std::sync::Arc;
use std::time::Instant;

use http::request::Parts;
use http::{Method, StatusCode};
use opentelemetry::trace::TraceId;
use ringcache_core::Reason;

use super::redact;
use super::server_span::ServerSpan;
use crate::proxy::Role;
use crate::server::{Busy, Client, Stream};

pub struct Record {
    /// Keeps the connection from counting as idle.
    busy: Busy,
    started: Instant,
    ending: Ending,
    /// Boxed, since few requests have any.
    detail: Option<Box<Detail>>,
}

#[derive(Clone, Copy)]
pub(super) struct Ending {
    pub answer: Option<(Role, Option<Reason>, StatusCode)>,
    pub bytes: u64,
    /// Why the client did not get all of an answer.
    pub error: Option<&'static str>,
}

struct Detail {
    span: Option<Arc<ServerSpan>>,
    line: Option<Line>,
}

/// For the access log.
struct Line {
    method: Method,
    host: String,
    path: String,
    trace: Option<TraceId>,
}

impl Record {
    pub fn begin(busy: Busy, head: &Parts, logs_access: bool) -> Self {
        let (started, client) = (Instant::now(), busy.client());
        let span = client.proxy.traces.sample(&head.headers).map(|sampled| ServerSpan::start(sampled, head, client));
        let line = logs_access.then(|| Line {
            method: head.method.clone(),
            host: redact::host(head),
            path: redact::path(&head.uri),
            trace: span.as_ref().map(|span| span.context().trace_id()).or_else(|| caller_s_trace(head)),
        });
        let detail = (span.is_some() || line.is_some()).then(|| Box::new(Detail { span: span.map(Arc::new), line }));
        Self { busy, started, ending: Ending { answer: None, bytes: 0, error: Some("client-left") }, detail }
    }

    pub fn client(&self) -> &Arc<Client> {
        self.busy.client()
    }

    pub fn span(&self) -> Option<Arc<ServerSpan>> {
        self.detail.as_ref()?.span.clone()
    }

    pub fn watch_stream(&self) -> Option<Arc<Stream>> {
        self.busy.watch_stream()
    }

    pub fn note_answer(&mut self, role: Role, reason: Option<Reason>, status: StatusCode) {
        self.ending.answer = Some((role, reason, status));
    }

    pub fn note_bytes(&mut self, bytes: usize) {
        self.ending.bytes += bytes as u64;
    }

    pub fn note_complete(&mut self) {
        self.ending.error = None;
    }

    pub fn note_aborted(&mut self) {
        self.ending.error = Some("body-aborted");
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        let (took, client, Ending { answer, bytes, error }) = (self.started.elapsed(), self.busy.client(), self.ending);
        match answer {
            Some((role, reason, status)) => client.proxy.counts.note_answer(role, reason, status, bytes, took),
            None => client.proxy.counts.note_abandoned(),
        }
        let Some(detail) = self.detail.take() else { return };
        if let Some(span) = detail.span {
            span.end(self.ending);
        }
        if let Some(Line { method, host, path, trace }) = detail.line {
            tracing::info!(
                method = format!("{method:.32}", method = method.as_str()),
                host,
                path,
                status = answer.map(|(.., status)| status.as_u16()),
                outcome = answer.map(|(role, ..)| role.name()),
                reason = answer.and_then(|(_, reason, _)| reason).map(Reason::name),
                error,
                bytes,
                duration_ms = took.as_micros() as f64 / 1000.0,
                client = %client.ip,
                trace_id = trace.map(tracing::field::display),
                "request"
            );
        }
    }
}

/// The app and the ingress may trace a request that the sidecar does not.
fn caller_s_trace(head: &Parts) -> Option<TraceId> {
    let id = head.headers.get("traceparent")?.to_str().ok()?.split('-').nth(1)?;
    TraceId::from_hex(id).ok().filter(|_| id.len() == 32)
}
