mod api;
mod controller;
mod namespace;
mod pod;

use std::path::{Path, PathBuf};

use serde_json::Value;

pub use self::api::{Api, HOME, kubectl};
pub use self::controller::Controller;
pub use self::namespace::Namespace;
pub use self::pod::{Pod, app_pod, config_of, sidecar_of};

pub const READY: &str = "Ready=True InForce";
pub const CONTROLLER_BINARY: &str = env!("CARGO_BIN_EXE_ringcache-controller");

pub fn sidecar_binary() -> PathBuf {
    let binary = Path::new(CONTROLLER_BINARY).with_file_name("ringcache");
    assert!(binary.exists(), "{} is missing; run `cargo build --workspace`", binary.display());
    binary
}

/// A controller, and a namespace for the test.
pub async fn start() -> (Namespace, Controller) {
    let namespace = Namespace::new().await;
    let controller = Controller::lead(&namespace.api).await;
    (namespace, controller)
}

pub fn merged(mut base: Value, changes: Value) -> Value {
    json_patch::merge(&mut base, &changes);
    base
}

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text"))
}

#[track_caller]
pub fn assert_names(message: &str, words: &[&str]) {
    for word in words {
        assert!(message.contains(word), "{word:?} is missing from: {message}");
    }
}
