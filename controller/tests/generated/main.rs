//! Keeps the files that are made from the CRD true.

mod reference;

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use serde_json::Value;

#[test]
fn the_generated_files_match_the_types() {
    let (root, (yaml, definition)) = (Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), crd());
    for (file, wanted) in [
        ("crds/ringcachepolicies.yaml", &yaml),
        ("charts/ringcache/files/ringcachepolicies.yaml", &yaml),
        ("docs/policy.md", &reference::page(&definition)),
    ] {
        if env::var_os("UPDATE_GENERATED").is_some_and(|value| value == "1") {
            fs::write(root.join(file), wanted).unwrap();
        }
        assert!(
            fs::read_to_string(root.join(file)).is_ok_and(|found| found == *wanted),
            "{file} is out of date; rewrite it with `UPDATE_GENERATED=1 cargo test --workspace generated_files`"
        );
    }
}

#[test]
fn every_field_is_described() {
    let (_, definition) = crd();
    let fields = reference::fields("", &definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]);
    assert!(fields.iter().any(|field| field.path == "spec.selector.matchExpressions[].operator"));
    for field in fields {
        assert!(field.schema["description"].is_string(), "{} needs a doc comment", field.path);
    }
}

/// As it is printed, and parsed.
fn crd() -> (String, Value) {
    let output = Command::new(env!("CARGO_BIN_EXE_ringcache-controller")).arg("crd").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let yaml = String::from_utf8(output.stdout).unwrap();
    let definition = serde_saphyr::from_str(&yaml).unwrap();
    (yaml, definition)
}
