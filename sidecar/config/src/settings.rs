//! Every setting, with its default and its bounds. The doc comments are shown to users.

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::{Fleet, Network, Period, Rule, Size, Tracing, scalar, schema};

const MIN_CAPACITY: Size = Size::from_bytes(64 << 10);
const MAX_CAPACITY: Size = Size::from_bytes(1 << 40);
const CAPACITY_PER_SLOT: usize = 1024;
const MAX_SLOTS: u32 = 100_000_000;
const MAX_FOLLOWERS: u32 = 1_000_000;
const MAX_CONNECTIONS: u32 = 1_000_000;
const MAX_NETWORKS: usize = 64;
const MAX_RULES: usize = 64;
const MAX_VARIANTS: u32 = 1024;

/// How the cache behaves. Every setting has a default and can be changed while the cache runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Settings {
    /// Whether to cache and coalesce. When false, every request is passed to the app.
    #[serde(deserialize_with = "scalar::switch")]
    pub enabled: bool,

    /// The most memory that the cache holds, from 64Ki to 1Ti. Bodies, headers, keys and fetches under way all count.
    #[serde(deserialize_with = "capacity")]
    #[schemars(schema_with = "capacity_schema")]
    pub capacity: Size,

    /// The most entries that the cache holds. The default is one for each KiB of capacity.
    #[serde(alias = "slot_count", deserialize_with = "slot_count", skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = MAX_SLOTS))]
    pub slot_count: Option<u32>,

    /// The largest body that is stored. Larger ones stream through. The default is a quarter of capacity.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_entry_size: Option<Size>,

    /// Which entry goes when the cache is full: S3FIFO keeps those that are asked for again, FIFO drops the oldest.
    pub eviction: Eviction,

    /// How long a response that states no lifetime stays fresh, such as 30s. By default such responses are not cached.
    #[serde(rename = "defaultTTL", skip_serializing_if = "Option::is_none")]
    pub default_ttl: Option<Period>,

    /// Whether a response that states no lifetime gets one from its Last-Modified date (RFC 9111, section 4.2.2).
    #[serde(deserialize_with = "scalar::switch")]
    pub heuristic_freshness: bool,

    /// What to do with a response that sets a cookie: Bypass the cache, Strip the cookie from the stored copy, or
    /// Share it with every client.
    pub set_cookie: SetCookie,

    /// How long past its lifetime an entry may be served while the app is down, unless the response forbids it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stale_if_error: Option<Period>,

    /// The most clients that follow one fetch. Any more go to the app themselves.
    #[serde(deserialize_with = "scalar::count::<_, MAX_FOLLOWERS>")]
    #[schemars(range(min = 1, max = MAX_FOLLOWERS))]
    pub max_followers: u32,

    /// How long a follower waits for the app to start its answer before going to the app itself.
    pub follower_timeout: Period,

    /// How long the app may take to start its answer (the client then gets a 504) or stay silent in a cacheable body
    /// (the body is then aborted). By default there is no limit, so that long polls are not cut.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub app_timeout: Option<Period>,

    /// The most entries for one URL, when the app varies its answer with Vary.
    #[serde(deserialize_with = "scalar::count::<_, MAX_VARIANTS>")]
    #[schemars(range(min = 1, max = MAX_VARIANTS))]
    pub max_variants: u32,

    /// How to speak to the app: HTTP1, or HTTP2 without TLS. gRPC always goes over HTTP/2, and upgrades over HTTP/1.1.
    pub app_protocol: AppProtocol,

    /// The addresses or ranges whose Forwarded, X-Forwarded-* and X-Real-IP headers reach the app. By default everyone's do.
    #[serde(deserialize_with = "scalar::optional_list::<_, _, MAX_NETWORKS>", skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = MAX_NETWORKS))]
    pub trusted_proxies: Option<Vec<Network>>,

    /// The most client connections. Further ones get a 503.
    #[serde(deserialize_with = "scalar::count::<_, MAX_CONNECTIONS>")]
    #[schemars(range(min = 1, max = MAX_CONNECTIONS))]
    pub max_connections: u32,

    /// The most requests that the app is working on at once, fetches and bypasses alike. Further ones get a 503.
    #[serde(deserialize_with = "scalar::count::<_, MAX_CONNECTIONS>")]
    #[schemars(range(min = 1, max = MAX_CONNECTIONS))]
    pub max_app_requests: u32,

    /// How long an HTTP/1 client may take from the first byte of a request's head to its last. It then gets a 408.
    pub client_head_timeout: Period,

    /// How long a connection with no request is kept. Keep it above your load balancer's, so that it closes first.
    pub client_idle_timeout: Period,

    /// How long a client may leave a response unread. Its connection is then closed.
    pub client_stall_timeout: Period,

    /// A Valkey or Redis server through which pods share invalidations, and optionally entries.
    #[serde(deserialize_with = "scalar::optional_keys", skip_serializing_if = "Option::is_none")]
    pub fleet: Option<Fleet>,

    /// Whether to log a line for each request, with its outcome, reason and trace id.
    #[serde(deserialize_with = "scalar::switch", skip_serializing_if = "std::ops::Not::not")]
    pub access_log: bool,

    /// Where spans go, and how many. Each key overrides its OTEL_* variable.
    #[serde(deserialize_with = "scalar::optional_keys", skip_serializing_if = "Option::is_none")]
    pub tracing: Option<Tracing>,

    /// Any number or text. Changing it empties the cache.
    #[serde(deserialize_with = "cache_version", skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "crate::schema::cache_version")]
    pub cache_version: Option<String>,

    /// Settings for some requests only. Every matching rule applies: lists add up, and otherwise the last one wins.
    #[serde(deserialize_with = "scalar::list::<_, _, MAX_RULES>", skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = MAX_RULES))]
    pub rules: Vec<Rule>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: true,
            capacity: Size::from_bytes(64 << 20),
            slot_count: None,
            max_entry_size: None,
            eviction: Eviction::default(),
            default_ttl: None,
            heuristic_freshness: false,
            set_cookie: SetCookie::default(),
            stale_if_error: None,
            max_followers: 20_000,
            follower_timeout: Period::from_secs(30),
            app_timeout: None,
            max_variants: 32,
            app_protocol: AppProtocol::default(),
            trusted_proxies: None,
            max_connections: 32_768,
            max_app_requests: 16_384,
            client_head_timeout: Period::from_secs(30),
            client_idle_timeout: Period::from_secs(620),
            client_stall_timeout: Period::from_secs(120),
            fleet: None,
            access_log: false,
            tracing: None,
            cache_version: None,
            rules: Vec::new(),
        }
    }
}

