//! One pass over a namespace: write what differs, ask the sidecars, report.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use k8s_openapi::jiff::Timestamp;
use tokio::time::{Instant, sleep};

use super::plan::{Progress, Wanted};
use super::report::{self, Report};
use super::verdict::{self, Member};
use super::writes::Writes;
use crate::cluster::{PodView, SidecarView, Snapshot};
use crate::policy::{Policy, Status};

const WRITES_AT_ONCE: usize = 16;
const QUESTIONS_AT_ONCE: usize = 64;
/// Sidecars that do not answer must not hold up the next change. Those not reached are asked first next time.
const QUESTION_TIME: Duration = Duration::from_secs(3);
/// How often a sidecar that is up to date is asked, to notice a certificate that has gone bad.
const RECHECK: Duration = Duration::from_secs(60);
/// A sidecar that is not up to date is asked after a quarter of the time since the last change, within these bounds.
const SOONEST: Duration = Duration::from_millis(100);
const LATEST: Duration = Duration::from_secs(10);
/// How long a new sidecar may take to answer before that is reported.
const START_TIME: Duration = Duration::from_secs(3);
/// How long a raise may stay clamped before that is reported.
const RESIZE_TIME: Duration = Duration::from_secs(10);
/// A refused resize is seldom allowed a moment later: it is over a quota, or the cluster cannot do it.
const RESIZE_RETRY: Duration = Duration::from_secs(120);
/// How long the sidecar's allocator is given to return freed pages, before its limit is lowered.
const SHRINK_TIME: Duration = Duration::from_secs(2);
/// A status that differs only in its counts and messages is written at most this often.
const STATUS_PAUSE: Duration = Duration::from_secs(1);

/// What is kept from one pass to the next. A new leader does without it.
#[derive(Default)]
pub struct Memory {
    /// By the pod's UID.
    sidecars: HashMap<String, Known>,
    status_written: Option<Instant>,
}

struct Known {
    /// When its config, memory or process last changed.
    changed: Instant,
    process: Option<(IpAddr, i32)>,
    asked: Option<Instant>,
    report: Option<Result<Report, String>>,
    write_error: Option<String>,
    refused_resize: Option<(u64, Instant, String)>,
}

pub struct Outcome {
    pub failed: bool,
    pub again_after: Duration,
}

/// A pod with a sidecar, in this pass.
struct Subject<'a> {
    pod: &'a PodView,
    sidecar: &'a SidecarView,
    wanted: &'a Wanted,
    known: Known,
}

pub async fn run(namespace: &str, snapshot: &Snapshot, memory: &mut Memory, writes: &Writes) -> Outcome {
    let plain_proxy = Wanted::plain_proxy();
    let wanted: HashMap<_, _> = snapshot.policies.iter().map(|policy| (&policy.id.name, Wanted::by(policy))).collect();
    let owner = |pod: &PodView| Policy::owner(&snapshot.policies, &pod.labels).filter(|_| !pod.opted_out);
    let mut known = std::mem::take(&mut memory.sidecars);
    let mut subjects = Vec::new();
    for pod in &snapshot.pods {
        let Some(sidecar) = &pod.sidecar else { continue };
        let wanted = owner(pod).map_or(Some(&plain_proxy), |policy| wanted.get(&policy.id.name)?.as_ref());
        subjects.extend(wanted.map(|wanted| Subject {
            pod,
            sidecar,
            wanted,
            known: Known::of(sidecar, known.remove(&pod.uid)),
        }));
    }

    stream::iter(&mut subjects).for_each_concurrent(WRITES_AT_ONCE, |subject| subject.write(namespace, writes)).await;

    subjects.sort_by_key(|subject| subject.known.asked);
    let due = stream::iter(&mut subjects).take_until(sleep(QUESTION_TIME));
    due.for_each_concurrent(QUESTIONS_AT_ONCE, Subject::ask_if_due).await;

    let mut outcome = Outcome {
        failed: subjects.iter().any(|subject| subject.known.write_error.is_some()),
        again_after: subjects
            .iter()
            .filter_map(Subject::next_question)
            .min()
            .map_or(RECHECK, |due| (due - Instant::now()).max(SOONEST)),
    };
    let mut progress: HashMap<_, _> = subjects.iter().map(|subject| (&subject.pod.uid, subject.progress())).collect();
    memory.sidecars = subjects.into_iter().map(|subject| (subject.pod.uid.clone(), subject.known)).collect();
    let mut members: HashMap<_, Vec<Member<'_>>> = HashMap::new();
    for (pod, policy) in snapshot.pods.iter().filter_map(|pod| Some((pod, owner(pod)?))) {
        members.entry(&policy.id.name).or_default().push((pod, progress.remove(&pod.uid)));
    }

    let now = Timestamp::now().strftime("%Y-%m-%dT%H:%M:%SZ").to_string();
    let rested = memory.status_written.is_none_or(|at| at.elapsed() >= STATUS_PAUSE);
    for policy in &snapshot.policies {
        let status = verdict::status(policy, members.get(&policy.id.name).map_or(&[], Vec::as_slice), snapshot, &now);
        if status == policy.status {
            continue;
        } else if !rested && gist(&status).eq(gist(&policy.status)) {
            outcome.again_after = outcome.again_after.min(STATUS_PAUSE);
        } else if writes.status(namespace, policy, &status).await.is_err() {
            outcome.failed = true;
        } else {
            memory.status_written = Some(Instant::now());
            for problem in verdict::new_problems(&policy.status, &status) {
                writes.warn(namespace, policy, problem).await;
            }
        }
    }
    outcome
}

