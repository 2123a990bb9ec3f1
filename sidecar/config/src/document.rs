//! A parsed YAML or JSON file that remembers the line of each key.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use serde_saphyr::{Error, Spanned, UserMessageFormatter};

use crate::ConfigError;
use crate::key_path::{KeyPath, Step};

pub(crate) struct Document {
    pub(crate) value: Value,
    /// The keys or items directly under this value, with their lines.
    children: Vec<(Step, u64, Document)>,
}

impl Document {
    pub(crate) fn parse(text: &str) -> Result<Self, ConfigError> {
        let options = serde_saphyr::options! {
            with_snippet: false,
            strict_booleans: true,
            // Far deeper than any setting, and shallow enough for a small stack.
            budget: serde_saphyr::budget! { max_depth: 16, },
        };
        let document: Self =
            serde_saphyr::from_str_with_options(text, options).map_err(|error| syntax_error(&error, text))?;
        if text.contains(char::REPLACEMENT_CHARACTER)
            && let Some(line) = document.damaged_line(&document.value)
        {
            return Err(ConfigError::new("a value is not UTF-8: save the file as UTF-8").at_line(Some(line)));
        }
        // YAML reads many a broken file as one long string, and a `//` comment as the start of a key.
        let is_comment = |(step, ..): &(Step, _, _)| matches!(step, Step::Key(key) if key.starts_with("//"));
        let is_misread = document.value.is_string() || document.children.iter().any(is_comment);
        match is_misread.then(|| common_slip(text)).flatten() {
            Some(slip) => Err(slip),
            None => Ok(document),
        }
    }

    /// An error at `path`, on the line of the deepest part of the path that the file has.
    pub(crate) fn error(&self, path: &KeyPath, message: impl AsRef<str>) -> ConfigError {
        let (mut node, mut line) = (self, None);
        for step in &path.0 {
            let Some((_, at, child)) = node.children.iter().find(|(name, ..)| name == step) else { break };
            (node, line) = (child, Some(*at));
        }
        ConfigError::new(message).at_line(line).at_key(&path.to_string())
    }

    /// The line of the first text under `value` in which decoding has replaced a byte.
    fn damaged_line(&self, value: &Value) -> Option<u64> {
        self.children.iter().find_map(|(step, line, child)| {
            let value = match step {
                Step::Key(key) => &value[key],
                Step::Index(index) => &value[index],
            };
            let is_damaged = value.as_str().is_some_and(|text| text.contains(char::REPLACEMENT_CHARACTER));
            is_damaged.then_some(*line).or_else(|| child.damaged_line(value))
        })
    }

    fn scalar(value: impl Into<Value>) -> Self {
        Self { value: value.into(), children: Vec::new() }
    }
}

fn syntax_error(error: &Error, text: &str) -> ConfigError {
    let line = error.location().map(|location| location.line()).filter(|line| *line > 0);
    let explained = match error.original_error() {
        Error::DuplicateMappingKey { key, .. } => {
            ConfigError::new("the key is set twice; remove one").at_key(key.as_deref().unwrap_or_default())
        }
        Error::MultipleDocuments { .. } => {
            ConfigError::new("the file holds several YAML documents; keep one, and remove the `---` between them")
        }
        _ if let Some(slip) = common_slip(text) => return slip,
        other => {
            let rendered = other.render_with_formatter(&UserMessageFormatter);
            let cause = rendered.rsplit_once(" at line ").map_or(rendered.as_str(), |(cause, _)| cause);
            ConfigError::new(format!(
                "not valid YAML or JSON ({cause}); check the `key: value` form, indentation, quotes and brackets \
                 on this line and the one before"
            ))
        }
    };
    explained.at_line(line)
}

/// Finds the mistakes that are hard to see, and that the parser blames on a neighbouring line.
fn common_slip(text: &str) -> Option<ConfigError> {
    let is_json = text.trim_start().starts_with('{');
    text.lines().zip(1..).find_map(|(line, number)| {
        let code = line.split('#').next()?.trim_end();
        let message = if code.contains('\u{A0}') {
            "the line has a no-break space, as text from a web page may; type a plain space instead"
        } else if !is_json && code.trim_start_matches(' ').starts_with('\t') {
            "the line is indented with a tab, which YAML forbids; use spaces"
        } else if code.trim_start().starts_with("//") {
            "`//` does not start a comment here; use `#`"
        } else if code.starts_with("```") {
            "the line is a Markdown code fence; remove it"
        } else {
            return None;
        };
        Some(ConfigError::new(message).at_line(Some(number)))
    })
}

impl<'de> Deserialize<'de> for Document {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyValue)
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Document;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number, a list or keys with values")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Document, E> {
        Ok(Document::scalar(()))
    }

    fn visit_none<E: de::Error>(self) -> Result<Document, E> {
        self.visit_unit()
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Document, E> {
        Ok(Document::scalar(value))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Document, E> {
        Ok(Document::scalar(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Document, E> {
        Ok(Document::scalar(value))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Document, E> {
        Ok(Document::scalar(value))
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Document, E> {
        Ok(Document::scalar(value))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Document, A::Error> {
        let (mut values, mut children) = (Vec::new(), Vec::new());
        while let Some(Spanned::<Document> { value: mut item, referenced, .. }) = items.next_element()? {
            values.push(item.value.take());
            children.push((Step::Index(children.len()), referenced.line(), item));
        }
        Ok(Document { value: values.into(), children })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Document, A::Error> {
        let (mut values, mut children) = (serde_json::Map::new(), Vec::new());
        while let Some((key, mut entry)) = entries.next_entry::<Spanned<String>, Document>()? {
            values.insert(key.value.clone(), entry.value.take());
            children.push((Step::Key(key.value), key.referenced.line(), entry));
        }
        Ok(Document { value: values.into(), children })
    }
}
