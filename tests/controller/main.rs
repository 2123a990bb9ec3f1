//! Tests of the `ringcache-controller` binary that need no cluster.

mod fleet;
mod inject;
mod manifests;
mod variables;

use std::fs::{self, File};
use std::process::Command;

use serde_json::{Value, json};

/// What a run of the binary printed.
struct Printed {
    succeeded: bool,
    stdout: String,
    stderr: String,
}

impl Printed {
    fn documents(&self) -> Vec<Value> {
        assert!(self.succeeded, "{}", self.stderr);
        serde_saphyr::from_multiple(&self.stdout).unwrap()
    }

    fn document(&self) -> Value {
        let [document] = self.documents().try_into().unwrap();
        document
    }

    #[track_caller]
    fn says(&self, note: &str) -> &Self {
        assert!(self.stderr.contains(note), "{note:?} is not in {:?}", self.stderr);
        self
    }

    #[track_caller]
    fn refuses(&self, reason: &str) {
        assert!(!self.succeeded && self.stdout.is_empty(), "it printed {}", self.stdout);
        self.says(reason);
    }
}

/// Runs in a directory with the files `policy` and `manifest`. The manifest is also on standard input.
fn controller(arguments: &[&str], policy: &str, manifest: &str) -> Printed {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("policy"), policy).unwrap();
    fs::write(directory.path().join("manifest"), manifest).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_ringcache-controller"))
        .args(arguments)
        .env_clear()
        .current_dir(&directory)
        .stdin(File::open(directory.path().join("manifest")).unwrap())
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Printed { succeeded: output.status.success(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

fn preview(policy: impl ToString, manifest: impl ToString) -> Printed {
    controller(&["inject", "--policy", "policy"], &policy.to_string(), &manifest.to_string())
}

/// Selects every pod, unless the spec has a selector.
fn policy(mut spec: Value) -> Value {
    spec.as_object_mut().unwrap().entry("selector").or_insert(json!({}));
    json!({"apiVersion": "ringcache.io/v1alpha1", "kind": "RingCachePolicy", "metadata": {"name": "web"}, "spec": spec})
}

fn pod() -> Value {
    let app = json!({"name": "app", "image": "app", "ports": [{"name": "http", "containerPort": 8080}]});
    let metadata = json!({"name": "web", "labels": {"app": "web"}});
    json!({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": {"containers": [app]}})
}

fn sidecar(pod: &Value) -> &Value {
    let last = pod["spec"]["initContainers"].as_array().and_then(|containers| containers.last());
    last.filter(|container| container["name"] == "ringcache").unwrap_or_else(|| panic!("no sidecar in {pod}"))
}

#[test]
fn the_controller_does_not_start_without_an_image_or_a_cluster() {
    controller(&[], "", "").refuses("--sidecar-image");
    controller(&["run"], "", "").refuses("--sidecar-image");
    controller(&["--sidecar-image", "ringcache"], "", "").refuses("set KUBECONFIG");
    controller(&["run", "--sidecar-image", "ringcache", "--name", "a,b"], "", "").refuses("lower-case letters");
    controller(&["--sidecar-image", "ringcache", "--log-format", "xml"], "", "").refuses("text, json");
}
