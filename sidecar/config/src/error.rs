//! What is wrong with a file or a value, in words that name the fix.

use std::{fmt, io};

use serde::Serialize;

/// Why a config file was refused. It displays as one line.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct ConfigError {
    /// The line at fault, counted from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u64>,
    /// The key at fault, as a path from the top of the file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    /// The cause and the fix.
    pub message: String,
}

impl ConfigError {
    /// An error about a file as a whole.
    pub fn new(message: impl AsRef<str>) -> Self {
        Self { line: None, key: None, message: one_line(message.as_ref(), 500) }
    }

    pub(crate) fn at_line(self, line: Option<u64>) -> Self {
        Self { line, ..self }
    }

    pub(crate) fn at_key(self, key: &str) -> Self {
        Self { key: (!key.is_empty()).then(|| one_line(key, 100)), ..self }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        if let Some(key) = &self.key {
            write!(f, "{key}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for ConfigError {}

impl From<io::Error> for ConfigError {
    fn from(error: io::Error) -> Self {
        let fix = match error.kind() {
            io::ErrorKind::NotFound => "create it or correct the path",
            io::ErrorKind::PermissionDenied => "let the user that runs ringcache read it",
            _ => "check that the path names a file",
        };
        Self::new(format!("cannot read the file: {error}; {fix}"))
    }
}

/// Why a text is not a [`Size`](crate::Size) or a [`Period`](crate::Period).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ValueError(pub(crate) String);

/// The user's text as it appears inside a message.
pub(crate) fn quoted(text: &str) -> String {
    format!("`{}`", one_line(text, 40))
}

/// Shortens the text and escapes what could break a log line or drive a terminal.
pub(crate) fn one_line(text: &str, max_chars: usize) -> String {
    let mut line = String::new();
    let mut chars = text.chars();
    for c in chars.by_ref().take(max_chars) {
        match c {
            '"' | '\'' | '\\' => line.push(c),
            _ => line.extend(c.escape_debug()),
        }
    }
    if chars.next().is_some() {
        line.push_str("...");
    }
    line
}
