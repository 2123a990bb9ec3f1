//! `POST /purge`, and the order that `ringcache purge` sends to it.

use std::sync::Arc;

use clap::{ArgGroup, Args};
use http::StatusCode;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use ringcache_core::{NotAUrl, Purge, Rules};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::limits;
use crate::observe::PurgeCause;
use crate::proxy::Proxy;

const EXAMPLE: &str =
    r#"send JSON such as {"urls": ["https://example.com/a"]}, {"prefixes": ["/a/"]}, {"tags": ["a"]} or {"all": true}"#;

#[derive(Args, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[group(skip)]
#[command(group = ArgGroup::new("what").required(true).multiple(true))]
pub struct Order {
    /// A whole URL, or a path for every host
    #[arg(value_name = "URL", group = "what")]
    urls: Vec<String>,
    /// Every URL that starts with this; may be repeated
    #[arg(long = "prefix", value_name = "URL", group = "what")]
    prefixes: Vec<String>,
    /// Every entry with this in Surrogate-Key or Cache-Tag; may be repeated
    #[arg(long = "tag", value_name = "TAG", group = "what")]
    tags: Vec<String>,
    /// Everything
    #[arg(long, group = "what")]
    all: bool,
    /// Mark entries stale instead of removing them
    #[arg(long)]
    soft: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum BadOrder {
    #[error("the body is cut short or over 1 MiB; send it whole, or in several purges")]
    Body,
    #[error("{0}; {EXAMPLE}")]
    Json(#[from] serde_json::Error),
    #[error("it names nothing to purge; {EXAMPLE}")]
    Empty,
    #[error("it names more than {} URLs, prefixes and tags; send several purges", limits::PURGE_ITEMS)]
    TooMany,
    #[error("{0:.200?} is not a URL; {1}")]
    Url(String, NotAUrl),
    #[error("{0:.200?} is not one tag; list each by itself, with no space or comma")]
    Tag(String),
}

impl BadOrder {
    pub fn status(&self) -> StatusCode {
        if matches!(self, Self::Body) { StatusCode::PAYLOAD_TOO_LARGE } else { StatusCode::BAD_REQUEST }
    }
}

/// Purges nothing unless the whole order is good.
pub async fn run(proxy: &Arc<Proxy>, body: Incoming) -> Result<Value, BadOrder> {
    let body = Limited::new(body, limits::PURGE_BYTES).collect().await.map_err(|_| BadOrder::Body)?.to_bytes();
    let order: Order = serde_json::from_slice(body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body))?;
    let (purged, logged) = proxy.invalidate(proxy.with_rules(|rules| order.to_purge(rules))?, PurgeCause::Purge).await;
    let Order { urls, prefixes, tags, all, soft } = order;
    tracing::info!(
        urls = urls.len(),
        prefixes = prefixes.len(),
        tags = tags.len(),
        all,
        soft,
        purged,
        logged,
        "purged"
    );
    Ok(logged.map_or(json!({"purged": purged}), |logged| json!({"purged": purged, "logged": logged})))
}

impl Order {
    fn to_purge(&self, rules: &Rules) -> Result<Purge, BadOrder> {
        let mut purge = Purge::new(self.soft);
        match self.urls.len() + self.prefixes.len() + self.tags.len() {
            0 if !self.all => return Err(BadOrder::Empty),
            count if count > limits::PURGE_ITEMS => return Err(BadOrder::TooMany),
            _ => {}
        }
        for url in &self.urls {
            purge.add_url(url, rules).map_err(|why| BadOrder::Url(url.clone(), why))?;
        }
        for prefix in &self.prefixes {
            purge.add_prefix(prefix).map_err(|why| BadOrder::Url(prefix.clone(), why))?;
        }
        for tag in &self.tags {
            if tag.is_empty() || tag.contains([' ', '\t', ',']) {
                return Err(BadOrder::Tag(tag.clone()));
            }
            purge.add_tag(tag);
        }
        if self.all {
            purge.add_everything();
        }
        Ok(purge)
    }
}
