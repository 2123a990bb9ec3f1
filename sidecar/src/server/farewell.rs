//! Closing a connection so that the client gets to read why.

use std::io::Write;
use std::net::Shutdown;
use std::time::{Duration, SystemTime};

use http::StatusCode;
use ringcache_core::Reason;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use crate::http1::Invalid;
use crate::limits;
use crate::observe::Counts;
use crate::proxy::Role;

const OVERLOADED: &str = "HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\nretry-after: 1\r\n\
    cache-control: no-store\r\ncache-status: ringcache; fwd=bypass; detail=overloaded\r\ncontent-length: 0\r\n\r\n";
pub const SLOW_HEAD: &str = "HTTP/1.1 408 Request Timeout\r\nconnection: close\r\ncontent-length: 0\r\n\r\n";

static PLACES: Semaphore = Semaphore::const_new(limits::LINGERING_CONNECTIONS);

/// Counts bytes that are no request, and gives the answer to them.
pub fn refusal(invalid: Invalid, counts: &Counts) -> String {
    let status = match invalid {
        Invalid::LargeHead => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
        _ => StatusCode::BAD_REQUEST,
    };
    let text = format!("ringcache: {invalid}\n");
    counts.note_answer(Role::Bypass, Some(Reason::Malformed), status, text.len() as u64, Duration::ZERO);
    format!(
        "HTTP/1.1 {status}\r\nconnection: close\r\ndate: {}\r\ncontent-type: text/plain; charset=utf-8\r\n\
        cache-control: no-store\r\ncontent-length: {}\r\n\r\n{text}",
        httpdate::fmt_http_date(SystemTime::now()),
        text.len()
    )
}

/// Turns a connection away before anything is read from it. A TLS client cannot be told why without a handshake.
pub fn refuse(stream: TcpStream, secure: bool) {
    if let Some(mut stream) = stream.into_std().ok().filter(|_| !secure)
        && stream.write_all(OVERLOADED.as_bytes()).is_ok()
    {
        linger(stream);
    }
}

/// Closing with unread input resets the connection, which can destroy an answer that the client has yet to read. So the
/// input is first read and thrown away, for a moment (RFC 9112 9.6).
pub fn linger(stream: std::net::TcpStream) {
    let (Ok(place), Ok(runtime)) = (PLACES.try_acquire(), tokio::runtime::Handle::try_current()) else { return };
    runtime.spawn(async move {
        let _ = stream.shutdown(Shutdown::Write);
        if let Ok(mut stream) = TcpStream::from_std(stream) {
            let mut waste = [0; 4096];
            let _ =
                timeout(limits::LINGER, async { while stream.read(&mut waste).await.is_ok_and(|count| count > 0) {} })
                    .await;
        }
        drop(place);
    });
}
