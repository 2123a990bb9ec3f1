//! The manual says what the code does.

use ringcache_core::Reason;

#[test]
fn every_reason_is_explained_in_the_words_that_the_sidecar_uses() {
    let page = include_str!("../../docs/caching.md");
    for reason in Reason::ALL {
        let row = format!("| `{}` | {} | {} |", reason.name(), reason.meaning(), reason.fix());
        assert!(page.contains(&row), "docs/caching.md lacks: {row}");
    }
}