fn gist(status: &Status) -> impl Iterator<Item = (i64, &str)> {
    status.conditions.iter().map(|condition| (condition.observed_generation, condition.reason.as_str()))
}

impl Known {
    /// What was learnt from one process says nothing of the next.
    fn of(sidecar: &SidecarView, known: Option<Self>) -> Self {
        known.filter(|known| known.process == sidecar.running).unwrap_or_else(|| Self {
            changed: Instant::now(),
            process: sidecar.running,
            asked: None,
            report: None,
            write_error: None,
            refused_resize: None,
        })
    }
}

impl Subject<'_> {
    /// Memory goes first, so that a raised capacity is clamped for as short a time as can be.
    async fn write(&mut self, namespace: &str, writes: &Writes) {
        let known = &mut self.known;
        let has_settled = known.asked.is_some_and(|asked| asked >= known.changed + SHRINK_TIME);
        let settled = known.report.as_ref().and_then(|report| report.as_ref().ok()).filter(|_| has_settled);
        let resize = self.wanted.resize(self.sidecar, settled);
        known.refused_resize.take_if(|(size, at, _)| Some(*size) != resize || at.elapsed() >= RESIZE_RETRY);
        if let Some(size) = resize.filter(|_| known.refused_resize.is_none()) {
            match writes.resize(namespace, self.pod, size).await {
                Ok(()) => known.changed = Instant::now(),
                Err(error) => known.refused_resize = Some((size, Instant::now(), error)),
            }
        }
        known.write_error = None;
        if self.sidecar.config != self.wanted.config {
            known.write_error = writes.config(namespace, self.pod, &self.wanted.config).await.err();
            known.changed = Instant::now();
        }
    }

    async fn ask_if_due(&mut self) {
        let is_due = self.next_question().is_some_and(|due| due <= Instant::now());
        let Some((address, _)) = self.sidecar.running.filter(|_| is_due) else { return };
        let report = report::fetch(SocketAddr::new(address, self.sidecar.ports.admin)).await;
        // What a process once had in force it still has, so a lost answer changes nothing. And one that has only
        // just started may not be listening yet.
        let is_starting = self.known.report.is_none() && self.known.changed.elapsed() < START_TIME;
        if report.is_ok() || !(is_starting || self.progress() == Progress::InForce) {
            self.known.report = Some(report);
        }
        self.known.asked = Some(Instant::now());
    }

    fn next_question(&self) -> Option<Instant> {
        self.sidecar.running.filter(|_| self.wanted.is_reported())?;
        let Known { changed, asked, refused_resize, .. } = &self.known;
        let Some(asked) = *asked else { return Some(*changed) };
        let will_shrink = self.wanted.has_memory_to_spare(self.sidecar) && refused_resize.is_none();
        let is_done = self.progress() == Progress::InForce && !will_shrink;
        Some(asked + if is_done { RECHECK } else { ((asked - *changed) / 4).clamp(SOONEST, LATEST) })
    }

    fn progress(&self) -> Progress {
        let Known { changed, report, write_error, refused_resize, .. } = &self.known;
        let overdue = (changed.elapsed() >= RESIZE_TIME && self.sidecar.resize_delay.is_none())
            .then_some("the node has not resized it");
        let resize_trouble = refused_resize.as_ref().map(|(_, _, error)| error.as_str()).or(overdue);
        write_error
            .clone()
            .map_or_else(|| self.wanted.progress(self.sidecar, report.as_ref(), resize_trouble), Progress::WriteFailed)
    }
}
