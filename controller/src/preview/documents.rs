//! Files of Kubernetes objects.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, anyhow, ensure};
use serde_json::Value;
use serde_saphyr::UserMessageFormatter;

const MAX_BYTES: usize = 32 << 20;

pub fn label(path: &Path) -> String {
    if path == "-" { "standard input".into() } else { path.display().to_string() }
}

pub fn read(path: &Path) -> anyhow::Result<Vec<Value>> {
    let source: Box<dyn Read> =
        if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path).context("cannot open the file")?) };
    let mut bytes = Vec::new();
    source.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes).context("cannot read the file")?;
    ensure!(bytes.len() <= MAX_BYTES, "it is larger than 32 MiB; split it");
    let documents = parse(str::from_utf8(&bytes).context("it is not text; save it as UTF-8")?)?;
    match documents.iter().position(|document| !document.is_object()) {
        Some(index) => Err(anyhow!("document {} is not a Kubernetes object, with apiVersion and kind", index + 1)),
        None => Ok(documents),
    }
}

fn parse(text: &str) -> anyhow::Result<Vec<Value>> {
    // JSON objects may follow each other with no separator, which YAML does not allow.
    if let Ok(documents) = serde_json::Deserializer::from_str(text).into_iter().collect() {
        return Ok(documents);
    }
    let options = serde_saphyr::options! {
        // As kubectl reads `defaultMode: 0644`.
        legacy_octal_numbers: true,
        with_snippet: false,
        budget: serde_saphyr::budget! { max_documents: MAX_BYTES, max_events: MAX_BYTES, max_nodes: MAX_BYTES, },
    };
    serde_saphyr::from_multiple_with_options(text, options)
        .map_err(|error| anyhow!("it is neither YAML nor JSON: {}", error.render_with_formatter(&UserMessageFormatter)))
}

pub fn write(documents: &[Value]) -> anyhow::Result<String> {
    let texts = documents.iter().map(serde_saphyr::to_string).collect::<Result<Vec<_>, _>>()?;
    Ok(texts.join("---\n"))
}

/// The documents, with each List replaced by its items.
pub fn objects(documents: &mut [Value]) -> Vec<&mut Value> {
    let mut found = Vec::new();
    for document in documents {
        if document["kind"].as_str().is_some_and(|kind| kind.ends_with("List")) && document["items"].is_array() {
            found.extend(document["items"].as_array_mut().into_iter().flat_map(|items| objects(items)));
        } else {
            found.push(document);
        }
    }
    found
}

pub fn title(object: &Value) -> String {
    let name = ["name", "generateName"].iter().find_map(|key| object["metadata"][key].as_str());
    let kind = object["kind"].as_str().unwrap_or_default();
    format!("{} {}", kind.escape_debug(), name.unwrap_or("with no name").escape_debug())
}

pub fn namespace(object: &Value) -> Option<String> {
    object["metadata"]["namespace"].as_str().filter(|name| !name.is_empty()).map(str::to_owned)
}
