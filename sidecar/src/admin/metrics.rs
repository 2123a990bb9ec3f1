//! `GET /metrics`. Values are read when it is scraped, so requests pay for no lookup of labels.

use std::fmt::{self, Debug};
use std::sync::Arc;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;
use ringcache_core::{Limit, Reason};

use super::Admin;
use super::status::limit_name;
use crate::fleet::TierEvent;
use crate::observe::{Histogram, PurgeCause, Series};
use crate::pressure::resident_bytes;
use crate::proxy::Role;

type Labels<'a> = Vec<(&'static str, &'a str)>;

pub fn text(admin: Arc<Admin>) -> Result<String, fmt::Error> {
    let (mut registry, mut text) = (Registry::with_prefix("ringcache"), String::new());
    registry.register_collector(Box::new(Scrape(admin)));
    prometheus_text::encode(&mut text, &registry)?;
    Ok(text)
}

struct Scrape(Arc<Admin>);

impl Collector for Scrape {
    fn encode(&self, encoder: DescriptorEncoder<'_>) -> fmt::Result {
        let mut page = Page(encoder);
        self.requests(&mut page)?;
        self.cache(&mut page)?;
        self.fleet(&mut page)?;
        self.process(&mut page)
    }
}

impl Scrape {
    fn requests(&self, page: &mut Page<'_>) -> fmt::Result {
        let (counts, upstream) = (&self.0.proxy.counts, self.0.proxy.upstream());
        let series: Vec<_> = counts.series().collect();
        let by_outcome = |value: fn(&Series) -> u64| {
            series.iter().map(move |series| {
                let reason = series.reason.map_or("none", Reason::name);
                (vec![("outcome", series.role.name()), ("reason", reason)], value(series))
            })
        };
        page.counters("requests", "Requests answered", by_outcome(|series| series.requests))?;
        page.counters("response_bytes", "Bytes of bodies sent to clients", by_outcome(|series| series.bytes))?;
        let classes = ["1xx", "2xx", "3xx", "4xx", "5xx"].into_iter().zip(counts.classes());
        page.counters("responses", "Requests answered, by status", by("class", classes))?;
        page.counter("abandoned_requests", "Requests whose client left before any answer", counts.abandoned())?;
        let durations = by("outcome", Role::ALL.map(|role| (role.name(), counts.durations(role))));
        page.histograms("request_duration_seconds", "Time from a request's head to its answer's end", durations)?;
        page.histograms("app_response_seconds", "Time until the app's head", [(vec![], counts.app_times())])?;
        let errors = upstream.errors().map(|(reason, count)| (reason.name(), count));
        page.counters("app_errors", "Requests that the app failed, or was not sent", by("reason", errors))?;
        page.counter("fetches", "Fetches started", counts.fetches())?;
        page.counter("fetches_saved", "Followers served by another request's fetch", counts.fetches_saved())?;
        page.gauge("connections", "Open client connections", self.0.server.connections())?;
        page.gauge("app_requests", "Requests that the app is working on", upstream.requests())
    }

    fn cache(&self, page: &mut Page<'_>) -> fmt::Result {
        let (proxy, fit) = (&self.0.proxy, self.0.sizing.current());
        let (stats, advice) = (proxy.cache().stats(), proxy.cache().advice());
        page.gauge("fetches_in_flight", "Fetches under way", stats.fetches)?;
        page.gauge("followers_waiting", "Followers of the fetches under way", stats.followers)?;
        page.gauge("used_bytes", "Bytes that the cache holds", stats.used_bytes)?;
        page.gauge("capacity_bytes", "The capacity in force", fit.in_force.capacity_bytes())?;
        page.gauge("requested_capacity_bytes", "The capacity in the settings", fit.requested.capacity_bytes())?;
        page.gauge("entries", "Slots in use", stats.entries)?;
        page.gauge("slots", "The slotCount in force", fit.in_force.slots())?;
        page.counter("evictions", "Entries evicted to make room", stats.evictions)?;
        let purges =
            |at: usize| by("cause", PurgeCause::ALL.map(|cause| (cause.name(), proxy.counts.purges(cause)[at])));
        page.counters("invalidations", "Invalidations carried out", purges(0))?;
        page.counters("invalidated_entries", "Entries that invalidations removed or made stale", purges(1))?;

        let curve: Vec<_> = advice.curve.iter().map(|point| (point.scale.to_string(), point.hit_ratio)).collect();
        let curve = by("scale", curve.iter().map(|(scale, ratio)| (scale.as_str(), *ratio)));
        page.gauges("estimated_hit_ratio", "Hits among cacheable requests, at this multiple of today's size", curve)?;
        let binds = |limit| (limit_name(limit), f64::from(advice.binding_limit == Some(limit)));
        let limits = by("limit", [Limit::Capacity, Limit::SlotCount].map(binds));
        page.gauges("binding_limit", "1 for the limit that keeps the cache from holding more", limits)
    }

