//! The settings by which pods act as one cache. The doc comments are shown to users.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::word::{FLEET, SECRET, SERVER, Word};
use crate::{Period, Size, scalar};

const MAX_LOG_LENGTH: u32 = 10_000_000;

/// A Valkey or Redis server through which pods share invalidations, and optionally entries.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Fleet {
    /// The server: redis://host:6379, or rediss:// for TLS. For Cluster, list some of its nodes with commas. For
    /// Sentinel, write redis+sentinel://host:26379,host:26379/name.
    pub url: Word<SERVER>,

    /// What the pods of one cache share. The default is the namespace and the policy's name, as in shop.web, and in a
    /// file it is default.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub name: Option<Word<FLEET>>,

    /// A Secret with any of username, password, sentinel-username, sentinel-password, ca.crt, tls.crt and tls.key. New
    /// content needs no restart. A change of the name needs new pods.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub secret_name: Option<Word<SECRET>>,

    /// Whether pods also share entries and fetches.
    #[serde(default, deserialize_with = "scalar::switch")]
    pub shared_tier: bool,

    /// A pod that has been unable to follow the invalidations for this long bypasses its cache until it can again. By
    /// default it goes on serving entries until they expire.
    #[serde(default, deserialize_with = "scalar::optional", skip_serializing_if = "Option::is_none")]
    pub max_staleness: Option<Period>,

    /// How long a call to the server may take.
    #[serde(default = "timeout")]
    pub timeout: Period,

    /// About how many invalidations the server keeps for pods that fall behind.
    #[serde(default = "log_length", deserialize_with = "scalar::count::<_, MAX_LOG_LENGTH>")]
    #[schemars(range(min = 1, max = MAX_LOG_LENGTH))]
    pub log_length: u32,

    /// How long a pod waits for another pod's fetch before it asks its own app.
    #[serde(default = "lease_wait")]
    pub lease_wait: Period,

    /// Larger bodies are compressed in the shared tier.
    #[serde(default = "compress_above")]
    pub compress_above: Size,

    /// Larger bodies stay out of the shared tier.
    #[serde(default = "max_entry_size")]
    pub max_entry_size: Size,
}

fn timeout() -> Period {
    Period::from_millis(100)
}

fn log_length() -> u32 {
    100_000
}

fn lease_wait() -> Period {
    Period::from_secs(5)
}

fn compress_above() -> Size {
    Size::from_bytes(16 << 10)
}

fn max_entry_size() -> Size {
    Size::from_bytes(1 << 20)
}
