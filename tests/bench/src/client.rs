//! A browser-like HTTP/1.1 client that checks every answer against the object asked for.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http::{Request, Response, StatusCode};
use http_body_util::{BodyExt, Empty};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::app::Object;

pub const ANSWER_LIMIT: Duration = Duration::from_secs(60);

pub const HOST: &str = "shop.example";

pub const BROWSER_HEADERS: &[(&str, &str)] = &[
    ("Host", HOST),
    ("User-Agent", "Mozilla/5.0 (X11; Linux x86_64; rv:133.0) Gecko/20100101 Firefox/133.0"),
    ("Accept", "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"),
    ("Accept-Language", "en-US,en;q=0.5"),
    ("Accept-Encoding", "gzip, deflate, br, zstd"),
    ("Referer", "https://shop.example/products"),
    ("Sec-Fetch-Dest", "document"),
    ("Sec-Fetch-Mode", "navigate"),
    ("Sec-Fetch-Site", "same-origin"),
];

/// How `Cache-Status` says that a request was answered.
#[derive(Clone, Copy, PartialEq)]
pub enum Outcome {
    Hit,
    Follower,
    Forwarded,
}

/// One kept-alive connection.
pub struct Client(SendRequest<Empty<Bytes>>);

impl Client {
    pub async fn connect(addr: SocketAddr) -> Result<Self> {
        let stream = TcpStream::connect(addr).await.with_context(|| format!("cannot connect to {addr}"))?;
        stream.set_nodelay(true)?;
        let (sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        tokio::spawn(connection);
        Ok(Self(sender))
    }

    /// Fails unless the answer is a 200 with exactly the object's body.
    pub async fn get(&mut self, object: &Object) -> Result<Outcome> {
        let answer = async {
            let (head, mut body) = self.head_of(object).await?.into_parts();
            let mut expected = &object.body()[..];
            while let Some(frame) = timeout(ANSWER_LIMIT, body.frame()).await? {
                let data = frame?.into_data().unwrap_or_default();
                expected = expected.strip_prefix(&data[..]).context("the body is wrong")?;
            }
            ensure!(expected.is_empty(), "the body is {} bytes short", expected.len());
            let status = head.headers.get("cache-status").and_then(|value| value.to_str().ok()).unwrap_or_default();
            let outcome = status.split(';').find_map(|parameter| match parameter.trim() {
                "hit" => Some(Outcome::Hit),
                "collapsed" => Some(Outcome::Follower),
                _ => None,
            });
            Ok(outcome.unwrap_or(Outcome::Forwarded))
        };
        answer.await.with_context(|| format!("GET {}", object.target()))
    }

    /// Returns once the head of a 200 has arrived. The socket is read no further until the body is.
    pub async fn head_of(&mut self, object: &Object) -> Result<Response<Incoming>> {
        let request = BROWSER_HEADERS
            .iter()
            .fold(Request::get(object.target()), |request, (name, value)| request.header(*name, *value))
            .body(Empty::new())?;
        self.0.ready().await?;
        let response = timeout(ANSWER_LIMIT, self.0.send_request(request)).await??;
        ensure!(response.status() == StatusCode::OK, "the answer is {}", response.status());
        Ok(response)
    }
}
