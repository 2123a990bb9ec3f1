use std::time::{Duration, SystemTime};

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{KeyValue, any_value};
use opentelemetry_proto::tonic::trace::v1 as otlp;
pub use otlp::span::SpanKind;
use serde_json::Value;

/// An exported span. Ids are in hexadecimal, as in `traceparent`.
#[derive(Clone, Debug)]
pub struct Span {
    pub name: String,
    pub kind: SpanKind,
    pub trace: String,
    pub id: String,
    pub parent: Option<String>,
    /// The trace and id of each span that this one links to.
    pub links: Vec<(String, String)>,
    pub start: SystemTime,
    pub end: SystemTime,
    /// Whether the status is an error.
    pub failed: bool,
    /// A JSON object, so that a comparison also checks a value's type.
    pub attributes: Value,
    pub resource: Value,
}

impl Span {
    pub fn is_child_of(&self, other: &Self) -> bool {
        self.trace == other.trace && self.parent.as_ref() == Some(&other.id)
    }

    pub fn links_to(&self, other: &Self) -> bool {
        self.links.iter().any(|(trace, id)| (trace, id) == (&other.trace, &other.id))
    }

    pub(crate) fn all_in(export: &ExportTraceServiceRequest) -> Vec<Self> {
        let mut spans = Vec::new();
        for group in &export.resource_spans {
            let resource = object(group.resource.as_ref().map_or(&[], |resource| &resource.attributes));
            let sent = group.scope_spans.iter().flat_map(|scope| &scope.spans);
            spans.extend(sent.map(|span| Self::new(span, resource.clone())));
        }
        spans
    }

    fn new(span: &otlp::Span, resource: Value) -> Self {
        let time = |nanos| SystemTime::UNIX_EPOCH + Duration::from_nanos(nanos);
        Self {
            name: span.name.clone(),
            kind: span.kind(),
            trace: hex(&span.trace_id),
            id: hex(&span.span_id),
            parent: (!span.parent_span_id.is_empty()).then(|| hex(&span.parent_span_id)),
            links: span.links.iter().map(|link| (hex(&link.trace_id), hex(&link.span_id))).collect(),
            start: time(span.start_time_unix_nano),
            end: time(span.end_time_unix_nano),
            failed: span.status.as_ref().is_some_and(|status| status.code() == otlp::status::StatusCode::Error),
            attributes: object(&span.attributes),
            resource,
        }
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn object(pairs: &[KeyValue]) -> Value {
    let mut object = serde_json::Map::new();
    for pair in pairs {
        let value = match pair.value.clone().and_then(|any| any.value) {
            Some(any_value::Value::StringValue(text)) => text.into(),
            Some(any_value::Value::BoolValue(flag)) => flag.into(),
            Some(any_value::Value::IntValue(number)) => number.into(),
            Some(any_value::Value::DoubleValue(number)) => number.into(),
            other => format!("{other:?}").into(),
        };
        assert!(object.insert(pair.key.clone(), value).is_none(), "OTLP forbids a second {} in {pairs:?}", pair.key);
    }
    object.into()
}