impl Settings {
    pub fn capacity_bytes(&self) -> usize {
        saturating_usize(self.capacity.bytes())
    }

    /// `slotCount`, or its default for this capacity.
    pub fn slots(&self) -> usize {
        match self.slot_count {
            Some(count) => count as usize,
            None => (self.capacity_bytes() / CAPACITY_PER_SLOT).clamp(1, MAX_SLOTS as usize),
        }
    }

    /// `maxEntrySize`, or its default for this capacity. Never more than the capacity.
    pub fn max_entry_bytes(&self) -> usize {
        match self.max_entry_size {
            Some(size) => saturating_usize(size.min(self.capacity).bytes()),
            None => self.capacity_bytes() / 4,
        }
    }

    pub fn follower_limit(&self) -> usize {
        self.max_followers as usize
    }

    pub fn variant_limit(&self) -> usize {
        self.max_variants as usize
    }
}

/// Which entry goes when the cache is full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, JsonSchema)]
pub enum Eviction {
    /// Entries that were asked for only once go first.
    #[default]
    #[serde(rename = "S3FIFO")]
    S3Fifo,
    /// The oldest entry goes first.
    #[serde(rename = "FIFO")]
    Fifo,
}

impl<'de> Deserialize<'de> for Eviction {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar::choice(deserializer, &[("S3FIFO", Self::S3Fifo), ("FIFO", Self::Fifo)])
    }
}

/// How to speak to the app.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, JsonSchema)]
pub enum AppProtocol {
    /// HTTP/1.1, but for gRPC.
    #[default]
    #[serde(rename = "HTTP1")]
    Http1,
    /// HTTP/2 without TLS, but for upgrades.
    #[serde(rename = "HTTP2")]
    Http2,
}

impl<'de> Deserialize<'de> for AppProtocol {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar::choice(deserializer, &[("HTTP1", Self::Http1), ("HTTP2", Self::Http2)])
    }
}

/// What to do with a response that sets a cookie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, JsonSchema)]
pub enum SetCookie {
    /// Neither store nor share the response.
    #[default]
    Bypass,
    /// Store and share the response without its cookies.
    Strip,
    /// Store and share the response with its cookies.
    Share,
}

impl<'de> Deserialize<'de> for SetCookie {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar::choice(deserializer, &[("Bypass", Self::Bypass), ("Strip", Self::Strip), ("Share", Self::Share)])
    }
}

fn capacity<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Size, D::Error> {
    let size = Size::deserialize(deserializer)?;
    let cause = match size {
        _ if size < MIN_CAPACITY => format!("{} bytes is too small", size.bytes()),
        _ if size > MAX_CAPACITY => format!("{size} is too large"),
        _ => return Ok(size),
    };
    Err(de::Error::custom(format!("{cause}; write a size from {MIN_CAPACITY} to {MAX_CAPACITY}, such as `64Mi`")))
}

fn capacity_schema(_: &mut SchemaGenerator) -> Schema {
    schema::size(MIN_CAPACITY, MAX_CAPACITY)
}

fn slot_count<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u32>, D::Error> {
    #[derive(Deserialize)]
    struct Count(#[serde(deserialize_with = "scalar::count::<_, MAX_SLOTS>")] u32);

    Ok(Option::deserialize(deserializer)?.map(|Count(count)| count))
}

fn cache_version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    scalar::text(deserializer, "2").map(Some)
}

fn saturating_usize(bytes: u64) -> usize {
    usize::try_from(bytes).unwrap_or(usize::MAX)
}
