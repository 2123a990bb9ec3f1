//! Patterns in which `*` stands for any text.

use memchr::memmem;

#[derive(Debug)]
pub(super) struct Pattern {
    /// The text before, between and after the stars.
    pieces: Vec<Box<[u8]>>,
}

impl Pattern {
    pub(super) fn new(text: &str) -> Self {
        Self::with_pieces(text, <[u8]>::to_vec)
    }

    pub(super) fn with_pieces(text: &str, convert: impl Fn(&[u8]) -> Vec<u8>) -> Self {
        Self { pieces: text.split('*').map(|piece| convert(piece.as_bytes()).into()).collect() }
    }

    pub(super) fn matches(&self, text: &[u8]) -> bool {
        self.walk(text, |_| {}).is_some()
    }

    /// What each star matched. Each takes as little as it can, but for the last.
    pub(super) fn captures<'a>(&self, text: &'a [u8]) -> Option<Vec<&'a [u8]>> {
        let mut captures = Vec::new();
        self.walk(text, |capture| captures.push(capture)).map(|()| captures)
    }

    /// Never goes back, so the time is linear whatever a client sends.
    fn walk<'a>(&self, text: &'a [u8], mut capture: impl FnMut(&'a [u8])) -> Option<()> {
        let (first, others) = self.pieces.split_first()?;
        let rest = text.strip_prefix(&**first)?;
        let Some((last, middle)) = others.split_last() else { return rest.is_empty().then_some(()) };
        let mut rest = rest.strip_suffix(&**last)?;
        for piece in middle {
            let at = memmem::find(rest, piece)?;
            capture(&rest[..at]);
            rest = &rest[at + piece.len()..];
        }
        capture(rest);
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_covers_the_whole_text_and_its_pieces_do_not_overlap() {
        let matches = |pattern, text: &str| Pattern::new(pattern).matches(text.as_bytes());
        assert!(matches("/a", "/a") && matches("/a*", "/a") && matches("*.css", "/x/y.css") && matches("*", ""));
        assert!(!matches("/a", "/ab") && !matches("/a/*", "/a") && !matches("ab*ba", "aba"));
        assert_eq!(Pattern::new("/u/*/p/*").captures(b"/u/7/p/8/p/9").unwrap(), [&b"7"[..], b"8/p/9"]);
    }
}
