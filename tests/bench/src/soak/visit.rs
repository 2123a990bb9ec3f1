//! One request, and the judgement of its answer.

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use fastrand::Rng;
use http::{Method, Response, StatusCode, response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use ringcache_harness::PATIENCE;
use tokio::time::{sleep, timeout};

use super::app::pieces;
use super::ledger::{Failure, Ledger};
use super::site::{Kind, Page, Stamp, any_size};
use super::{number, text};
use crate::app::noise;
use crate::formula;
use crate::wire::{Body, Wire, streamed};

#[derive(Debug)]
enum Ask {
    Get,
    Head,
    Range(Range<usize>),
    Write { size: usize, chunked: bool },
}

#[derive(Debug)]
enum Manner {
    Prompt,
    /// Pauses before each of the body's first few pieces.
    Slow(Duration),
    /// Leaves after this long, or after the first piece of the body.
    Vanishing(Duration),
}

enum End {
    Complete,
    Left,
    /// A 502 or 503.
    Refused(String),
    /// A transport error, and whether the answer so far gives a cause.
    Broken {
        error: hyper::Error,
        explained: bool,
    },
}

#[derive(Debug)]
pub struct Visit {
    id: u64,
    page: Page,
    flavour: u64,
    ask: Ask,
    manner: Manner,
}

impl Visit {
    pub fn any(rng: &mut Rng) -> Self {
        let page = Page::any(rng);
        let ask = match rng.u8(..20) {
            0 | 1 => Ask::Head,
            2..5 if page.size > 0 => {
                let start = rng.usize(..page.size);
                Ask::Range(start..rng.usize(start..page.size) + 1)
            }
            5 => Ask::Write { size: any_size(rng), chunked: rng.bool() },
            _ => Ask::Get,
        };
        let manner = match rng.u8(..20) {
            0 => Manner::Slow(Duration::from_millis(rng.u64(10..400))),
            1 => Manner::Vanishing(Duration::from_millis(rng.u64(..50))),
            _ => Manner::Prompt,
        };
        Self { id: rng.u64(..), page, flavour: rng.u64(..3), ask, manner }
    }

    /// Records the outcome, and returns whether the connection can be used again.
    pub async fn pay(self, wire: &Wire, ledger: &Ledger) -> bool {
        let held = match self.ask {
            Ask::Write { size, .. } if wire.protocol.is_h2() => size.min(formula::HTTP2_UPLOADS),
            Ask::Write { size, .. } => size.min(formula::SLOW_TRANSFER),
            _ => self.page.size.min(formula::SLOW_TRANSFER),
        };
        let _allowance = ledger.allow(formula::REQUEST + held);
        let start = Instant::now();
        let end = match self.manner {
            Manner::Vanishing(after) => timeout(after, self.exchange(wire, ledger)).await.or(Ok(Ok(End::Left))),
            _ => timeout(PATIENCE, self.exchange(wire, ledger)).await,
        };
        let app_failed = ledger.app_failed_since(self.page.number, start);
        let fail = |failure, what: String| ledger.fail(failure, format!("{what}: {:?} {self:?}", wire.protocol));
        match end {
            Ok(Ok(End::Complete)) => {
                ledger.count("answers: complete and right");
                return true;
            }
            Ok(Ok(End::Left)) => {
                ledger.count("clients: vanished");
                // Half of them cancel only their stream.
                return wire.protocol.is_h2() && self.id.is_multiple_of(2);
            }
            Ok(Ok(End::Refused(_))) if app_failed => ledger.count("answers: 502 or 503, with a cause"),
            Ok(Ok(End::Refused(status))) => fail(Failure::Unexplained, status),
            Ok(Ok(End::Broken { explained, .. })) if explained || app_failed => {
                ledger.count("answers: aborted, with a cause");
            }
            Ok(Ok(End::Broken { error, .. })) => fail(Failure::Unexplained, format!("{error:?}")),
            Ok(Err(error)) => fail(Failure::Wrong, format!("{error:#}")),
            Err(_) => fail(Failure::Hang, format!("no end after {PATIENCE:?}")),
        }
        false
    }

    /// An error is a wrong answer.
    async fn exchange(&self, wire: &Wire, ledger: &Ledger) -> Result<End> {
        let floor = ledger.history(self.page.number).floor;
        let (head, mut body) = match self.send(wire).await? {
            Ok(response) => response.into_parts(),
            Err(error) => return Ok(End::Broken { error, explained: false }),
        };
        let status = format!("{} ({})", head.status, text(&head.headers, "cache-status"));
        if [502, 503].contains(&head.status.as_u16()) {
            return Ok(End::Refused(status));
        }
        let (expected, version) = self.expectation(&head, floor, ledger).context(status.clone())?;

        let (mut rest, mut pauses) = (&expected[..], 0..5);
        while let Some(frame) = body.frame().await {
            let data = match frame {
                Ok(frame) => frame.into_data().unwrap_or_default(),
                Err(error) => {
                    // A reader that has fallen behind a shared body cannot be resumed once the page has changed.
                    let edited = self.page.kind != Kind::Private && ledger.history(self.page.number).version > version;
                    return Ok(End::Broken { error, explained: edited || text(&head.headers, "x-cut") == "1" });
                }
            };
            let at = expected.len() - rest.len();
            rest = rest.strip_prefix(&data[..]).with_context(|| format!("{status}: wrong bytes after {at}"))?;
            match self.manner {
                Manner::Slow(pause) if pauses.next().is_some() => sleep(pause).await,
                Manner::Vanishing(_) if !rest.is_empty() => return Ok(End::Left),
                _ => {}
            }
        }
        ensure!(rest.is_empty(), "{status}: the body ended cleanly {} bytes short", rest.len());
        for (parameter, event) in [("; hit", "answers: hits"), ("; collapsed", "answers: to followers")] {
            if status.contains(parameter) {
                ledger.count(event);
            }
        }
        Ok(End::Complete)
    }

    async fn send(&self, wire: &Wire) -> Result<hyper::Result<Response<Incoming>>> {
        let start = |method| {
            wire.request(method, &self.page.path()).header("x-request", self.id).header("x-flavour", self.flavour)
        };
        let request = match &self.ask {
            Ask::Get => start(Method::GET).body(Body::default()),
            Ask::Head => start(Method::HEAD).body(Body::default()),
            Ask::Range(part) => start(Method::GET)
                .header("range", format!("bytes={}-{}", part.start, part.end - 1))
                .body(Body::default()),
            Ask::Write { size, chunked } => {
                let head = start(Method::PUT).header("x-size", *size);
                let head = if *chunked { head } else { head.header("content-length", *size) };
                head.body(streamed(pieces(noise(self.id, *size), &mut Rng::with_seed(self.id))))
            }
        };
        Ok(wire.send(request?).await)
    }

    /// Checks the head, and returns the body that must follow and the page's version.
    fn expectation(&self, head: &response::Parts, floor: u64, ledger: &Ledger) -> Result<(Bytes, u64)> {
        if let Ask::Write { .. } = self.ask {
            ensure!(head.status == StatusCode::OK, "the app sends no such status");
            let version = number(&head.headers, "x-version")?;
            ledger.confirm(self.page.number, version);
            ledger.count("answers: to uploads");
            return Ok((self.id.to_string().into(), version));
        }
        let stamp: Stamp = serde_json::from_str(text(&head.headers, "x-stamp")).context("no stamp")?;
        ensure!(stamp == self.page.stamp(stamp.version, self.flavour, self.id), "another's answer, {stamp:?}");
        ensure!(stamp.version >= floor, "version {} after {floor} was written or purged", stamp.version);
        ensure!(text(&head.headers, "etag") == stamp.etag(), "another answer's ETag");

        let body = match (&self.ask, head.status) {
            (Ask::Range(part), StatusCode::PARTIAL_CONTENT) => {
                let sent = text(&head.headers, "content-range");
                let span = format!("bytes {}-{}/", part.start, part.end - 1);
                let total = sent.strip_prefix(&span).unwrap_or_default();
                ensure!(total == "*" || total == self.page.size.to_string(), "the range is {sent}");
                ledger.count("answers: ranges");
                stamp.body().slice(part.clone())
            }
            (_, StatusCode::OK) => stamp.body(),
            _ => bail!("the app sends no such status"),
        };
        let length = number(&head.headers, "content-length").ok();
        ensure!(length.is_none_or(|length| length == body.len() as u64), "the length is {length:?}");
        Ok((if let Ask::Head = self.ask { Bytes::new() } else { body }, stamp.version))
    }
}
