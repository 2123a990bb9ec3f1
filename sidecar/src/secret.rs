//! Reading the files of a mounted Secret. A file that is missing or empty counts as not given.

use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_BYTES: u64 = 1 << 20;

pub fn bytes(dir: Option<&Path>, name: &str) -> Option<Vec<u8>> {
    read(&dir?.join(name))
}

/// Without the line ending that `echo` and editors add. Spaces may be part of a password.
pub fn line(dir: Option<&Path>, name: &str) -> Option<String> {
    text(&dir?.join(name), |text| text.trim_end_matches(['\r', '\n']))
}

/// Without the spaces around it either, which a header cannot carry.
pub fn token(file: &Path) -> Option<String> {
    text(file, str::trim)
}

fn text(file: &Path, trim: fn(&str) -> &str) -> Option<String> {
    let text = String::from_utf8(read(file)?).ok()?;
    Some(trim(text.trim_start_matches('\u{feff}')).to_owned()).filter(|text| !text.is_empty())
}

fn read(file: &Path) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(file).ok()?.take(MAX_BYTES).read_to_end(&mut bytes).ok()?;
    Some(bytes).filter(|bytes| !bytes.is_empty())
}
