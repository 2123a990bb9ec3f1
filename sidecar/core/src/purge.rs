//! What a purge or a write is to remove.

use std::sync::Arc;

use http::header::{CONTENT_LOCATION, HeaderMap, LOCATION};
use percent_encoding::{CONTROLS, percent_encode};

use crate::flight::Flight;
use crate::key::{MAX_KEY_BYTES, split_key};
use crate::protocol::fields::split_once;
use crate::protocol::url::{resolve, split_absolute};
use crate::{Fetch, Request, Rules};

/// A set of entries and fetches, for [`Cache::purge`](crate::Cache::purge).
#[derive(Clone, Debug, Default)]
pub struct Purge {
    pub(crate) targets: Vec<Target>,
    /// Whether entries are only marked stale.
    pub(crate) soft: bool,
    /// The write-through that causes this purge, and must survive it.
    pub(crate) spare: Option<Arc<Flight>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Target {
    Url {
        host: Vec<u8>,
        target: Vec<u8>,
    },
    /// Every URL that has this path and a query.
    Queries {
        host: Vec<u8>,
        path: Vec<u8>,
    },
    Tag(Vec<u8>),
    /// What no index can find.
    Search(Search),
}

#[derive(Clone, Debug)]
pub(crate) struct Search {
    /// `None` stands for every host.
    pub host: Option<Vec<u8>>,
    pub start: Vec<u8>,
    /// Whether `start` must be the whole target.
    pub exact: bool,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("write a whole URL, like https://example.com/a, or a path for every host, like /a")]
pub struct NotAUrl;

impl Purge {
    /// A soft purge marks entries stale, so that they can still be validated or cover an error.
    pub fn new(soft: bool) -> Self {
        Self { soft, ..Self::default() }
    }

    pub fn everything() -> Self {
        let mut purge = Self::default();
        purge.add_everything();
        purge
    }

    pub fn add_url(&mut self, url: &str, rules: &Rules) -> Result<(), NotAUrl> {
        let (host, target) = parse(url)?;
        self.add_key_forms(host.as_deref(), &target, rules);
        Ok(())
    }

    pub fn add_prefix(&mut self, prefix: &str) -> Result<(), NotAUrl> {
        let (host, start) = parse(prefix)?;
        self.targets
            .extend(spellings(start).map(|start| Target::Search(Search { host: host.clone(), start, exact: false })));
        Ok(())
    }

    pub fn add_tag(&mut self, tag: &str) {
        self.targets.push(Target::Tag(tag.into()));
    }

    pub fn add_everything(&mut self) {
        self.targets.push(Target::Search(Search { host: None, start: Vec::new(), exact: false }));
    }

    /// Adds a target as [`Self::named_targets`] gives it. Returns false if it is not understood.
    pub fn add_named(&mut self, kind: &str, text: &str, rules: &Rules) -> bool {
        match kind {
            "url" => return self.add_url(text, rules).is_ok(),
            "prefix" => return self.add_prefix(text).is_ok(),
            "queries" => {
                let Ok((Some(host), path)) = parse(text) else { return false };
                self.targets.extend(spellings(path).map(|path| Target::Queries { host: host.clone(), path }));
            }
            "tag" => self.add_tag(text),
            "all" => self.add_everything(),
            _ => return false,
        }
        true
    }

    /// Each target as a kind and a text, for other pods.
    pub fn named_targets(&self) -> Vec<(&'static str, String)> {
        let url = |host: &[u8], target: &[u8]| {
            let scheme: &[u8] = if host.is_empty() { b"" } else { b"http://" };
            // No key has any other target, and other pods would take it for a mistake.
            String::from_utf8([scheme, host, target].concat())
                .ok()
                .filter(|url| target.starts_with(b"/") && parse(url).is_ok())
        };
        let name = |target: &Target| match target {
            Target::Url { host, target } => Some(("url", url(host, target)?)),
            Target::Queries { host, path } if host.is_empty() => Some(("prefix", url(host, path)? + "?")),
            Target::Queries { host, path } => Some(("queries", url(host, path)?)),
            Target::Tag(tag) => Some(("tag", String::from_utf8(tag.clone()).ok()?)),
            Target::Search(Search { host: None, start, .. }) if start.is_empty() => Some(("all", "1".into())),
            Target::Search(Search { host, start, exact }) => {
                Some((if *exact { "url" } else { "prefix" }, url(host.as_deref().unwrap_or_default(), start)?))
            }
        };
        let mut named: Vec<_> = self.targets.iter().filter_map(name).collect();
        // Clients choose these, and nothing so long is ever stored.
        named.retain(|(_, text)| text.len() <= MAX_KEY_BYTES + "http://".len());
        named.sort_unstable();
        named.dedup();
        named
    }