    fn fleet(&self, page: &mut Page<'_>) -> fmt::Result {
        let Some(fleet) = self.0.proxy.fleet.load_full() else { return Ok(()) };
        let status = fleet.status();
        page.gauge("fleet_connected", "1 while the pod follows the log and can write to it", status.connected.into())?;
        let lag = [(vec![], status.seconds_since_in_step)];
        page.gauges(
            "fleet_since_in_step_seconds",
            "Time since the cache was last known to be in step with the log",
            lag,
        )?;
        page.gauge("fleet_queued_messages", "Invalidations that wait to be sent", status.queued)?;
        page.counter("fleet_overflows", "Times that the queue became an order to drop everything", status.overflows)?;
        page.counter("fleet_received_messages", "Messages read from the log", status.received)?;
        page.counter(
            "fleet_resets",
            "Times that the cache was emptied, as messages may have been missed",
            status.resets,
        )?;
        page.counter("fleet_failures", "Calls and connections to the server that failed", status.failures)?;
        let events = TierEvent::ALL.map(|event| (event.name(), fleet.tier.count(event)));
        page.counters("shared_tier_operations", "Lookups and stores in the shared tier", by("result", events))
    }

    fn process(&self, page: &mut Page<'_>) -> fmt::Result {
        let Admin { config, tls, sizing, proxy, .. } = &*self.0;
        let files = [("config", Some(config.status())), ("certificate", tls.as_ref().map(|tls| tls.status()))];
        let files = || files.iter().filter_map(|(file, status)| Some((*file, status.as_ref()?)));
        page.counters("reloads", "Changes applied", by("file", files().map(|(file, status)| (file, status.reloads))))?;
        let failing = files().map(|(file, status)| (file, f64::from(status.error.is_some())));
        page.gauges("reload_failing", "1 while the file as it is now is not in force", by("file", failing))?;
        let config = config.current();
        let policy = config.policy.as_ref().map(|policy| (policy.name.as_str(), policy.generation as f64));
        page.gauges("policy_generation", "The generation of the policy in force", by("policy", policy))?;
        let alone = |value: Option<f64>| value.map(|value| (vec![], value));
        let expiry = tls.as_ref().and_then(|tls| tls.current().as_ref().as_ref()?.expires).map(|time| time as f64);
        page.gauges(
            "certificate_expiry_timestamp_seconds",
            "When the certificate being served expires",
            alone(expiry),
        )?;
        let [resident, limit] = [resident_bytes(), sizing.current().memory_limit].map(|bytes| Some(bytes? as f64));
        page.gauges(
            "resident_bytes",
            "Memory in use, with hot copies and the kernel's socket buffers",
            alone(resident),
        )?;
        page.gauges("memory_limit_bytes", "The container's memory limit", alone(limit))?;
        let traces = proxy.traces.status();
        let spans = [("exported", traces.exported), ("failed", traces.failed), ("dropped", traces.dropped)];
        page.counters("spans", "Spans, by what became of them", by("result", spans))?;
        page.counter("log_lines_dropped", "Lines lost to a blocked log", ringcache_telemetry::dropped_log_lines())?;
        page.gauges("build_info", "Always 1", by("version", [(env!("CARGO_PKG_VERSION"), 1.0)]))
    }
}

impl Debug for Scrape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Scrape")
    }
}

fn by<'a, T>(
    label: &'static str,
    values: impl IntoIterator<Item = (&'a str, T)>,
) -> impl Iterator<Item = (Labels<'a>, T)> {
    values.into_iter().map(move |(name, value)| (vec![(label, name)], value))
}

struct Page<'a>(DescriptorEncoder<'a>);

impl Page<'_> {
    fn counter(&mut self, name: &str, help: &str, value: u64) -> fmt::Result {
        self.counters(name, help, [(vec![], value)])
    }

    fn gauge(&mut self, name: &str, help: &str, value: usize) -> fmt::Result {
        self.gauges(name, help, [(vec![], value as f64)])
    }

    fn counters<'a>(
        &mut self,
        name: &str,
        help: &str,
        all: impl IntoIterator<Item = (Labels<'a>, u64)>,
    ) -> fmt::Result {
        self.family(name, help, MetricType::Counter, all, |metric, value| {
            metric.encode_counter::<NoLabelSet, _, u64>(&value, None)
        })
    }

    fn gauges<'a>(&mut self, name: &str, help: &str, all: impl IntoIterator<Item = (Labels<'a>, f64)>) -> fmt::Result {
        self.family(name, help, MetricType::Gauge, all, |metric, value| metric.encode_gauge(&value))
    }

    fn histograms<'a>(
        &mut self,
        name: &str,
        help: &str,
        all: impl IntoIterator<Item = (Labels<'a>, Histogram)>,
    ) -> fmt::Result {
        self.family(name, help, MetricType::Histogram, all, |metric, Histogram { seconds, buckets }| {
            metric.encode_histogram::<NoLabelSet>(seconds, buckets.iter().map(|(_, count)| count).sum(), &buckets, None)
        })
    }

    fn family<'a, T>(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        all: impl IntoIterator<Item = (Labels<'a>, T)>,
        write: impl Fn(&mut MetricEncoder<'_>, T) -> fmt::Result,
    ) -> fmt::Result {
        let mut all = all.into_iter().peekable();
        if all.peek().is_none() {
            return Ok(());
        }
        let mut family = self.0.encode_descriptor(name, help, None, kind)?;
        all.try_for_each(|(labels, value)| {
            if labels.is_empty() {
                write(&mut family, value)
            } else {
                write(&mut family.encode_family(&labels)?, value)
            }
        })
    }
}
