use bytes::Bytes;
use http::StatusCode;

/// A response for the app to send.
#[derive(Clone, Debug)]
pub struct Answer {
    status: StatusCode,
    headers: Vec<(String, String)>,
    pub(crate) body: Bytes,
}

impl Answer {
    /// A 200 that says nothing about caching.
    pub fn ok(body: impl Into<Bytes>) -> Self {
        Self { status: StatusCode::OK, headers: Vec::new(), body: body.into() }
    }

    /// A 200 that is fresh for an hour.
    pub fn cacheable(body: impl Into<Bytes>) -> Self {
        Self::ok(body).header("cache-control", "max-age=3600")
    }

    pub fn status(mut self, status: u16) -> Self {
        self.status = StatusCode::from_u16(status).expect("a status code");
        self
    }

    /// Adds a field line.
    pub fn header(mut self, name: &str, value: impl ToString) -> Self {
        self.headers.push((name.to_ascii_lowercase(), value.to_string()));
        self
    }

    /// Sends the body without a length.
    pub fn chunked(self) -> Self {
        self.header("transfer-encoding", "chunked")
    }

    pub(crate) fn is_chunked(&self) -> bool {
        self.has("transfer-encoding")
    }

    /// Whether the status or a field already tells where the body ends.
    pub(crate) fn is_framed(&self) -> bool {
        matches!(self.status.as_u16(), 101 | 204 | 304) || self.is_chunked() || self.has("content-length")
    }

    pub(crate) fn head(&self) -> String {
        let fields: String = self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        format!("HTTP/1.1 {}\r\n{fields}\r\n", self.status)
    }

    fn has(&self, name: &str) -> bool {
        self.headers.iter().any(|(present, _)| present == name)
    }
}
