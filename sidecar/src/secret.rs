//! Reading the files of a mounted Secret. A file that is missing or empty counts as not given.

use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_BYTES: u64 = 1 << 20;

pub fn bytes(dir: Option<&Path>, name: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(dir?.join(name)).ok()?.take(MAX_BYTES).read_to_end(&mut bytes).ok()?;
    Some(bytes).filter(|bytes| !bytes.is_empty())
}

/// Without the line ending that `echo` and editors add.
pub fn line(dir: Option<&Path>, name: &str) -> Option<String> {
    let text = String::from_utf8(bytes(dir, name)?).ok()?;
    Some(text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned()).filter(|text| !text.is_empty())
}
