//! The sniffer's `/healthz` and `/metrics`.

use std::fmt::Display;
use std::sync::Arc;

use http::StatusCode;
use parking_lot::Mutex;
use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::admin::port::{self, reply, text};
use crate::server::Listener;

const STARTING: &str = "it has not started yet";

pub struct Health {
    registry: Registry,
    pub changes: Counter,
    gauges: Family<[(&'static str, String); 2], Gauge>,
    checks: Mutex<Vec<Check>>,
}

/// One thing that has to work. It fails until it has passed.
#[derive(Clone)]
pub struct Check {
    what: &'static str,
    subject: String,
    error: Arc<Mutex<Option<String>>>,
    gauge: Gauge,
}

impl Health {
    pub fn new() -> Self {
        let (mut registry, changes, gauges) =
            (Registry::with_prefix("ringcache_sniffer"), Counter::default(), Family::default());
        registry.register("changes", "Changes published", changes.clone());
        registry.register("healthy", "1 while this feed, fleet or canary works", gauges.clone());
        Self { registry, changes, gauges, checks: Mutex::default() }
    }

    pub fn check(&self, what: &'static str, subject: &str) -> Check {
        let gauge = self.gauges.get_or_create(&[("check", what.into()), ("subject", subject.into())]).clone();
        let check = Check { what, subject: subject.into(), error: Arc::new(Mutex::new(Some(STARTING.into()))), gauge };
        self.checks.lock().push(check.clone());
        check
    }

    pub async fn serve(self: Arc<Self>, listener: Listener) {
        let route = move |request: http::Request<_>, _| {
            let mut page = String::new();
            std::future::ready(match request.uri().path() {
                "/healthz" => match self.checks.lock().iter().filter_map(Check::complaint).collect::<String>() {
                    complaints if complaints.is_empty() => text(StatusCode::OK, "ok\n"),
                    complaints => text(StatusCode::SERVICE_UNAVAILABLE, complaints),
                },
                "/metrics" if prometheus_text::encode(&mut page, &self.registry).is_ok() => {
                    reply(StatusCode::OK, prometheus_text::CONTENT_TYPE, page.into())
                }
                _ => text(StatusCode::NOT_FOUND, "try GET /healthz or /metrics\n"),
            })
        };
        port::serve(listener, route).await;
    }
}

impl Check {
    pub fn pass(&self) {
        self.gauge.set(1);
        if self.error.lock().take().is_some() {
            tracing::info!(subject = self.subject, "the {} works", self.what);
        }
    }

    pub fn fail(&self, error: &dyn Display) {
        self.gauge.set(0);
        if self.error.lock().replace(error.to_string()).is_none_or(|former| former == STARTING) {
            tracing::warn!(subject = self.subject, error = error.to_string(), "the {} has failed", self.what);
        }
    }

    pub fn holds(&self) -> bool {
        self.error.lock().is_none()
    }

    fn complaint(&self) -> Option<String> {
        Some(format!("{} {}: {}\n", self.what, self.subject, self.error.lock().as_ref()?))
    }
}
