//! Which problems become Events.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use crate::policy::{Condition, Status};

/// A healthy install passes through problems too: the policy comes a moment before its pods.
const PATIENCE: Duration = Duration::from_secs(5);

/// The problems of one policy that have not been warned of yet, by reason.
#[derive(Default)]
pub struct Warnings {
    due: HashMap<String, Instant>,
}

impl Warnings {
    /// Notes a change of status, and gives the problems that have now lasted long enough.
    pub fn update<'a>(&mut self, old: &Status, new: &'a Status) -> Vec<&'a Condition> {
        let now = Instant::now();
        self.due.retain(|reason, _| problems(new).any(|problem| problem.reason == *reason));
        for problem in problems(new).filter(|problem| problems(old).all(|old| old.reason != problem.reason)) {
            self.due.entry(problem.reason.clone()).or_insert(now + PATIENCE);
        }
        let ripe: HashMap<_, _> = self.due.extract_if(|_, due| *due <= now).collect();
        ripe.keys().filter_map(|reason| problems(new).find(|problem| problem.reason == *reason)).collect()
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.due.values().min().copied()
    }
}

fn problems(status: &Status) -> impl Iterator<Item = &Condition> {
    let is_problem = |condition: &&Condition| {
        condition.status != "True" || ["PartlyOverridden", "FleetUnreachable"].contains(&condition.reason.as_str())
    };
    status.conditions.iter().filter(is_problem).filter(|condition| condition.reason != "Updating")
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_problem_is_warned_of_once_and_only_if_it_lasts() {
        let condition = json!({"type": "Selected", "status": "False", "reason": "NoPodsSelected", "message": "",
            "observedGeneration": 1, "lastTransitionTime": ""});
        let (fine, empty): (Status, Status) =
            (Status::default(), from_value(json!({"conditions": [condition]})).unwrap());
        let mut warnings = Warnings::default();
        for (later, expected) in [(&fine, 0), (&empty, 1)] {
            assert!(warnings.update(&fine, &empty).is_empty());
            tokio::time::advance(PATIENCE).await;
            assert_eq!(warnings.update(&empty, later).len(), expected);
        }
        assert!(warnings.update(&empty, &empty).is_empty() && warnings.next_due().is_none());
    }
}
