//! Turns a file's bytes into text, whichever way an editor saved them.

use serde::de::IgnoredAny;

use crate::ConfigError;

/// Decodes UTF-8 or UTF-16, drops byte-order marks and ends every line with `\n`.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, ConfigError> {
    // Without a mark, the zero half of the first character gives UTF-16 away (YAML 1.2, section 5.2).
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => {
            Err(ConfigError::new("the file is UTF-32; save it as UTF-8"))
        }
        [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => utf16(bytes, u16::from_be_bytes),
        _ if let Some(json) = escaped_json(bytes) => Ok(json),
        // A legacy code page does no harm in a comment. Anywhere else, the document refuses the replacement.
        _ => Ok(String::from_utf8_lossy(bytes).into_owned()),
    }?;
    // The parser would take a zero byte for the end of the file and miss the settings after it.
    if text.contains('\0') {
        return Err(ConfigError::new("the file holds zero bytes, so it is not text; save it as UTF-8"));
    }
    Ok(text.replace('\u{FEFF}', "").replace("\r\n", "\n").replace('\r', "\n"))
}

/// A string in JSON, such as the controller writes, may hold characters that would otherwise be dropped or refused.
fn escaped_json(bytes: &[u8]) -> Option<String> {
    let json = str::from_utf8(bytes).ok().filter(|text| serde_json::from_str::<IgnoredAny>(text).is_ok())?;
    let mut escaped = String::with_capacity(json.len());
    for character in json.chars() {
        match character {
            '\u{7F}'..='\u{FFFF}' => escaped.push_str(&format!("\\u{:04X}", u32::from(character))),
            _ => escaped.push(character),
        }
    }
    Some(escaped)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, ConfigError> {
    let (pairs, odd_byte) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().copied().map(unit))
        .collect::<Result<String, _>>()
        .ok()
        .filter(|_| odd_byte.is_empty())
        .ok_or_else(|| ConfigError::new("the file starts as UTF-16 but is damaged; save it again as UTF-8"))
}
