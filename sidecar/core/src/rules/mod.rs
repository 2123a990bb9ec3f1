//! The settings and rules, made ready to be applied to requests.

mod conditions;
mod pattern;
mod terms;

use std::borrow::Cow;

use http::header::{COOKIE, HeaderMap, HeaderName, HeaderValue};
use percent_encoding::percent_decode;
use ringcache_config::{Rule, Settings};
use smallvec::SmallVec;

use self::conditions::{Conditions, Place, cookies, name_of};
use self::pattern::Pattern;
pub(crate) use self::terms::Terms;
use self::terms::{Overrides, fingerprint};
use crate::key::Key;
use crate::protocol::fields::split_once;
use crate::{Reason, Request};

#[derive(Debug)]
pub struct Rules {
    enabled: bool,
    base: Terms,
    rules: Vec<Compiled>,
}

#[derive(Debug)]
struct Compiled {
    rule: Rule,
    conditions: Conditions,
    /// Stands for the conditions of a bypass; zero for other rules.
    guard: u64,
    no_store_header: Option<HeaderName>,
    drop_query: Vec<Pattern>,
    key_headers: Vec<HeaderName>,
    keep_cookies: Option<Vec<Pattern>>,
}

/// The rules that apply to one request, in order.
pub(crate) struct Matched<'a> {
    all: &'a Rules,
    rules: SmallVec<[&'a Compiled; 4]>,
    in_doubt: bool,
    /// Stands for the bypasses that cover the URL but not this request. An entry stored before one of them was added may
    /// have been fetched for a client that it now keeps out.
    guards: u64,
}

/// What a write invalidates by rule.
#[derive(Default)]
pub(crate) struct Related {
    pub paths: Vec<Vec<u8>>,
    pub prefixes: Vec<Vec<u8>>,
    pub tags: Vec<Vec<u8>>,
}

impl From<&Settings> for Rules {
    fn from(settings: &Settings) -> Self {
        let compile = |rule: &Rule| {
            let key = rule.key.clone().unwrap_or_default();
            Compiled {
                rule: rule.clone(),
                conditions: Conditions::from(rule),
                guard: if rule.bypass == Some(true) { fingerprint(format!("{:?}", rule.conditions)) } else { 0 },
                no_store_header: rule.no_store_header.as_ref().and_then(|name| name.parse().ok()),
                drop_query: key.drop_query.iter().map(|name| Pattern::new(name)).collect(),
                key_headers: key.headers.iter().filter_map(|name| name.parse().ok()).collect(),
                keep_cookies: key.cookies.map(|names| names.iter().map(|name| Pattern::new(name)).collect()),
            }
        };
        Self {
            enabled: settings.enabled,
            base: Terms::new(settings),
            rules: settings.rules.iter().map(compile).collect(),
        }
    }
}

impl Rules {
    /// Without `headers`, conditions on cookies and headers count as met. Without `host`, so do those on the host.
    pub(crate) fn matching(&self, host: Option<&[u8]>, target: &[u8], headers: Option<&HeaderMap>) -> Matched<'_> {
        let mut matched = Matched { all: self, rules: SmallVec::new(), in_doubt: false, guards: 0 };
        if !self.rules.is_empty() {
            let place = Place::new(host, target);
            for rule in self.rules.iter().filter(|rule| rule.conditions.may_cover(&place)) {
                if headers.is_none_or(|headers| rule.conditions.hold_for(headers)) {
                    matched.rules.push(rule);
                } else {
                    matched.guards = matched.guards.wrapping_add(rule.guard);
                }
            }
            matched.in_doubt = matched.rules.iter().any(|rule| rule.conditions.is_in_doubt(&place));
        }
        matched
    }

    /// Whether some rule may give this request's URL another query than a client sent.
    pub fn may_rewrite_query(&self, request: &Request) -> bool {
        self.matching(None, request.key_target(), None).rules.iter().any(|rule| rule.rewrites_queries())
    }

    /// Every form in which `target` may be a key: as it is, and as clients with no and with all cookies and headers
    /// have it rewritten. `None` if rules for only some clients or hosts could combine into other forms.
    pub(crate) fn key_forms(&self, host: Option<&[u8]>, target: &[u8]) -> Option<Vec<Vec<u8>>> {
        let rewriters = self.matching(host, target, None).rules.into_iter().filter(|rule| rule.rewrites_queries());
        let conditions: Vec<_> = rewriters.filter_map(|rule| rule.rule.conditions.as_ref()).collect();
        let by_client = conditions.iter().filter(|given| given.cookie.is_some() || given.header.is_some()).count();
        let by_unknown_host = host.is_none() && conditions.iter().any(|given| given.host.is_some());
        if target.contains(&b'?') && (by_client > 1 || by_unknown_host) {
            return None;
        }
        let rewritten = [Some(&HeaderMap::new()), None]
            .map(|headers| self.matching(host, target, headers).target(target).into_owned());
        let mut forms = vec![target.to_vec()];
        forms.extend(rewritten);
        forms.sort_unstable();
        forms.dedup();
        Some(forms)
    }
}

impl Compiled {
    fn rewrites_queries(&self) -> bool {
        !self.drop_query.is_empty() || self.rule.key.as_ref().is_some_and(|key| key.sort_query.is_some())
    }
}

