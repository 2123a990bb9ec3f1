//! A request's span, by OpenTelemetry's conventions for HTTP servers.

use http::Version;
use http::header::USER_AGENT;
use http::request::Parts;
use http::uri::Authority;
use opentelemetry::trace::{SpanContext, Status, TraceContextExt};
use parking_lot::Mutex;
use ringcache_telemetry::{SPANS, Sampled};
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::record::Ending;
use super::redact;
use crate::server::Client;

pub struct ServerSpan {
    /// Taken when the answer ends, since a fetch may keep this for longer.
    span: Mutex<Option<Span>>,
    context: SpanContext,
}

impl ServerSpan {
    pub(super) fn start(sampled: Sampled, head: &Parts, client: &Client) -> Self {
        let (method, authority) = (redact::known_method(&head.method), redact::host(head).parse::<Authority>().ok());
        let span = tracing::info_span!(
            target: SPANS,
            parent: None,
            "request",
            otel.name = method.unwrap_or("HTTP"),
            otel.kind = "server",
            http.request.method = method.unwrap_or("_OTHER"),
            url.scheme = if client.secure { "https" } else { "http" },
            url.path = redact::path(&head.uri),
            url.query = redact::query(&head.uri),
            server.address = authority.as_ref().map(Authority::host),
            server.port = authority.as_ref().and_then(Authority::port_u16).map(i64::from),
            client.address = %client.ip,
            network.protocol.version = match head.version {
                Version::HTTP_10 => "1.0",
                Version::HTTP_2 => "2",
                _ => "1.1",
            },
            user_agent.original = head.headers.get(USER_AGENT).map(|agent| redact::text(agent.as_bytes())),
        );
        sampled.adopt(&span);
        Self { context: span.context().span().span_context().clone(), span: Mutex::new(Some(span)) }
    }

    pub(super) fn context(&self) -> &SpanContext {
        &self.context
    }

    pub(super) fn link_to(&self, other: SpanContext) {
        self.span.lock().as_ref().inspect(|span| span.add_link(other));
    }

    pub(super) fn end(&self, Ending { answer, bytes, error }: Ending) {
        let Some(span) = self.span.lock().take() else { return };
        let mut error = error.map(String::from);
        if let Some((role, reason, status)) = answer {
            span.set_attribute("http.response.status_code", i64::from(status.as_u16()));
            span.set_attribute("http.response.body.size", bytes as i64);
            span.set_attribute("ringcache.outcome", role.name());
            reason.inspect(|reason| span.set_attribute("ringcache.reason", reason.name()));
            error = error.or(status.is_server_error().then(|| status.as_str().into()));
        }
        if let Some(error) = error {
            span.set_attribute("error.type", error);
            span.set_status(Status::error(""));
        }
    }
}
