//! An amount of memory.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::error::{ValueError, quoted};
use crate::scalar::{self, Decimal};
use crate::schema;

/// In the order that `Display` prefers them.
const UNITS: [(&str, u64); 8] = [
    ("Ti", 1 << 40),
    ("Gi", 1 << 30),
    ("Mi", 1 << 20),
    ("T", 1_000_000_000_000),
    ("G", 1_000_000_000),
    ("M", 1_000_000),
    ("Ki", 1 << 10),
    ("k", 1_000),
];

/// A number of bytes, written as `1048576`, `64Mi`, `64MiB`, `64MB` or `1.5 Gi`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(u64);

impl Size {
    pub const fn from_bytes(bytes: u64) -> Self {
        Self(bytes)
    }

    pub const fn bytes(self) -> u64 {
        self.0
    }
}

impl FromStr for Size {
    type Err = ValueError;

    fn from_str(text: &str) -> Result<Self, ValueError> {
        let text = text.trim();
        let refuse = |why: &str| ValueError(format!("{} {why}", quoted(text)));
        let not_a_size =
            || refuse("is not a size; write a positive number and a unit (Ki, Mi, Gi, k, M, G), as in `64Mi`");

        let (number, rest) = Decimal::split(text).ok_or_else(not_a_size)?;
        let unit = rest.trim_start();
        if unit == "m" {
            let number = text.strip_suffix(rest).unwrap_or(text);
            let meant = quoted(&format!("{number}Mi"));
            return Err(refuse(&format!("means thousandths of a byte in Kubernetes; write {meant} for mebibytes")));
        }
        let factor = match unit.strip_suffix(['B', 'b']).unwrap_or(unit) {
            "" if number.is_whole() => 1,
            "" => return Err(refuse("is not a whole number of bytes; add a unit, as in `1.5Gi`")),
            prefix => UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(prefix)).ok_or_else(not_a_size)?.1,
        };
        match number.times(factor) {
            Some(0) => Err(refuse(
                "leaves no room, and does not mean unlimited; write a size such as `64Mi` \
                 (to turn caching off, write `enabled: false`)",
            )),
            Some(bytes) => Ok(Self(bytes)),
            None => Err(refuse("is too large; write a size such as `64Mi`")),
        }
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match UNITS.iter().find(|(_, factor)| self.0 >= *factor && self.0.is_multiple_of(*factor)) {
            Some((name, factor)) => write!(f, "{}{name}", self.0 / factor),
            None => write!(f, "{}", self.0),
        }
    }
}

impl Serialize for Size {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        scalar::text(deserializer, "64Mi")?.parse().map_err(de::Error::custom)
    }
}

impl JsonSchema for Size {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Size".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        schema::size(Self(1), Self(1 << 40))
    }
}
