//! Reads single values from their text, so that quoting one never changes its meaning.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{self, Deserialize, Deserializer, Visitor};

use crate::error::quoted;

/// Reads a string, number or boolean as trimmed text. `example` is a good value, for messages.
pub(crate) fn text<'de, D: Deserializer<'de>>(deserializer: D, example: &'static str) -> Result<String, D::Error> {
    deserializer.deserialize_any(Text { example })
}

pub(crate) fn switch<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    let text = text(deserializer, "true")?;
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" => Ok(true),
        "false" | "no" | "off" => Ok(false),
        _ => Err(de::Error::custom(format!("{} is neither true nor false; write `true` or `false`", quoted(&text)))),
    }
}

pub(crate) fn optional_switch<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<bool>, D::Error> {
    switch(deserializer).map(Some)
}

/// Unlike `Option`'s own reading, this refuses a key that has no value.
pub(crate) fn optional<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// Reads a struct from keys only. Null is refused: an empty `match:` would otherwise widen its rule to every request.
pub(crate) fn optional_keys<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    struct Keys<T>(PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Keys<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("keys with values; write `{key: value}`, or indent each `key: value` under it with no `- `")
        }

        fn visit_unit<E: de::Error>(self) -> Result<T, E> {
            Err(E::custom("nothing is under this key; indent its keys further than it, or remove it"))
        }

        fn visit_map<A: de::MapAccess<'de>>(self, keys: A) -> Result<T, A::Error> {
            T::deserialize(de::value::MapAccessDeserializer::new(keys))
        }
    }

    deserializer.deserialize_any(Keys(PhantomData)).map(Some)
}

/// Reads a list of at most `MAX` items. Null is refused, since a key with nothing under it is a slip.
pub(crate) fn list<'de, D: Deserializer<'de>, T: Deserialize<'de>, const MAX: usize>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    struct Items<T, const MAX: usize>(Vec<T>);

    impl<'de, T: Deserialize<'de>, const MAX: usize> Visitor<'de> for Items<T, MAX> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a list; write `[a, b]`, or start each item's line with `- `")
        }

        fn visit_seq<A: de::SeqAccess<'de>>(mut self, mut items: A) -> Result<Vec<T>, A::Error> {
            while let Some(item) = items.next_element()? {
                if self.0.len() == MAX {
                    return Err(de::Error::custom(format!("the list is too long; use at most {MAX} items")));
                }
                self.0.push(item);
            }
            Ok(self.0)
        }
    }

    deserializer.deserialize_seq(Items::<T, MAX>(Vec::new()))
}

pub(crate) fn optional_list<'de, D: Deserializer<'de>, T: Deserialize<'de>, const MAX: usize>(
    deserializer: D,
) -> Result<Option<Vec<T>>, D::Error> {
    list::<_, _, MAX>(deserializer).map(Some)
}

/// Reads a whole number from 1 to `MAX`.
pub(crate) fn count<'de, D: Deserializer<'de>, const MAX: u32>(deserializer: D) -> Result<u32, D::Error> {
    let text = text(deserializer, "1000")?;
    let cause = match text.parse::<i128>() {
        Ok(0) => "is not allowed, and does not mean unlimited",
        Ok(..0) => "is negative",
        Ok(count) => match u32::try_from(count) {
            Ok(count) if count <= MAX => return Ok(count),
            _ => "is too large",
        },
        Err(_) => "is not a whole number in plain digits",
    };
    let fix = format!("write a number from 1 to {MAX}, or remove the key for its default");
    Err(de::Error::custom(format!("{} {cause}; {fix}", quoted(&text))))
}

/// Reads one of several names, whatever its case and hyphens.
pub(crate) fn choice<'de, D: Deserializer<'de>, T: Copy>(
    deserializer: D,
    choices: &[(&'static str, T)],
) -> Result<T, D::Error> {
    let text = text(deserializer, choices.first().map_or("", |(name, _)| name))?;
    let bare = text.replace(['-', '_', ' '], "");
    choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&bare)).map(|(_, value)| *value).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| format!("`{name}`")).collect();
        de::Error::custom(format!("{} is not a choice; write {}", quoted(&text), names.join(" or ")))
    })
}

/// A number such as `64` or `1.5`, kept exact.
pub(crate) struct Decimal {
    digits: u128,
    divisor: u128,
}

impl Decimal {
    /// Splits the number off the start of `text`. A number too large to hold saturates.
    pub(crate) fn split(text: &str) -> Option<(Self, &str)> {
        let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
        let (number, rest) = text.split_at(end);
        let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
        if whole.is_empty() || fraction.is_empty() || fraction.contains('.') {
            return None;
        }
        // Twelve places resolve about one byte of the largest unit.
        let fraction = &fraction[..fraction.len().min(12)];
        let push = |number: u128, digit: u8| number.saturating_mul(10).saturating_add(u128::from(digit - b'0'));
        let digits = whole.bytes().chain(fraction.bytes()).fold(0, push);
        Some((Self { digits, divisor: 10u128.pow(fraction.len() as u32) }, rest))
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.digits.is_multiple_of(self.divisor)
    }

    /// The product, rounded down, or `None` if it overflows.
    pub(crate) fn times(&self, unit: u64) -> Option<u64> {
        u64::try_from(self.digits.checked_mul(unit.into())? / self.divisor).ok()
    }
}

struct Text {
    example: &'static str,
}

impl Text {
    fn refuse<E: de::Error>(&self, cause: &str) -> Result<String, E> {
        Err(E::custom(format!("{cause}; write one value, such as `{}`, or remove the key", self.example)))
    }
}

impl<'de> Visitor<'de> for Text {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a value such as `{}`", self.example)
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<String, E> {
        match value.trim() {
            "" => self.visit_unit(),
            text => Ok(text.to_owned()),
        }
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_unit<E: de::Error>(self) -> Result<String, E> {
        self.refuse("the value is missing")
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, _: A) -> Result<String, A::Error> {
        self.refuse("the value is a list")
    }

    fn visit_map<A: de::MapAccess<'de>>(self, _: A) -> Result<String, A::Error> {
        self.refuse("the value has keys under it")
    }
}
