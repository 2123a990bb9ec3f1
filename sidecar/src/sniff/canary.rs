//! Proving the whole way: a document is written, and its invalidation has to appear in the outermost cache's log.

use std::error::Error;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use http::{Method, StatusCode};
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::database::{Database, DatabaseError};
use super::health::Check;
use super::layers::Layers;

const DOCUMENT: &str = "ringcache-canary";
const DEADLINE: Duration = Duration::from_secs(5);
const PAUSE: Duration = Duration::from_secs(5);

pub async fn sing(database: Arc<Database>, layers: Arc<Layers>, check: Check) {
    loop {
        match timeout(DEADLINE, go_round(&database, &layers)).await {
            Ok(Ok(())) => check.pass(),
            Ok(Err(error)) => check.fail(&error),
            Err(_) => check.fail(&"its invalidation did not come round within 5 s"),
        }
        sleep(if check.holds() { PAUSE } else { PAUSE / 5 }).await;
    }
}

async fn go_round(database: &Database, layers: &Layers) -> Result<(), Box<dyn Error + Send + Sync>> {
    let layer = layers.outermost();
    let (site, expected) = (&layer.link.site, layer.templates[0].fill_in(&database.name, DOCUMENT));
    let mut server = site.connect().await?.commands;
    let mut position = site.end_of_log(&mut server).await?;
    // Another sniffer writes the same document.
    while let Err(error) = write(database).await {
        if !matches!(error, DatabaseError::Status(StatusCode::CONFLICT)) {
            return Err(error.into());
        }
    }
    loop {
        let messages = site.read(&mut server, &position, DEADLINE).await?.ok_or("the log was emptied meanwhile")?;
        for (id, message) in messages {
            let is_covered = message.has("all", "1") || expected.iter().any(|(kind, text)| message.has(kind, text));
            if is_covered && message.has("from", &layers.id) {
                return Ok(());
            }
            position = id;
        }
    }
}

async fn write(database: &Database) -> Result<(), DatabaseError> {
    let path = format!("/{DOCUMENT}");
    let mut document = match database.call(Method::GET, &path, None).await {
        Ok(former) => json!({"_rev": former["_rev"]}),
        Err(DatabaseError::Status(StatusCode::NOT_FOUND)) => json!({}),
        Err(error) => return Err(error),
    };
    document["written"] = httpdate::fmt_http_date(SystemTime::now()).into();
    database.call(Method::PUT, &path, Some(document)).await.map(drop)
}
