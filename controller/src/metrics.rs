//! What the controller counts. Label values are constants, so the number of series is bounded.

use std::fmt;
use std::time::Duration;

use prometheus_client::encoding::prometheus_text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Registry, Unit};

type Counters = Family<[(&'static str, &'static str); 1], Counter>;

pub struct Metrics {
    registry: Registry,
    admissions: Counters,
    admission_time: Histogram,
    reconciles: Counters,
    reconcile_time: Histogram,
    writes: Counters,
    certificate_errors: Counter,
    leader: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("ringcache_controller");
        // Series start at zero, or a rate would miss their first event.
        let mut counters = |name: &str, help: &str, label: &'static str, values: &[&'static str]| {
            let family = Counters::default();
            values.iter().for_each(|value| drop(family.get_or_create(&[(label, value)])));
            registry.register(name, help, family.clone());
            family
        };
        let outcomes = ["injected", "skipped", "unchanged", "invalid"];
        let admissions = counters("admissions", "Requests to the webhook", "outcome", &outcomes);
        let reconciles = counters("reconciles", "Passes of the reconciler", "result", &["success", "error"]);
        let objects = ["config", "resize", "status", "event", "certificate", "ca_bundle"];
        let writes = counters("writes", "Writes to the API server, other than to the Lease", "what", &objects);

        let mut histogram = |name: &str, help: &str, shortest: f64| {
            let histogram = Histogram::new(exponential_buckets(shortest, 4.0, 9));
            registry.register_with_unit(name, help, Unit::Seconds, histogram.clone());
            histogram
        };
        let admission_time = histogram("admission_duration", "Time to answer a request to the webhook", 0.00025);
        let reconcile_time = histogram("reconcile_duration", "Time of one pass of the reconciler", 0.001);

        let (certificate_errors, leader) = (Counter::default(), Gauge::default());
        registry.register(
            "certificate_errors",
            "Failed checks of the webhook's certificate",
            certificate_errors.clone(),
        );
        registry.register("leader", "1 while this replica holds the Lease", leader.clone());
        Self { registry, admissions, admission_time, reconciles, reconcile_time, writes, certificate_errors, leader }
    }
}

impl Metrics {
    pub fn admitted(&self, outcome: &'static str, took: Duration) {
        self.admissions.get_or_create(&[("outcome", outcome)]).inc();
        self.admission_time.observe(took.as_secs_f64());
    }

    pub fn reconciled(&self, succeeded: bool, took: Duration) {
        self.reconciles.get_or_create(&[("result", if succeeded { "success" } else { "error" })]).inc();
        self.reconcile_time.observe(took.as_secs_f64());
    }

    pub fn wrote(&self, what: &'static str) {
        self.writes.get_or_create(&[("what", what)]).inc();
    }

    pub fn certificate_failed(&self) {
        self.certificate_errors.inc();
    }

    pub fn set_leader(&self, leading: bool) {
        self.leader.set(leading.into());
    }

    /// In Prometheus's text format.
    pub fn text(&self) -> Result<String, fmt::Error> {
        let mut text = String::new();
        encode(&mut text, &self.registry)?;
        Ok(text)
    }
}
