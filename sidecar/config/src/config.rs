//! A whole config file.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::document::Document;
use crate::error::one_line;
use crate::key_path::{KeyPath, Step};
use crate::{ConfigError, Settings, Size, encoding, unknown_key};

/// What a config file says.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Config {
    pub settings: Settings,
    /// Set when the controller wrote the file.
    pub policy: Option<PolicyRef>,
    /// Bytes of the memory limit that the controller added for connections, and that the cache must leave alone.
    pub extra_memory: u64,
    /// The keys of a controller's file that this version does not know.
    pub ignored: Vec<String>,
}

/// The RingCachePolicy that a file was made from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PolicyRef {
    pub name: String,
    pub uid: String,
    pub generation: i64,
}

impl Config {
    /// The size of the largest file that is accepted.
    pub const MAX_BYTES: usize = 1 << 20;

    /// Reads and parses a file of at most 1 MiB.
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let mut bytes = Vec::new();
        File::open(path)?.take(Self::MAX_BYTES as u64 + 1).read_to_end(&mut bytes)?;
        Self::parse(&bytes)
    }

    /// Parses YAML or JSON, in UTF-8 or UTF-16.
    ///
    /// An unknown key is an error, unless the file has a `policy` key: the controller wrote such a file, and a
    /// controller may be newer than its sidecars.
    pub fn parse(bytes: &[u8]) -> Result<Self, ConfigError> {
        if bytes.len() > Self::MAX_BYTES {
            return Err(ConfigError::new("the file is larger than 1 MiB; check that the path names the config file"));
        }
        let document = Document::parse(&encoding::decode(bytes)?)?;
        let mut keys = top_level_keys(&document)?.clone();

        let mut unknown = Vec::new();
        let policy = keys.remove("policy").map(|value| read_policy(&document, value, &mut unknown)).transpose()?;
        let extra_memory = policy.as_ref().and_then(|_| keys.remove("extraMemory")).map(Size::deserialize).transpose();
        let extra_memory =
            extra_memory.map_err(|error| document.error(&KeyPath::top("extraMemory"), error.to_string()))?;
        let mut settings = read_settings(&document, keys.into(), &mut unknown)?;
        if let (None, Some(path)) = (&policy, unknown.first()) {
            return Err(document.error(path, unknown_key::explain::<Settings>(path)));
        }
        if policy.is_none() && settings.fleet.as_ref().is_some_and(|fleet| fleet.secret_name.is_some()) {
            let path = KeyPath::top("fleet").then(Step::Key("secretName".into()));
            return Err(
                document.error(&path, "it belongs in a RingCachePolicy; pass the flag `--fleet-secret-dir` instead")
            );
        }
        // Half of a rule could cache what the whole would not.
        for path in &unknown {
            if let [Step::Key(key), Step::Index(index), ..] = &path.0[..]
                && let Some(rule) = settings.rules.get_mut(*index).filter(|_| key == "rules")
            {
                rule.bypass = Some(true);
            }
        }
        let ignored = unknown.iter().map(|path| one_line(&path.to_string(), 100)).collect();
        Ok(Self { settings, policy, extra_memory: extra_memory.map_or(0, Size::bytes), ignored })
    }
}

fn top_level_keys(document: &Document) -> Result<&Map<String, Value>, ConfigError> {
    match &document.value {
        Value::Object(keys) if keys.contains_key("apiVersion") && keys.contains_key("kind") => Err(document.error(
            &KeyPath::top("kind"),
            "this is a Kubernetes object, which is for `kubectl apply`; a config file holds only the settings \
             under a RingCachePolicy's `spec`, such as `capacity: 64Mi`",
        )),
        Value::Object(keys) if keys.contains_key("slotCount") && keys.contains_key("slot_count") => {
            Err(document.error(&KeyPath::top("slot_count"), "the key is set twice, also as `slotCount`; remove one"))
        }
        Value::Object(keys) => Ok(keys),
        // An interrupted save looks like this, and must not reset a running cache to the defaults.
        Value::Null => Err(ConfigError::new("the file is empty or holds only comments; write `{}` for the defaults")),
        _ => Err(ConfigError::new(
            "the file holds no keys; write one `key: value` on each line, with a space after the colon, \
             as in `capacity: 64Mi`",
        )),
    }
}

fn read_policy(document: &Document, value: Value, unknown: &mut Vec<KeyPath>) -> Result<PolicyRef, ConfigError> {
    let top = KeyPath::top("policy");
    let note = |path: serde_ignored::Path<'_>| {
        unknown.push(KeyPath::from(&path).0.into_iter().fold(top.clone(), KeyPath::then));
    };
    serde_ignored::deserialize(value, note).map_err(|_| {
        document.error(
            &top,
            "only the controller writes this key, with `name`, `uid` and `generation`; remove it \
             (the eviction policy is set with `eviction`)",
        )
    })
}

fn read_settings(document: &Document, value: Value, unknown: &mut Vec<KeyPath>) -> Result<Settings, ConfigError> {
    let mut note = |path: serde_ignored::Path<'_>| unknown.push(KeyPath::from(&path));
    serde_path_to_error::deserialize(serde_ignored::Deserializer::new(value, &mut note))
        .map_err(|error| document.error(&error.path().into(), error.inner().to_string()))
}
