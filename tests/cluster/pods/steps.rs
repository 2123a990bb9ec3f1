//! Named steps, progress lines and waits.

use std::cell::RefCell;
use std::io::Write;
use std::panic::AssertUnwindSafe;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use futures_util::FutureExt;

use crate::cluster::Cluster;

/// Long enough for an emulated node that starts several pods at once.
pub const PATIENCE: Duration = Duration::from_secs(180);
const POLL: Duration = Duration::from_millis(500);
/// After this many, the cluster is too far from what later steps expect.
const MAX_FAILURES: usize = 3;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);

/// Runs a step under the name of its function.
macro_rules! step {
    ($steps:expr, $module:ident::$name:ident($argument:expr)) => {{
        $steps.run(&stringify!($name).replace('_', " "), $module::$name($argument)).await;
    }};
}
pub(crate) use step;

pub struct Steps<'a> {
    cluster: &'a Cluster,
    failed: RefCell<Vec<String>>,
}

impl<'a> Steps<'a> {
    pub fn new(cluster: &'a Cluster) -> Self {
        Self { cluster, failed: RefCell::default() }
    }

    /// A step that fails prints the cluster's state, and lets the next one run.
    pub async fn run<T>(&self, name: &str, step: impl Future<Output = T>) -> Option<T> {
        if self.failed.borrow().len() >= MAX_FAILURES {
            say(&format!("not run  {name}"));
            return None;
        }
        say(&format!("start    {name}"));
        let start = Instant::now();
        let outcome = AssertUnwindSafe(Box::pin(step)).catch_unwind().await;
        match &outcome {
            Ok(_) => say(&format!("ok       {name} ({:.0} s)", start.elapsed().as_secs_f64())),
            Err(panic) => {
                let reason = panic.downcast_ref::<String>().map(String::as_str);
                let reason = reason.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
                self.failed.borrow_mut().push(name.to_owned());
                say(&format!("FAILED   {name}: {reason}"));
                say(&self.cluster.describe().await);
            }
        }
        outcome.ok()
    }

    pub fn finish(self) {
        let failed = self.failed.into_inner();
        assert!(failed.is_empty(), "these steps failed: {failed:#?}");
    }
}

/// Writes past the test runner's capture, so that a long run shows how far it is.
pub fn say(text: &str) {
    let line = format!("[{:>4} s] {text}\n", START.elapsed().as_secs());
    std::io::stderr().write_all(line.as_bytes()).expect("standard error is open");
}

pub async fn within<T>(what: &str, future: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, future).await.unwrap_or_else(|_| panic!("timed out waiting for {what}"))
}

/// Polls `probe` until it succeeds. Its error describes the state that it found instead.
pub async fn eventually<T>(what: &str, probe: impl AsyncFnMut() -> Result<T, String>) -> T {
    poll(what, POLL, probe).await
}

pub async fn poll<T>(what: &str, pause: Duration, mut probe: impl AsyncFnMut() -> Result<T, String>) -> T {
    let start = Instant::now();
    loop {
        match probe().await {
            Ok(value) => return value,
            Err(state) => assert!(start.elapsed() < PATIENCE, "timed out waiting for {what}: {state}"),
        }
        tokio::time::sleep(pause).await;
    }
}

/// For a probe: success, or else the state that it found.
pub fn check(holds: bool, state: impl std::fmt::Display) -> Result<(), String> {
    if holds { Ok(()) } else { Err(state.to_string()) }
}
