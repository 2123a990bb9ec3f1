//! Puts a report into its region of the performance page: `<!-- bench:NAME -->` to `<!-- /bench -->`.

use std::fs;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result};

use crate::report::Report;

const PAGE: &str = "performance.md";
const END: &str = "<!-- /bench -->";

/// Called first, so that a missing marker does not cost a run.
pub fn check(docs: &Path, name: &str) -> Result<()> {
    region(&read(docs)?, name).map(drop)
}

pub fn write(docs: &Path, name: &str, report: &Report) -> Result<()> {
    let mut page = read(docs)?;
    page.replace_range(region(&page, name)?, &format!("\n\n{}\n", report.markdown()));
    fs::write(docs.join(PAGE), page)?;
    if let Some(chart) = &report.chart {
        fs::create_dir_all(docs.join("images"))?;
        fs::write(docs.join(format!("images/{name}.svg")), chart)?;
    }
    Ok(())
}

fn read(docs: &Path) -> Result<String> {
    let path = docs.join(PAGE);
    fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))
}

fn region(page: &str, name: &str) -> Result<Range<usize>> {
    let marker = format!("<!-- bench:{name} -->");
    let start = page.find(&marker).with_context(|| format!("{PAGE} has no {marker}"))? + marker.len();
    let length = page[start..].find(END).filter(|length| !page[start..][..*length].contains("<!-- bench:"));
    Ok(start..start + length.with_context(|| format!("{PAGE} has no {END} for {marker}"))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_region_is_what_lies_between_its_own_markers() {
        let page = "<!-- bench:a -->one<!-- /bench --> <!-- bench:b -->two<!-- /bench -->";
        assert_eq!(&page[region(page, "b").unwrap()], "two");
        assert!(region(page, "c").is_err());
    }

    #[test]
    fn an_open_region_does_not_swallow_the_next() {
        assert!(region("<!-- bench:a --> prose <!-- bench:b --><!-- /bench -->", "a").is_err());
    }
}