    pub fn is_soft(&self) -> bool {
        self.soft
    }

    pub fn is_empty(&self) -> bool {
        self.targets.is_empty()
    }

    /// The URL of a request, in every context and variant.
    pub fn of_url(request: &Request) -> Self {
        let (host, target) = split_key(request.key.bytes());
        Self { targets: vec![Target::Url { host: host.into(), target: target.into() }], ..Self::default() }
    }

    /// What a write makes out of date (RFC 9111 4.4), and what the rules add. `response` has the app's fields, if it
    /// answered, and `own` is the write's own fetch, if its answer is to be stored.
    pub fn after_write(request: &Request, response: Option<&HeaderMap>, own: Option<&Fetch>, rules: &Rules) -> Self {
        let mut purge = Self { spare: own.map(Fetch::flight), ..Self::of_url(request) };
        let (host, sent) = (split_key(request.key.bytes()).0, request.target());
        let named =
            response.into_iter().flat_map(|fields| [LOCATION, CONTENT_LOCATION].map(|name| fields.get(name))).flatten();
        for target in named.filter_map(|reference| resolve(host, sent, reference.as_bytes())).chain([sent.to_vec()]) {
            purge.add_key_forms(Some(host), &target, rules);
        }
        let related = rules.matching(Some(host), sent, Some(&request.headers)).related(sent);
        for path in related.paths.into_iter().flat_map(spellings) {
            purge.targets.push(Target::Url { host: host.into(), target: path.clone() });
            purge.targets.push(Target::Queries { host: host.into(), path });
        }
        let prefixes = related.prefixes.into_iter().flat_map(spellings);
        purge
            .targets
            .extend(prefixes.map(|start| Target::Search(Search { host: Some(host.into()), start, exact: false })));
        purge.targets.extend(related.tags.into_iter().map(Target::Tag));
        purge
    }

    /// Whether it takes a time that does not depend on how much the cache holds.
    pub fn is_quick(&self) -> bool {
        self.targets.len() <= 64 && self.targets.iter().all(|target| matches!(target, Target::Url { .. }))
    }

    fn add_key_forms(&mut self, host: Option<&[u8]>, target: &[u8], rules: &Rules) {
        let forms = rules.key_forms(host, target).unwrap_or_else(|| {
            // The query's form is unknown, so the path goes with every query and with none.
            let path = split_once(target, b'?').0;
            let search = |start| Target::Search(Search { host: host.map(Vec::from), start, exact: false });
            self.targets.extend(spellings([path, b"?"].concat()).map(search));
            vec![path.to_vec()]
        });
        self.targets.extend(forms.into_iter().flat_map(spellings).map(|target| match host {
            Some(host) => Target::Url { host: host.into(), target },
            None => Target::Search(Search { host: None, start: target, exact: true }),
        }));
    }
}

impl Search {
    pub(crate) fn finds(&self, key: &[u8]) -> bool {
        let (host, target) = split_key(key);
        self.host.as_ref().is_none_or(|wanted| wanted == host)
            && if self.exact { target == self.start } else { target.starts_with(&self.start) }
    }
}

fn parse(url: &str) -> Result<(Option<Vec<u8>>, Vec<u8>), NotAUrl> {
    match split_absolute(url.as_bytes()) {
        _ if url.contains(char::is_control) => Err(NotAUrl),
        Some((host, target)) => Ok((Some(host), target)),
        None if url.starts_with('/') => Ok((None, url.split('#').next().unwrap_or_default().into())),
        None => Err(NotAUrl),
    }
}

/// People write `/café`, and clients send `/caf%C3%A9`.
fn spellings(target: Vec<u8>) -> impl Iterator<Item = Vec<u8>> {
    const ESCAPED: &percent_encoding::AsciiSet = &CONTROLS.add(b' ');
    let escaped = percent_encode(&target, ESCAPED).to_string().into_bytes();
    (escaped != target).then_some(escaped).into_iter().chain([target])
}
