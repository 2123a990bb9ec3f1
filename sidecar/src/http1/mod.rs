//! HTTP/1 messages (RFC 9112), for both the clients' and the app's connections.
//!
//! httparse reads the heads. Every message is framed anew when it is written, so the next hop never sees framing that a
//! peer chose. `docs/architecture.md` says why this is not left to hyper.

mod decoder;
mod draft;
mod head;
mod input;
mod names;
mod outgoing;
#[cfg(test)]
mod tests;

pub use self::decoder::Decoder;
pub use self::draft::{Asked, Draft};
pub use self::head::{RequestHead, ResponseHead};
pub use self::input::Input;
pub use self::outgoing::{Outgoing, Queue, SendError, Sink};

/// How the end of a body is known (RFC 9112 6.3).
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framing {
    Length(u64),
    Chunked,
    UntilClose,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Invalid {
    #[error("the head is not HTTP/1.0 or 1.1: check its first line and the syntax of its fields")]
    Head,
    #[error("the target has a character that a URL cannot: percent-encode it")]
    Target,
    #[error("the head is too large: send at most 64 KiB and 256 fields")]
    LargeHead,
    #[error("Content-Length is not one number: send the length of the body in digits")]
    Length,
    #[error("Transfer-Encoding does not frame the body: use HTTP/1.1, and end the field with chunked")]
    Coding,
    #[error("a chunk or a trailer of the body is malformed")]
    Chunk,
    #[error("the body's chunk extensions or trailers are too large: send at most 16 KiB")]
    LargeChunkLines,
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("the connection closed before the end of the message")]
    Closed,
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// The members of a list of tokens.
fn tokens(value: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii)
}

fn has_token(value: &[u8], wanted: &str) -> bool {
    tokens(value).any(|token| token.eq_ignore_ascii_case(wanted.as_bytes()))
}

/// Digits and nothing else, where `from_str_radix` would also take a sign.
fn number(digits: &[u8], radix: u32) -> Option<u64> {
    let add = |sum: u64, &digit| sum.checked_mul(radix.into())?.checked_add(char::from(digit).to_digit(radix)?.into());
    digits.iter().try_fold(0, add).filter(|_| !digits.is_empty())
}
