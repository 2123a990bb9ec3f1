//! Whether to trace a request. It is decided before any span is made, so that the others cost next to nothing.

use http::HeaderMap;
use opentelemetry::Context;
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::TraceContextExt;
use opentelemetry_http::HeaderExtractor;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use tracing_opentelemetry::OpenTelemetrySpanExt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Sampler {
    pub ratio: f64,
    pub obeys_parents: bool,
}

/// A request that is to be traced.
pub struct Sampled {
    parent: Option<Context>,
}

impl Sampler {
    pub(crate) fn sample(self, headers: &HeaderMap) -> Option<Sampled> {
        let parent = headers
            .contains_key("traceparent")
            .then(|| TraceContextPropagator::new().extract_with_context(&Context::new(), &HeaderExtractor(headers)))
            .filter(|parent| parent.span().span_context().is_valid());
        let chosen = match parent.as_ref().map(|parent| parent.span().span_context().clone()) {
            Some(parent) if self.obeys_parents => parent.is_sampled(),
            // By the trace's id, so that all pods choose the same traces.
            Some(parent) => {
                let random_part = u128::from_be_bytes(parent.trace_id().to_bytes()) as u64;
                (random_part >> 11) < (self.ratio * (1u64 << 53) as f64) as u64
            }
            None => fastrand::f64() < self.ratio,
        };
        chosen.then_some(Sampled { parent })
    }
}

impl Sampled {
    /// Makes a new span the child of the caller's, if there is one.
    pub fn adopt(self, span: &tracing::Span) {
        // It fails only for a span that is not exported anyway.
        let _ = span.set_parent(self.parent.unwrap_or_default());
    }
}
