//! A length of time.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::error::{ValueError, quoted};
use crate::scalar::{self, Decimal};
use crate::schema;

const DAY_MILLIS: u64 = 86_400_000;
const UNITS: [(&str, u64); 5] = [("d", DAY_MILLIS), ("h", 3_600_000), ("m", 60_000), ("s", 1_000), ("ms", 1)];
/// Small enough that adding a period to a clock reading cannot overflow.
const MAX_DAYS: u64 = 3650;

/// A length of time, written as `250ms`, `30s`, `1.5h` or `1h30m`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Period {
    millis: u64,
}

impl Period {
    pub const fn from_secs(seconds: u64) -> Self {
        Self { millis: seconds.saturating_mul(1_000) }
    }

    pub(crate) const fn from_millis(millis: u64) -> Self {
        Self { millis }
    }

    pub const fn get(self) -> Duration {
        Duration::from_millis(self.millis)
    }
}

impl FromStr for Period {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let text = text.trim();
        let refuse = |why: &str| ValueError(format!("{} {why}", quoted(text)));
        let zero = || refuse("is no time at all; write a duration such as `30s`, or remove the key for its default");

        if let Some((number, "")) = Decimal::split(text) {
            return Err(match number.times(1_000) {
                Some(0) => zero(),
                _ => refuse(&format!("has no unit; write {} for seconds", quoted(&format!("{text}s")))),
            });
        }
        match sum_of_terms(text) {
            None => Err(refuse(
                "is not a duration; write a positive number and a unit (ms, s, m, h, d), as in `30s` or `1h30m`, \
                 or remove the key for its default",
            )),
            Some(0) => Err(zero()),
            Some(millis) if millis > MAX_DAYS * DAY_MILLIS => {
                Err(refuse(&format!("is too long; write at most `{MAX_DAYS}d`")))
            }
            Some(millis) => Ok(Self { millis }),
        }
    }
}

/// Adds up terms such as `1h` and `30m`, in milliseconds.
fn sum_of_terms(mut text: &str) -> Option<u64> {
    let mut millis = 0u64;
    while !text.is_empty() {
        let (number, rest) = Decimal::split(text)?;
        let (unit, rest) = rest.split_at(rest.find(|c: char| c.is_ascii_digit()).unwrap_or(rest.len()));
        let (_, factor) = UNITS.iter().find(|(name, _)| *name == unit.trim())?;
        millis = millis.saturating_add(number.times(*factor).unwrap_or(u64::MAX));
        text = rest;
    }
    Some(millis)
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match UNITS.iter().find(|(_, factor)| self.millis >= *factor && self.millis.is_multiple_of(*factor)) {
            Some((name, factor)) => write!(f, "{}{name}", self.millis / factor),
            None => f.write_str("0s"),
        }
    }
}

impl Serialize for Period {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Period {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar::text(deserializer, "30s")?.parse().map_err(de::Error::custom)
    }
}

impl JsonSchema for Period {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Period".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        schema::period()
    }
}
