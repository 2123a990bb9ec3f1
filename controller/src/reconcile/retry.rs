//! When a write that failed is tried again.

use std::time::Duration;

use tokio::time::Instant;

use super::writes::WriteError;

const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(60);
/// For what the API server calls invalid, as Kubernetes 1.33 does any lowering of a memory limit.
const INVALID_RETRY: Duration = Duration::from_secs(3600);

pub fn back_off(failures: u32) -> Duration {
    FIRST_RETRY.saturating_mul(1 << failures.saturating_sub(1).min(10)).min(LAST_RETRY)
}

/// A value that could not be written.
pub struct Failed<T> {
    value: T,
    failures: u32,
    pub retry: Instant,
    pub message: String,
}

impl<T: Clone + PartialEq> Failed<T> {
    /// Gives `wanted` back if it may be written now. A failure is forgotten once something else is wanted.
    pub fn allows<'a>(last: &mut Option<Self>, wanted: Option<&'a T>) -> Option<&'a T> {
        last.take_if(|last| Some(&last.value) != wanted);
        wanted.filter(|_| last.as_ref().is_none_or(|last| last.retry <= Instant::now()))
    }

    /// Returns whether the write succeeded.
    pub fn note(last: &mut Option<Self>, value: &T, outcome: Result<(), WriteError>) -> bool {
        let failures = last.as_ref().map_or(0, |last| last.failures).saturating_add(1);
        *last = outcome.err().map(|WriteError { message, invalid }| {
            let retry = Instant::now() + if invalid { INVALID_RETRY } else { back_off(failures) };
            Self { value: value.clone(), failures, retry, message }
        });
        last.is_none()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_failed_write_waits_ever_longer_but_another_value_goes_at_once() {
        let mut last = None;
        for (invalid, pause) in [(false, FIRST_RETRY), (false, 2 * FIRST_RETRY), (true, INVALID_RETRY)] {
            assert!(Failed::allows(&mut last, Some(&1)).is_some());
            assert!(!Failed::note(&mut last, &1, Err(WriteError { message: String::new(), invalid })));
            tokio::time::advance(pause / 2).await;
            assert!(Failed::allows(&mut last, Some(&1)).is_none());
            tokio::time::advance(pause / 2).await;
        }
        Failed::note(&mut last, &1, Err(WriteError { message: String::new(), invalid: true }));
        assert!(Failed::allows(&mut last, Some(&2)).is_some());
    }
}
