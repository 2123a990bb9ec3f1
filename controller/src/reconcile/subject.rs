//! One sidecar's part in a pass: what is written to its pod, and when it is asked.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use tokio::time::Instant;

use super::plan::{Progress, Wanted};
use super::report::{self, Report};
use super::retry::Failed;
use super::writes::Writes;
use crate::cluster::{PodView, SidecarView};

/// How often a sidecar that is up to date is asked, to notice a certificate that has gone bad.
pub const RECHECK: Duration = Duration::from_secs(60);
/// A sidecar that is not up to date is asked after a quarter of the time since the last change, within these bounds.
pub const SOONEST: Duration = Duration::from_millis(100);
const LATEST: Duration = Duration::from_secs(10);
/// How long a new sidecar may take to answer before that is reported.
const START_TIME: Duration = Duration::from_secs(3);
/// How long a raise may stay clamped before that is reported.
const RESIZE_TIME: Duration = Duration::from_secs(10);
/// How long the sidecar's allocator is given to return freed pages, before its limit is lowered.
const SHRINK_TIME: Duration = Duration::from_secs(2);

/// A pod with a sidecar, in this pass.
pub struct Subject<'a> {
    pub pod: &'a PodView,
    pub sidecar: &'a SidecarView,
    pub wanted: &'a Wanted,
    pub known: Known,
}

/// What is kept of one sidecar from pass to pass.
pub struct Known {
    /// When its config, memory or process last changed.
    changed: Instant,
    process: Option<(IpAddr, i32)>,
    pub asked: Option<Instant>,
    report: Option<Result<Report, String>>,
    failed_config: Option<Failed<String>>,
    failed_resize: Option<Failed<u64>>,
}

impl Known {
    /// What was learnt from one process says nothing of the next.
    pub fn of(sidecar: &SidecarView, known: Option<Self>) -> Self {
        known.filter(|known| known.process == sidecar.running).unwrap_or_else(|| Self {
            changed: Instant::now(),
            process: sidecar.running,
            asked: None,
            report: None,
            failed_config: None,
            failed_resize: None,
        })
    }
}

impl Subject<'_> {
    /// Memory goes first, so that a raised capacity is clamped for as short a time as can be.
    pub async fn write(&mut self, namespace: &str, writes: &Writes<'_>) {
        let known = &mut self.known;
        let has_settled = known.asked.is_some_and(|asked| asked >= known.changed + SHRINK_TIME);
        let settled = known.report.as_ref().and_then(|report| report.as_ref().ok()).filter(|_| has_settled);
        let resize = self.wanted.resize(self.sidecar, settled);
        if let Some(size) = Failed::allows(&mut known.failed_resize, resize.as_ref()) {
            let outcome = writes.resize(namespace, self.pod, *size).await;
            if Failed::note(&mut known.failed_resize, size, outcome) {
                known.changed = Instant::now();
            }
        }
        let config = Some(&self.wanted.config).filter(|config| **config != self.sidecar.config);
        if let Some(config) = Failed::allows(&mut known.failed_config, config) {
            let outcome = writes.config(namespace, self.pod, config).await;
            if Failed::note(&mut known.failed_config, config, outcome) {
                known.changed = Instant::now();
            }
        }
    }

    pub fn next_work(&self) -> Option<Instant> {
        let Known { failed_config, failed_resize, .. } = &self.known;
        let retries =
            [failed_config.as_ref().map(|failed| failed.retry), failed_resize.as_ref().map(|failed| failed.retry)];
        retries.into_iter().chain([self.next_question()]).flatten().min()
    }

    pub async fn ask_if_due(&mut self) {
        let is_due = self.next_question().is_some_and(|due| due <= Instant::now());
        let Some((address, _)) = self.sidecar.running.filter(|_| is_due) else { return };
        let report = report::fetch(SocketAddr::new(address, self.sidecar.ports.admin)).await;
        // What a process once had in force it still has, so a lost answer changes nothing. And one that has only
        // just started may not be listening yet.
        let is_starting = self.known.report.is_none() && self.known.changed.elapsed() < START_TIME;
        if report.is_ok() || !(is_starting || self.progress().is_in_force()) {
            self.known.report = Some(report);
        }
        self.known.asked = Some(Instant::now());
    }

    fn next_question(&self) -> Option<Instant> {
        self.sidecar.running.filter(|_| self.wanted.is_reported())?;
        let Known { changed, asked, failed_resize, .. } = &self.known;
        let Some(asked) = *asked else { return Some(*changed) };
        let will_shrink = self.wanted.has_memory_to_spare(self.sidecar) && failed_resize.is_none();
        let is_done = self.progress() == Progress::InForce && !will_shrink;
        Some(asked + if is_done { RECHECK } else { ((asked - *changed) / 4).clamp(SOONEST, LATEST) })
    }

    pub fn progress(&self) -> Progress {
        let Known { changed, report, failed_config, failed_resize, .. } = &self.known;
        let overdue = (changed.elapsed() >= RESIZE_TIME && self.sidecar.resize_delay.is_none())
            .then_some("the node has not resized it");
        let resize_trouble = failed_resize.as_ref().map(|failed| failed.message.as_str()).or(overdue);
        failed_config
            .as_ref()
            .map(|failed| failed.message.clone())
            .map_or_else(|| self.wanted.progress(self.sidecar, report.as_ref(), resize_trouble), Progress::WriteFailed)
    }
}
