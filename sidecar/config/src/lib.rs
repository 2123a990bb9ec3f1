//! The settings of the ringcache sidecar, defined once for the config file, the CRD and the docs.
//!
//! ```
//! let config = ringcache_config::Config::parse(b"capacity: 128Mi")?;
//! assert_eq!(config.settings.capacity_bytes(), 128 << 20);
//! # Ok::<(), ringcache_config::ConfigError>(())
//! ```

mod config;
mod document;
mod encoding;
mod error;
mod fleet;
mod key_path;
mod memory;
mod network;
mod period;
mod rule;
mod scalar;
mod schema;
mod server_url;
mod settings;
mod size;
mod tracing;
mod unknown_key;
mod word;

pub use config::{Config, PolicyRef};
pub use error::{ConfigError, ValueError};
pub use fleet::Fleet;
pub use memory::{capacity_within, memory_for};
pub use network::Network;
pub use period::Period;
pub use rule::{Conditions, KeyRule, Rule, WriteRule};
pub use server_url::{NotAServerUrl, ServerUrl};
pub use settings::{AppProtocol, Eviction, SetCookie, Settings};
pub use size::Size;
pub use tracing::{OtlpProtocol, Tracing};
pub use word::Word;
