//! Requests to one CouchDB database.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE};
use http::{Method, Request, StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};
use hyper::body::Incoming;
use hyper_rustls::HttpsConnectorBuilder;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use serde_json::Value;
use tokio::time::timeout;

use crate::secret;

const ANSWER_TIME: Duration = Duration::from_secs(10);
pub const MAX_JSON_BYTES: usize = 1 << 20;

pub struct Database {
    pub url: String,
    /// As the URL spells it.
    pub name: String,
    secret_dir: Option<PathBuf>,
}

#[derive(Debug, thiserror::Error)]
pub enum DatabaseError {
    #[error("it answered {0}{hint}", hint = hint(*.0))]
    Status(StatusCode),
    #[error("it has gone silent")]
    Silent,
    #[error("it did not answer as CouchDB does; check that the URL names a database")]
    Garbled,
    #[error("{0}")]
    Transport(String),
}

impl Database {
    pub fn new(url: &str, secret_dir: Option<PathBuf>) -> Result<Self, String> {
        if url.contains('@') {
            return Err("--database has credentials in it; put them in the files of --database-secret-dir".into());
        }
        let url = url.trim_end_matches('/');
        let is_whole = |uri: &Uri| matches!(uri.scheme_str(), Some("http" | "https")) && !url.contains(['?', '#']);
        let uri = url.parse().ok().filter(is_whole).unwrap_or_default();
        match uri.path().rsplit('/').next().filter(|name| !name.is_empty()) {
            Some(name) => Ok(Self { url: url.into(), name: name.into(), secret_dir }),
            // It is not quoted, as a query may hold a password.
            None => Err("--database takes a database's URL with no query, like http://couchdb:5984/shop".into()),
        }
    }

    pub async fn call(&self, method: Method, rest: &str, body: Option<Value>) -> Result<Value, DatabaseError> {
        let body = Limited::new(self.open(method, rest, body, ANSWER_TIME).await?, MAX_JSON_BYTES);
        let body = timeout(ANSWER_TIME, body.collect()).await.map_err(|_| DatabaseError::Silent)?;
        serde_json::from_slice(&body.map_err(|error| transport(&*error))?.to_bytes())
            .map_err(|_| DatabaseError::Garbled)
    }

    /// Each request reads the secret and makes its own connection. They are few, and new credentials need no restart.
    pub async fn open(
        &self,
        method: Method,
        rest: &str,
        body: Option<Value>,
        patience: Duration,
    ) -> Result<Incoming, DatabaseError> {
        let dir = self.secret_dir.as_deref();
        let mut request = Request::builder().method(method).uri(format!("{}{rest}", self.url));
        // A cache may stand before the database.
        request = request.header(CACHE_CONTROL, "no-store").header(ACCEPT, "application/json");
        if let Some((user, password)) = secret::line(dir, "username").zip(secret::line(dir, "password")) {
            request = request
                .header(AUTHORIZATION, format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}"))));
        }
        if body.is_some() {
            request = request.header(CONTENT_TYPE, "application/json");
        }
        let body = Full::new(body.map_or_else(Bytes::new, |body| body.to_string().into()));
        let request = request.body(body).map_err(|error| transport(&error))?;
        let builder = Client::builder(TokioExecutor::new());
        let answer = if self.url.starts_with("https:") {
            let authority = dir.map(|dir| dir.join("ca.crt")).filter(|file| file.exists());
            let tls = ringcache_telemetry::tls_client(authority.as_deref()).map_err(|error| transport(&error))?;
            builder
                .build(HttpsConnectorBuilder::new().with_tls_config(tls).https_only().enable_http1().build())
                .request(request)
        } else {
            builder.build(HttpConnector::new()).request(request)
        };
        let answer =
            timeout(patience, answer).await.map_err(|_| DatabaseError::Silent)?.map_err(|error| transport(&error))?;
        if answer.status().is_success() { Ok(answer.into_body()) } else { Err(DatabaseError::Status(answer.status())) }
    }
}

pub fn transport(error: &(dyn Error + 'static)) -> DatabaseError {
    let causes = std::iter::successors(Some(error), |&error| error.source()).map(ToString::to_string);
    DatabaseError::Transport(causes.collect::<Vec<_>>().join(": "))
}

fn hint(status: StatusCode) -> &'static str {
    match status.as_u16() {
        401 | 403 => "; check username and password in --database-secret-dir",
        404 => "; create the database, or correct its URL",
        _ => "",
    }
}
