//! The state of tracing, which settings change while the program runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwapOption;
use http::HeaderMap;
use opentelemetry::trace::TracerProvider;
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::resource::{EnvResourceDetector, TelemetryResourceDetector};
use opentelemetry_sdk::trace::{self as sdk, SdkTracer, SdkTracerProvider, SpanData, SpanProcessor};
use parking_lot::Mutex;
use ringcache_config::Tracing;

use crate::exporter::{Pipeline, Tally};
use crate::plan::{Destination, Plan};
use crate::sampling::{Sampled, Sampler};

pub struct Traces {
    service: &'static str,
    tracer: SdkTracer,
    /// All that a request reads while tracing is off.
    is_on: AtomicBool,
    sampler: ArcSwapOption<Sampler>,
    outlet: Outlet,
    /// With the policy's name, which is part of the resource.
    connected_to: Mutex<Option<(Destination, Option<String>)>>,
    tally: Arc<Tally>,
}

#[derive(Debug)]
#[non_exhaustive]
pub struct TraceStatus {
    /// `None` while tracing is off.
    pub sample_ratio: Option<f64>,
    pub error: Option<String>,
    pub exported: u64,
    pub failed: u64,
    pub dropped: u64,
}

impl Traces {
    pub(crate) fn new(service: &'static str) -> Self {
        let outlet = Outlet::default();
        // Only requests that were sampled get a span.
        let provider = SdkTracerProvider::builder().with_sampler(sdk::Sampler::AlwaysOn);
        Self {
            service,
            tracer: provider.with_span_processor(outlet.clone()).build().tracer(service),
            is_on: AtomicBool::default(),
            sampler: ArcSwapOption::empty(),
            outlet,
            connected_to: Mutex::default(),
            tally: Arc::default(),
        }
    }

    /// A mistake turns tracing off and is reported. It may wait two seconds for the former collector.
    pub fn configure(&self, settings: Option<&Tracing>, policy: Option<&str>) {
        let plan = Plan::new(&settings.cloned().unwrap_or_default(), |name| std::env::var(name).ok());
        let sampler = plan.and_then(|plan| match plan {
            Some(plan) => self.connect(plan.destination, policy).map(|()| Some(plan.sampler)),
            None => Ok(None),
        });
        match sampler {
            Ok(Some(sampler)) => {
                self.sampler.store(Some(Arc::new(sampler)));
                self.is_on.store(true, Relaxed);
            }
            off => {
                self.stop();
                *self.tally.error.lock() = off.err().inspect(|error| tracing::error!("tracing is off: {error}"));
            }
        }
    }

    fn connect(&self, destination: Destination, policy: Option<&str>) -> Result<(), String> {
        let (mut connected_to, wanted) = (self.connected_to.lock(), (destination, policy.map(str::to_owned)));
        if connected_to.as_ref() != Some(&wanted) {
            let pipeline = Pipeline::start(&wanted.0, &self.resource(policy), self.tally.clone());
            self.outlet.switch_to(Some(pipeline.map_err(|error| error.to_string())?));
            *self.tally.error.lock() = None;
            *connected_to = Some(wanted);
        }
        Ok(())
    }

    fn resource(&self, policy: Option<&str>) -> Resource {
        let variable = |name: &str| std::env::var(name).ok().filter(|text| !text.is_empty());
        let attribute = |(key, value): (&'static str, Option<String>)| Some(KeyValue::new(key, value?));
        let own = [
            ("service.name", Some(self.service.to_owned())),
            ("service.version", Some(env!("CARGO_PKG_VERSION").to_owned())),
            ("k8s.pod.name", variable("POD_NAME")),
            ("k8s.namespace.name", variable("POD_NAMESPACE")),
            ("ringcache.policy", policy.map(str::to_owned)),
        ];
        Resource::builder_empty()
            .with_attributes(own.into_iter().filter_map(attribute))
            .with_detectors(&[Box::new(TelemetryResourceDetector), Box::new(EnvResourceDetector::new())])
            .with_attributes(attribute(("service.name", variable("OTEL_SERVICE_NAME"))))
            .build()
    }

    pub(crate) fn stop(&self) {
        self.is_on.store(false, Relaxed);
        self.sampler.store(None);
        *self.connected_to.lock() = None;
        self.outlet.switch_to(None);
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    /// Decides by the request's `traceparent` and the ratio.
    #[inline]
    pub fn sample(&self, headers: &HeaderMap) -> Option<Sampled> {
        if self.is_on() { self.sampler.load().as_ref()?.sample(headers) } else { None }
    }

    /// For spans whose times are known only afterwards, which `tracing` cannot express.
    pub fn tracer(&self) -> &SdkTracer {
        &self.tracer
    }

    pub fn status(&self) -> TraceStatus {
        let Tally { exported, failed, dropped, error } = &*self.tally;
        TraceStatus {
            sample_ratio: self.sampler.load().as_ref().map(|sampler| sampler.ratio),
            error: error.lock().clone(),
            exported: exported.load(Relaxed),
            failed: failed.load(Relaxed),
            dropped: dropped.load(Relaxed),
        }
    }
}

/// Hands finished spans to the present collector, since a provider's processors cannot be changed.
#[derive(Clone, Debug, Default)]
struct Outlet(Arc<ArcSwapOption<Pipeline>>);

impl Outlet {
    fn switch_to(&self, pipeline: Option<Pipeline>) {
        self.0.swap(pipeline.map(Arc::new)).inspect(|former| former.stop());
    }
}

impl SpanProcessor for Outlet {
    fn on_start(&self, _: &mut sdk::Span, _: &Context) {}

    fn on_end(&self, span: SpanData) {
        if let Some(pipeline) = &*self.0.load() {
            pipeline.push(span);
        }
    }

    fn force_flush(&self) -> OTelSdkResult {
        Ok(())
    }

    fn shutdown_with_timeout(&self, _: Duration) -> OTelSdkResult {
        self.switch_to(None);
        Ok(())
    }
}
