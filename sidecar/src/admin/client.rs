//! Calling the admin port of a running sidecar, for the commands that are run beside it.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::time::Duration;

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ANSWER_BYTES: u64 = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum CallError {
    #[error("no sidecar answers at {0}: {1}; name its admin port with --admin-listen")]
    Unreachable(SocketAddr, io::Error),
    #[error("the sidecar refused: {0}")]
    Refused(String),
}

/// Gives the body of the answer. `address` is as the sidecar listens on it, so it may be a wildcard.
pub fn call(mut address: SocketAddr, route: &str, json: &str) -> Result<String, CallError> {
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let answer = exchange(address, route, json).map_err(|error| CallError::Unreachable(address, error))?;
    let (head, body) = answer.split_once("\r\n\r\n").unwrap_or_default();
    if head.split(' ').nth(1) == Some("200") { Ok(body.into()) } else { Err(CallError::Refused(body.trim().into())) }
}

/// In HTTP/1.0 the answer is all that comes before the close, so no HTTP client or runtime is needed.
fn exchange(address: SocketAddr, route: &str, json: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.set_write_timeout(Some(TIMEOUT))?;
    let head = format!(
        "{route} HTTP/1.0\r\nhost: {address}\r\ncontent-type: application/json\r\ncontent-length: {}",
        json.len()
    );
    stream.write_all(format!("{head}\r\n\r\n{json}").as_bytes())?;
    let mut answer = String::new();
    stream.take(MAX_ANSWER_BYTES).read_to_string(&mut answer)?;
    Ok(answer)
}
