use std::collections::BTreeMap;

/// One scrape of `/metrics`. A series is named as it is written there, with its labels.
#[derive(Clone, Debug)]
pub struct Metrics(BTreeMap<String, f64>);

impl Metrics {
    pub(crate) fn parse(text: &str) -> Self {
        let mut all = BTreeMap::new();
        for line in text.lines().filter(|line| !line.starts_with('#')) {
            let sample = line.rsplit_once(' ').and_then(|(series, value)| Some((series, value.parse().ok()?)));
            let (series, value) = sample.unwrap_or_else(|| panic!("{line:?} is not a sample"));
            assert!(all.insert(series.to_owned(), value).is_none(), "{series} appears twice");
        }
        Self(all)
    }

    pub fn get(&self, series: &str) -> Option<f64> {
        self.0.get(series).copied()
    }

    /// Every series whose name starts with `prefix`, in the order of the alphabet.
    pub fn starting_with(&self, prefix: &str) -> Vec<(&str, f64)> {
        self.0.iter().filter(|(series, _)| series.starts_with(prefix)).map(|(series, n)| (&**series, *n)).collect()
    }

    /// The sum of the series whose names start with `prefix`.
    pub fn sum(&self, prefix: &str) -> f64 {
        self.starting_with(prefix).iter().map(|(_, value)| value).sum()
    }
}
