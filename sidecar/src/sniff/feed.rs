//! Following one database's continuous `_changes` feed.

use std::sync::Arc;
use std::time::Duration;

use http::{Method, StatusCode};
use http_body_util::BodyExt;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use tokio::sync::mpsc::Sender;
use tokio::time::timeout;

use super::database::{Database, DatabaseError, MAX_JSON_BYTES, transport};
use super::health::Check;
use super::layers::Layers;
use crate::backoff::Backoff;

const MISSED_HEARTBEATS: u32 = 3;

pub struct Change {
    pub database: Arc<Database>,
    /// `None` if anything may have changed.
    pub id: Option<String>,
    /// Where to resume once this is dealt with. Cloudant may leave it out.
    pub checkpoint: Option<String>,
}

struct Feed {
    database: Arc<Database>,
    heartbeat: Duration,
    changes: Sender<Change>,
    check: Check,
    since: Option<String>,
    /// When the database that `since` belongs to was made. CouchDB before 3.3 always says 0.
    created: String,
}

pub async fn follow(
    database: Arc<Database>,
    layers: Arc<Layers>,
    heartbeat: Duration,
    changes: Sender<Change>,
    check: Check,
) {
    let checkpoint = layers.checkpoint(&database).await.unwrap_or_default();
    let (since, created) = checkpoint.rsplit_once(' ').unzip();
    let (since, created) = (since.map(Into::into), created.unwrap_or_default().into());
    let (mut feed, mut backoff) = (Feed { database, heartbeat, changes, check, since, created }, Backoff::new());
    loop {
        if let Err(error) = feed.read().await {
            // The database is gone, or is another by the same name.
            if matches!(error, DatabaseError::Status(StatusCode::BAD_REQUEST | StatusCode::NOT_FOUND))
                && feed.since.take().is_some()
            {
                feed.send(None, None).await;
            }
            feed.check.fail(&error);
        }
        backoff.wait().await;
    }
}

impl Feed {
    async fn read(&mut self) -> Result<(), DatabaseError> {
        let about = self.database.call(Method::GET, "", None).await?;
        let newest = sequence(&about["update_seq"]).ok_or(DatabaseError::Garbled)?;
        let created = about["instance_start_time"].as_str().unwrap_or_default();
        let is_same = std::mem::replace(&mut self.created, created.into()) == created;
        let since = match self.since.clone().filter(|since| is_same && count_in(since) <= count_in(&newest)) {
            Some(since) => since,
            None => {
                tracing::info!(database = self.database.url, "no place to resume from, so everything is invalidated");
                self.send(None, Some(newest.clone())).await;
                newest
            }
        };
        let (since, patience) = (utf8_percent_encode(&since, NON_ALPHANUMERIC), self.heartbeat * MISSED_HEARTBEATS);
        let query = format!("/_changes?feed=continuous&heartbeat={}&since={since}", self.heartbeat.as_millis());
        let (mut body, mut text) = (self.database.open(Method::GET, &query, None, patience).await?, Vec::new());
        self.check.pass();
        while let Some(frame) = timeout(patience, body.frame()).await.map_err(|_| DatabaseError::Silent)? {
            text.extend(frame.map_err(|error| transport(&error))?.into_data().unwrap_or_default());
            let whole = text.iter().rposition(|&byte| byte == b'\n').map_or(0, |end| end + 1);
            for line in text[..whole].split(|&byte| byte == b'\n').filter(|line| !line.trim_ascii().is_empty()) {
                let row: Value = serde_json::from_slice(line).map_err(|_| DatabaseError::Garbled)?;
                match row["id"].as_str() {
                    Some(id) => self.send(Some(id.into()), sequence(&row["seq"])).await,
                    None if row.get("last_seq").is_some() => return Ok(()),
                    None => return Err(DatabaseError::Garbled),
                }
            }
            text.drain(..whole);
            if text.len() > MAX_JSON_BYTES {
                return Err(DatabaseError::Garbled);
            }
        }
        Ok(())
    }

    async fn send(&mut self, id: Option<String>, sequence: Option<String>) {
        let checkpoint = sequence.as_ref().map(|sequence| format!("{sequence} {}", self.created));
        self.since = sequence.or(self.since.take());
        // The receiver lasts as long as the process.
        let _ = self.changes.send(Change { database: self.database.clone(), id, checkpoint }).await;
    }
}

/// A string since CouchDB 2, and a number before that and in PouchDB.
fn sequence(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Null => None,
        other => Some(other.to_string()),
    }
}

/// Sequences are opaque but start with a count of changes, which falls when a database is restored or made anew.
fn count_in(sequence: &str) -> Option<u64> {
    sequence.split('-').next()?.parse().ok()
}
