//! One pass over a namespace: write what differs, ask the sidecars, report.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use k8s_openapi::jiff::Timestamp;
use tokio::time::{Instant, sleep};

use super::plan::Wanted;
use super::subject::{Known, RECHECK, SOONEST, Subject};
use super::verdict::{self, Member};
use super::warnings::Warnings;
use super::writes::Writes;
use crate::cluster::{PodView, Snapshot};
use crate::policy::{Policy, Status};

const WRITES_AT_ONCE: usize = 16;
const QUESTIONS_AT_ONCE: usize = 64;
/// Sidecars that do not answer must not hold up the next change. Those not reached are asked first next time.
const QUESTION_TIME: Duration = Duration::from_secs(3);
/// A status that differs only in its counts and messages is written at most this often.
const STATUS_PAUSE: Duration = Duration::from_secs(1);

/// What is kept from one pass to the next. A new leader does without it.
#[derive(Default)]
pub struct Memory {
    /// By the pod's UID.
    sidecars: HashMap<String, Known>,
    /// By the policy's UID.
    warnings: HashMap<String, Warnings>,
    status_written: Option<Instant>,
}

pub struct Outcome {
    /// Whether a status could not be written. Writes to pods back off one by one.
    pub failed: bool,
    pub again_after: Duration,
}

pub async fn run(namespace: &str, snapshot: &Snapshot, memory: &mut Memory, writes: &Writes<'_>) -> Outcome {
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
        failed: false,
        again_after: subjects
            .iter()
            .filter_map(Subject::next_work)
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
        if status != policy.status {
            if !rested && gist(&status).eq(gist(&policy.status)) {
                outcome.again_after = outcome.again_after.min(STATUS_PAUSE);
            } else if writes.status(namespace, policy, &status).await.is_ok() {
                memory.status_written = Some(Instant::now());
            } else {
                outcome.failed = true;
                continue;
            }
        }
        let warnings = memory.warnings.entry(policy.id.uid.clone()).or_default();
        for problem in warnings.update(&policy.status, &status) {
            writes.warn(namespace, policy, problem).await;
        }
        outcome.again_after = warnings.next_due().map_or(RECHECK, |due| due - Instant::now()).min(outcome.again_after);
    }
    memory.warnings.retain(|uid, _| snapshot.policies.iter().any(|policy| policy.id.uid == *uid));
    outcome
}

fn gist(status: &Status) -> impl Iterator<Item = (i64, &str)> {
    status.conditions.iter().map(|condition| (condition.observed_generation, condition.reason.as_str()))
}
