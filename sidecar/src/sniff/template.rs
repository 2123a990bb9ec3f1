//! What a changed document invalidates.

use std::str::FromStr;

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};
use ringcache_config::Settings;
use ringcache_core::Purge;

/// Clients differ in how much of an id they escape.
const SPELLINGS: [&AsciiSet; 6] = [LEAST, WHATWG, OKHTTP, GO, JAVASCRIPT, MOST];
/// A plus is among these because CouchDB reads it as a space.
const LEAST: &AsciiSet =
    &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'%').add(b'+').add(b'/').add(b'<').add(b'>').add(b'?');
const WHATWG: &AsciiSet = &LEAST.add(b'\\').add(b'`').add(b'{').add(b'}');
const OKHTTP: &AsciiSet = &WHATWG.add(b'^').add(b'|');
/// `url.PathEscape`.
const GO: &AsciiSet = &MOST.remove(b'$').remove(b'&').remove(b':').remove(b'=').remove(b'@');
/// `encodeURIComponent`.
const JAVASCRIPT: &AsciiSet = &MOST.remove(b'!').remove(b'\'').remove(b'(').remove(b')').remove(b'*');
const MOST: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// What would end a tag.
const IN_TAGS: &AsciiSet = &CONTROLS.add(b' ').add(b',');

#[derive(Clone, Debug)]
pub struct Template {
    pub fleet: String,
    pub kind: &'static str,
    pub text: String,
}

impl FromStr for Template {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let form = "write FLEET=KIND:TEMPLATE, where KIND is tag, url or prefix, like shop.web=tag:doc-{id}";
        let (fleet, rest) = text.split_once('=').ok_or(form)?;
        let (kind, text) = rest.split_once(':').ok_or(form)?;
        let kind = ["tag", "url", "prefix"].into_iter().find(|&known| known == kind).ok_or(form)?;
        let sample = text.replace("{db}", "a").replace("{id}", "a");
        if fleet.is_empty() || !fleet.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c)) {
            Err("a fleet's name is made of letters, digits, dots, hyphens and underscores")
        } else if sample.contains(['{', '}']) {
            Err("the only placeholders are {db} and {id}")
        } else if kind == "tag" && (sample.is_empty() || sample.contains([' ', '\t', ','])) {
            Err("write one tag, with no space or comma")
        } else if sample
            .split_once("://")
            .and_then(|(_, rest)| rest.split('/').next())
            .is_some_and(|host| host.contains('@'))
        {
            Err("leave the credentials out of the URL, as they are no part of an entry's key")
        } else if !Purge::new(false).add_named(kind, &sample, &(&Settings::default()).into()) {
            Err("write a whole URL, like http://couchdb:5984/{db}/{id}, or a path for every host, like /{db}/{id}")
        } else {
            Ok(Self { fleet: fleet.into(), kind, text: text.into() })
        }
    }
}

impl Template {
    /// `database` is spelled as in its URL.
    pub fn fill_in(&self, database: &str, id: &str) -> Vec<(&'static str, String)> {
        let escape = |id, set| utf8_percent_encode(id, set).to_string();
        let mut ids = match self.kind {
            "tag" => vec![escape(id, IN_TAGS)],
            _ => SPELLINGS.map(|set| escape(id, set)).into(),
        };
        // The one slash that CouchDB's URLs leave as it is.
        if let Some(name) = id.strip_prefix("_design/").filter(|_| self.kind != "tag") {
            ids.extend(SPELLINGS.map(|set| format!("_design/{}", escape(name, set))));
        }
        ids.dedup();
        let text = self.text.replace("{db}", database);
        ids.iter().map(|id| (self.kind, text.replace("{id}", id))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(template: &str, id: &str) -> Vec<String> {
        template.parse::<Template>().unwrap().fill_in("shop", id).into_iter().map(|(_, text)| text).collect()
    }

    #[test]
    fn an_id_stays_one_part_of_a_url_or_one_tag() {
        assert_eq!(filled("a=url:/{db}/{id}", "plain"), ["/shop/plain"]);
        assert_eq!(filled("a=url:/{db}/{id}", "user:a/b?"), ["/shop/user:a%2Fb%3F", "/shop/user%3Aa%2Fb%3F"]);
        assert_eq!(filled("a=url:/{id}", "_design/a"), ["/_design%2Fa", "/_design/a"]);
        assert_eq!(filled("a=url:/{id}", "a:b,c"), ["/a:b,c", "/a:b%2Cc", "/a%3Ab%2Cc"]);
        assert_eq!(filled("a=tag:{db}-{id}", "a b,{db}"), ["shop-a%20b%2C{db}"]);
    }

    #[test]
    fn a_doubtful_template_is_refused() {
        for wrong in ["tag:a", "a=key:b", "a b=tag:c", "a=tag:{rev}", "a=tag:b c", "a=url:{id}"] {
            assert!(wrong.parse::<Template>().is_err(), "{wrong}");
        }
    }
}
