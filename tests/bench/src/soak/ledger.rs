//! What the app, the clients and the operator have done, against which each answer is judged.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::site::PAGES;

/// A request that starts this long after a fault may still join the fetch that it broke.
const FAULT_ECHO: Duration = Duration::from_secs(1);
const EXAMPLES: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Failure {
    Wrong,
    Unexplained,
    Hang,
}

#[derive(Clone, Copy, Default)]
pub struct History {
    pub version: u64,
    /// The version of the last write or purge that was confirmed. Nothing older may be served.
    pub floor: u64,
    pub last_fault: Option<Instant>,
}

#[derive(Default)]
pub struct Books {
    pub pages: Vec<History>,
    pub refusing: bool,
    pub last_refusal: Option<Instant>,
    pub events: BTreeMap<&'static str, u64>,
    /// The count of each failure, and its first examples.
    pub failures: BTreeMap<Failure, (u64, Vec<String>)>,
    /// The most that the memory formula has allowed for traffic at one time.
    pub peak_allowance: usize,
    allowance: usize,
}

#[derive(Clone)]
pub struct Ledger(Arc<Mutex<Books>>);

impl Ledger {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Books { pages: vec![History::default(); PAGES], ..Books::default() })))
    }

    pub fn books(&self) -> MutexGuard<'_, Books> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn history(&self, page: usize) -> History {
        self.books().pages[page]
    }

    pub fn count(&self, event: &'static str) {
        *self.books().events.entry(event).or_default() += 1;
    }

    pub fn fail(&self, failure: Failure, example: String) {
        let mut books = self.books();
        let (count, examples) = books.failures.entry(failure).or_default();
        *count += 1;
        if examples.len() < EXAMPLES {
            examples.push(example);
        }
    }

    /// Gives the page new content, and returns its version.
    pub fn edit(&self, page: usize) -> u64 {
        let history = &mut self.books().pages[page];
        history.version += 1;
        history.version
    }

    pub fn confirm(&self, page: usize, version: u64) {
        let history = &mut self.books().pages[page];
        history.floor = history.floor.max(version);
    }

    /// Whether the app has failed this page, or refused connections, since `start`.
    pub fn app_failed_since(&self, page: usize, start: Instant) -> bool {
        let books = self.books();
        let faults = [books.pages[page].last_fault, books.last_refusal];
        books.refusing || faults.into_iter().flatten().any(|fault| fault + FAULT_ECHO >= start)
    }

    /// Adds a term of the memory formula until the result is dropped.
    pub fn allow(&self, bytes: usize) -> Allowance {
        let mut books = self.books();
        books.allowance += bytes;
        books.peak_allowance = books.peak_allowance.max(books.allowance);
        Allowance(self.clone(), bytes)
    }
}

pub struct Allowance(Ledger, usize);

impl Drop for Allowance {
    fn drop(&mut self) {
        self.0.books().allowance -= self.1;
    }
}
