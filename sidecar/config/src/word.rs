//! The short texts in settings. Each kind is checked alike by the parser and by Kubernetes.

use std::borrow::Cow;
use std::ops::Deref;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::error::quoted;
use crate::{ServerUrl, scalar};

pub const HEADER: usize = 0;
pub const HOST: usize = 1;
pub const NAME: usize = 2;
pub const PATH: usize = 3;
pub const PREFIX: usize = 4;
pub const ENDPOINT: usize = 5;
pub const SERVER: usize = 6;
pub const FLEET: usize = 7;
pub const SECRET: usize = 8;

const MAX_CHARS: usize = 255;

struct Kind {
    example: &'static str,
    /// What Kubernetes checks. It must accept no more than `allows`.
    pattern: &'static str,
    allows: fn(&str) -> bool,
    expected: &'static str,
}

/// A list of hosts with optional ports.
macro_rules! hosts {
    () => {
        concat!(host!(), "(,", host!(), ")*")
    };
}

macro_rules! host {
    () => {
        r"([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:([1-5]?[0-9]{1,4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}))?"
    };
}

const KINDS: [Kind; 9] = [
    Kind {
        example: "X-Tenant",
        pattern: "^[A-Za-z0-9._-]+$",
        allows: |text| is_made_of(text, "._-"),
        expected: "a header's name; write the name alone, with no colon or value",
    },
    Kind {
        example: "shop.example.com",
        pattern: "^[A-Za-z0-9._*-]+$",
        allows: |text| is_made_of(text, "._*-"),
        expected: "a host; write it with no scheme, port or path",
    },
    Kind {
        example: "session",
        pattern: "^[!-%'-+.-:<>-~-]+$",
        allows: |text| text.chars().all(|c| c.is_ascii_graphic() && !"&,;=".contains(c)),
        expected: "a name; write one name in ASCII, with no space, value or any of & , ; =",
    },
    Kind {
        example: "/static/*",
        pattern: r"^[/*][^?#\pC\pZ\x{FFFD}-\x{FFFF}]*$",
        allows: |text| text.starts_with(['/', '*']) && is_path(text),
        expected: "a path; start it with / or *, and leave out spaces and the query",
    },
    Kind {
        example: "/products",
        pattern: r"^/[^*?#\pC\pZ\x{FFFD}-\x{FFFF}]*[*]?$",
        allows: |text| text.starts_with('/') && is_path(text) && !text.strip_suffix('*').unwrap_or(text).contains('*'),
        expected: "a path or a prefix; start it with /, leave out spaces and the query, and put a * only at the end",
    },
    Kind {
        example: "http://collector.monitoring:4318",
        pattern: r"^https?://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(/[A-Za-z0-9._~/-]*)?$",
        allows: |text| is_url(text, &["http", "https"]),
        expected: "a URL; start it with http:// or https://, and leave out credentials and the query",
    },
    Kind {
        example: "redis://valkey.ringcache-system:6379",
        pattern: concat!(
            "^((rediss?|valkeys?)://",
            hosts!(),
            "|(rediss?|valkeys?)[+]sentinel://",
            hosts!(),
            "/[A-Za-z0-9._-]+)",
            "(/[0-9]{0,4})?$"
        ),
        allows: |text| text.parse::<ServerUrl>().is_ok(),
        expected: "a server's URL; start it with redis://, rediss:// or redis+sentinel://, and leave out credentials",
    },
    Kind {
        example: "shop",
        pattern: "^[A-Za-z0-9._-]+$",
        allows: |text| is_made_of(text, "._-"),
        expected: "a fleet's name; use letters, digits, dots, hyphens and underscores",
    },
    Kind {
        example: "valkey-password",
        pattern: "^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$",
        allows: |text| is_made_of(text, ".-"),
        expected: "a Secret's name; use lower-case letters, digits, hyphens and dots",
    },
];

pub(crate) fn is_made_of(text: &str, punctuation: &str) -> bool {
    text.chars().all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

fn is_url(text: &str, schemes: &[&str]) -> bool {
    text.split_once("://").is_some_and(|(scheme, rest)| {
        schemes.contains(&scheme) && !rest.is_empty() && !rest.starts_with(['/', ':']) && is_made_of(rest, "._~/:[]-")
    })
}

fn is_path(text: &str) -> bool {
    text.chars().all(|c| c > ' ' && c != '?' && c != '#')
}

/// A text that has been checked to be of one kind.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Word<const KIND: usize>(String);

impl<const KIND: usize> Deref for Word<KIND> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl<'de, const KIND: usize> Deserialize<'de> for Word<KIND> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Kind { example, allows, expected, .. } = KINDS[KIND];
        match scalar::text(deserializer, example)? {
            // Errors reach the log and the status, where a password must not.
            text if text.contains("://") && text.contains('@') && !allows(&text) => {
                Err(de::Error::custom("a URL may hold no credentials; remove them, and put them in a Secret"))
            }
            text if text.chars().count() > MAX_CHARS => {
                Err(de::Error::custom(format!("{} is too long; use at most {MAX_CHARS} characters", quoted(&text))))
            }
            text if allows(&text) => Ok(Self(text)),
            text => Err(de::Error::custom(format!("{} is not {expected}, as in `{example}`", quoted(&text)))),
        }
    }
}

impl<const KIND: usize> JsonSchema for Word<KIND> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        format!("Word{KIND}").into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let Kind { example, pattern, expected, .. } = KINDS[KIND];
        let rule = format!("self.matches(r\"{pattern}\")");
        let message = format!("not {expected}, as in {example}");
        json_schema!({"type": "string", "maxLength": MAX_CHARS, "x-kubernetes-validations": [{"rule": rule, "message": message}]})
    }
}
