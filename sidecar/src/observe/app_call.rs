//! The span of one request to the app.
//!
//! A fetch is noted even if its leader is not sampled, so that a follower that is can still start the span and link to it.
//! The span is sent once the last follower has been counted, but with the times of the fetch itself.

use std::sync::Arc;
use std::time::SystemTime;

use http::uri::Authority;
use http::{HeaderName, HeaderValue, Method, StatusCode};
use opentelemetry::trace::{Span as _, SpanContext, SpanKind, Status, TraceContextExt, Tracer};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::trace::Span;
use parking_lot::Mutex;
use ringcache_core::Request;

use super::redact;
use super::server_span::ServerSpan;
use crate::proxy::Proxy;
use crate::upstream::Outbound;

pub struct AppCall {
    proxy: Arc<Proxy>,
    request: Arc<Request>,
    started: SystemTime,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    span: Option<Span>,
    /// Whether the span is in the trace of the request that caused the call.
    is_child: bool,
    method: Method,
    status: Option<StatusCode>,
    error: Option<&'static str>,
    ended: Option<SystemTime>,
    /// `None` if it is no fetch.
    followers: Option<i64>,
}

/// The call lasts until this is dropped.
pub struct CallUnderWay(Arc<AppCall>);

impl AppCall {
    pub fn new(proxy: Arc<Proxy>, request: Arc<Request>, parent: Option<&ServerSpan>, is_fetch: bool) -> Arc<Self> {
        let state = State { followers: is_fetch.then_some(0), is_child: parent.is_some(), ..State::default() };
        let call = Self { proxy, request, started: SystemTime::now(), state: Mutex::new(state) };
        if let Some(parent) = parent {
            call.context(&mut call.state.lock(), &Context::new().with_remote_span_context(parent.context().clone()));
        }
        Arc::new(call)
    }

    pub fn note_follower(&self, was_served: bool, follower: Option<&ServerSpan>) {
        let mut state = self.state.lock();
        state.followers = state.followers.map(|count| count + i64::from(was_served));
        follower.inspect(|follower| follower.link_to(self.context(&mut state, &Context::new())));
    }

    pub fn end_without_the_app(&self) {
        self.state.lock().ended = Some(SystemTime::now());
    }

    pub fn begin(self: Arc<Self>) -> CallUnderWay {
        self.state.lock().error = Some("cancelled");
        CallUnderWay(self)
    }

    fn context(&self, state: &mut State, parent: &Context) -> SpanContext {
        let span = state.span.get_or_insert_with(|| {
            let tracer = self.proxy.traces.tracer();
            let builder = tracer.span_builder("HTTP").with_kind(SpanKind::Client).with_start_time(self.started);
            builder.start_with_context(tracer, parent)
        });
        span.span_context().clone()
    }
}

impl CallUnderWay {
    /// Makes this span the parent of the app's. `tracestate` and `baggage` stay as they came.
    pub fn introduce(&self, request: &mut Outbound<'_>) {
        let mut state = self.0.state.lock();
        state.method = request.method.clone();
        if let Some(context) = state.span.as_ref().filter(|_| state.is_child).map(Span::span_context)
            && let Ok(parent) = HeaderValue::try_from(format!("00-{}-{}-01", context.trace_id(), context.span_id()))
        {
            request.set(HeaderName::from_static("traceparent"), parent);
        }
    }

    pub fn note_status(&self, status: StatusCode) {
        let mut state = self.0.state.lock();
        (state.status, state.error) = (Some(status), None);
    }

    pub fn note_error(&self, error: &'static str) {
        self.0.state.lock().error = Some(error);
    }
}

impl Drop for CallUnderWay {
    fn drop(&mut self) {
        self.0.state.lock().ended = Some(SystemTime::now());
    }
}

impl Drop for AppCall {
    fn drop(&mut self) {
        let State { span, method, status, error, ended, followers, .. } = std::mem::take(self.state.get_mut());
        let Some(mut span) = span else { return };
        span.set_attributes(followers.map(|count| KeyValue::new("ringcache.followers", count)));
        // Only a fetch that another pod's entry has answered never goes to the app.
        let Some(ended) = ended.filter(|_| status.is_some() || error.is_some()) else {
            span.update_name("shared tier");
            return span.end_with_timestamp(ended.unwrap_or_else(SystemTime::now));
        };
        let (method, app, uri) = (redact::known_method(&method), self.proxy.upstream().address(), &self.request.uri);
        let query = redact::query(uri).map(|query| format!("?{query}")).unwrap_or_default();
        let authority = app.parse::<Authority>().ok();
        let refusal = status.filter(|status| status.as_u16() >= 400).map(|status| status.as_str().to_owned());
        let error = error.map(String::from).or(refusal);
        if error.is_some() {
            span.set_status(Status::error(""));
        }
        span.update_name(method.unwrap_or("HTTP"));
        let attributes = [
            Some(KeyValue::new("http.request.method", method.unwrap_or("_OTHER"))),
            Some(KeyValue::new("url.full", format!("http://{app}{}{query}", redact::path(uri)))),
            authority.as_ref().map(|app| KeyValue::new("server.address", app.host().to_owned())),
            authority.and_then(|app| app.port_u16()).map(|port| KeyValue::new("server.port", i64::from(port))),
            status.map(|status| KeyValue::new("http.response.status_code", i64::from(status.as_u16()))),
            error.map(|error| KeyValue::new("error.type", error)),
        ];
        span.set_attributes(attributes.into_iter().flatten());
        span.end_with_timestamp(ended);
    }
}
