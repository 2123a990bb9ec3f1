//! `GET /status`.

use std::cmp::Reverse;

use ringcache_config::Settings;
use ringcache_core::{Advice, Limit, Reason};
use serde_json::{Map, Value, json};

use super::Admin;
use crate::observe::Series;
use crate::pressure::resident_bytes;
use crate::proxy::Role;
use crate::sizing::Fit;

/// A change of the hit ratio that is within the estimate's error.
const NEGLIGIBLE: f64 = 0.02;

impl Admin {
    pub(super) fn status(&self) -> Value {
        let config = self.config.current();
        let Fit { requested, in_force: settings, memory_limit, .. } = self.sizing.current();
        let (stats, traces) = (self.proxy.cache().stats(), self.proxy.traces.status());
        let series: Vec<_> = self.proxy.counts.series().collect();
        let of_role =
            |role| series.iter().filter(|series| series.role == role).map(|series| series.requests).sum::<u64>();
        let is_traced = traces.sample_ratio.is_some() || traces.error.is_some();
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "uptimeSeconds": self.started.elapsed().as_secs(),
            "enabled": settings.enabled,
            "capacity": settings.capacity_bytes(),
            "requestedCapacity": requested.capacity_bytes(),
            "slotCount": settings.slots(),
            "maxEntrySize": settings.max_entry_bytes(),
            "eviction": settings.eviction,
            "entries": stats.entries,
            "usedBytes": stats.used_bytes,
            "fetches": stats.fetches,
            "followers": stats.followers,
            "markers": stats.markers,
            "evictions": stats.evictions,
            "connections": self.server.connections(),
            "appRequests": self.proxy.upstream().requests(),
            "threads": self.threads,
            "residentBytes": resident_bytes(),
            "memoryLimit": memory_limit,
            "draining": self.server.is_draining(),
            "config": self.config.status(),
            "tls": self.tls.as_ref().map(|tls| tls.status()),
            "policy": config.policy,
            "fleet": self.proxy.fleet.load().as_ref().map(|fleet| fleet.status()),
            "tracing": is_traced.then(|| json!({"sampleRatio": traces.sample_ratio, "error": traces.error})),
            "requests": Map::from_iter(Role::ALL.map(|role| (role.name().into(), of_role(role).into()))),
            "reasons": reasons(&series),
            "advice": advice(&self.proxy.cache().advice(), &settings),
        })
    }
}

pub(super) fn limit_name(limit: Limit) -> &'static str {
    match limit {
        Limit::Capacity => "capacity",
        Limit::SlotCount => "slotCount",
    }
}

fn reasons(series: &[Series]) -> Value {
    let count =
        |reason| series.iter().filter(|series| series.reason == Some(reason)).map(|series| series.requests).sum();
    let mut counted: Vec<(Reason, u64)> = Reason::ALL.iter().map(|&reason| (reason, count(reason))).collect();
    counted.retain(|&(_, requests)| requests > 0);
    counted.sort_by_key(|&(_, requests)| Reverse(requests));
    let describe = |(reason, requests): (Reason, u64)| {
        let (name, meaning, fix) = (reason.name(), reason.meaning(), reason.fix());
        json!({"reason": name, "requests": requests, "meaning": meaning, "fix": fix})
    };
    counted.into_iter().map(describe).collect()
}

fn advice(advice: &Advice, settings: &Settings) -> Value {
    let curve = advice.curve.iter().map(|point| {
        let [capacity, slots] =
            [settings.capacity_bytes(), settings.slots()].map(|size| (size as f64 * point.scale) as u64);
        let ratio = (point.hit_ratio * 1e4).round() / 1e4;
        json!({"scale": point.scale, "capacity": capacity, "slotCount": slots, "hitRatio": ratio})
    });
    json!({
        "bindingLimit": advice.binding_limit.map(limit_name),
        "summary": summary(advice, settings),
        "curve": curve.collect::<Value>(),
    })
}

fn summary(advice: &Advice, settings: &Settings) -> String {
    let [quarter, half, today, twice, fourfold] = advice.curve[..] else {
        return "There have been too few cacheable requests to give advice.".into();
    };
    let percent = |ratio: f64| format!("{:.0}%", ratio * 100.0);
    let limits = if settings.slot_count.is_some() { "`capacity` and `slotCount`" } else { "`capacity`" };
    let larger = [("Twice", twice), ("Four times", fourfold)];
    let smaller = [("A quarter of", quarter), ("Half", half)];
    let gain = larger.into_iter().find(|(_, size)| size.hit_ratio - today.hit_ratio >= NEGLIGIBLE);
    let saving = smaller.into_iter().find(|(_, size)| today.hit_ratio - size.hit_ratio < NEGLIGIBLE);
    match (gain, saving) {
        (Some((words, size)), _) => format!(
            "{words} the {limits} would raise the hit ratio from {} to {}.",
            percent(today.hit_ratio),
            percent(size.hit_ratio)
        ),
        (None, Some((words, size))) => format!(
            "{words} the {limits} would do for the traffic so far, and give a hit ratio of {}.",
            percent(size.hit_ratio)
        ),
        (None, None) => {
            format!("The size fits: more would add little, and half would give {}.", percent(half.hit_ratio))
        }
    }
}