impl Matched<'_> {
    pub(crate) fn terms(&self) -> Terms {
        let mut terms = self.all.base.clone();
        self.rules.iter().for_each(|rule| terms.apply(&rule.rule, rule.no_store_header.as_ref()));
        terms
    }

    pub(crate) fn bypass(&self, terms: &Terms) -> Option<Reason> {
        let reasons = [
            (!self.all.enabled, Reason::Disabled),
            (terms.bypass, Reason::Rule),
            (self.in_doubt, Reason::AmbiguousPath),
        ];
        reasons.into_iter().find_map(|(applies, reason)| applies.then_some(reason))
    }

    /// The path and query as the key has them.
    pub(crate) fn target<'t>(&self, target: &'t [u8]) -> Cow<'t, [u8]> {
        let sort = self.rules.iter().rev().find_map(|rule| rule.rule.key.as_ref()?.sort_query) == Some(true);
        let drops = || self.rules.iter().flat_map(|rule| &rule.drop_query);
        if !sort && drops().next().is_none() {
            return target.into();
        }
        let (path, Some(query)) = split_once(target, b'?') else { return target.into() };
        let decoded = |pair| Cow::from(percent_decode(name_of(pair)));
        let mut pairs: Vec<_> = query.split(|&byte| byte == b'&').collect();
        pairs.retain(|pair| !pair.is_empty() && !drops().any(|name| name.matches(&decoded(pair))));
        if sort {
            // Stable, and blind to indexes in brackets, since the order of a list's members matters.
            pairs.sort_by_cached_key(|pair| split_once(&decoded(pair), b'[').0.to_vec());
        }
        if pairs.is_empty() { path.into() } else { [path, &pairs.join(&b'&')].join(&b'?').into() }
    }

    /// Adds what the rules make part of the key, and gives the `Cookie` field as the app is to have it, if they say.
    pub(crate) fn extend_key(&self, key: &mut Key, headers: &HeaderMap, terms: &Terms) -> Option<Vec<u8>> {
        if self.rules.is_empty() && self.guards == 0 {
            return None;
        }
        if terms.overrides != Overrides::default() || self.guards != 0 {
            key.add_context(":rules", format!("{:x}", fingerprint((&terms.overrides, self.guards))).as_bytes());
        }
        for name in self.rules.iter().flat_map(|rule| &rule.key_headers) {
            // Also when it is absent, so that an entry from before the rule is not taken for that case.
            key.add_context(":header", name.as_ref());
            headers.get_all(name).iter().for_each(|value| key.add_context(name.as_str(), value.as_bytes()));
        }
        let lists = || self.rules.iter().filter_map(|rule| rule.keep_cookies.as_ref());
        lists().next()?;
        let mut kept: Vec<_> =
            cookies(headers).filter(|cookie| lists().flatten().any(|name| name.matches(name_of(cookie)))).collect();
        kept.sort_by_key(|cookie| name_of(cookie));
        let kept = kept.join(&b"; "[..]);
        key.add_context(":cookies", &kept);
        Some(kept)
    }

    pub(crate) fn related(&self, target: &[u8]) -> Related {
        let (mut related, place) = (Related::default(), Place::new(None, target));
        for Compiled { rule, conditions, .. } in &self.rules {
            let Some(writes) = &rule.writes else { continue };
            // Keys hold paths as they were sent, and the app's tags hold what it read, so every form is tried.
            let readings =
                [place.raw_path, &place.path].into_iter().chain(place.other_readings.iter().map(Vec::as_slice));
            let mut forms: Vec<_> = readings.filter_map(|path| conditions.path.as_ref()?.captures(path)).collect();
            forms.dedup();
            if forms.is_empty() {
                forms.push(Vec::new());
            }
            for captures in forms {
                for path in &writes.invalidate_paths {
                    match path.strip_suffix('*') {
                        Some(prefix) => related.prefixes.push(fill_in(prefix, &captures)),
                        None => related.paths.push(fill_in(path, &captures)),
                    }
                }
                related.tags.extend(writes.invalidate_tags.iter().map(|tag| fill_in(tag, &captures)));
            }
        }
        related
    }
}

pub(crate) fn count_cookies(headers: &HeaderMap) -> usize {
    cookies(headers).count()
}

pub(crate) fn set_cookies(headers: &mut HeaderMap, cookies: &[u8]) {
    match HeaderValue::from_bytes(cookies) {
        Ok(cookies) if !cookies.is_empty() => headers.insert(COOKIE, cookies),
        _ => headers.remove(COOKIE),
    };
}

/// Replaces `$1` to `$9`. A `$` with no such capture stands for itself.
fn fill_in(template: &str, captures: &[&[u8]]) -> Vec<u8> {
    let mut parts = template.as_bytes().split(|&byte| byte == b'$');
    let mut text = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let capture = part.split_first().filter(|(digit, _)| (b'1'..=b'9').contains(digit));
        match capture.and_then(|(digit, rest)| Some((captures.get(usize::from(digit - b'1'))?, rest))) {
            Some((capture, rest)) => text.extend([capture, rest].concat()),
            None => text.extend([b"$", part].concat()),
        }
    }
    text
}
