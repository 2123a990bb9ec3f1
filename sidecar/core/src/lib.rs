//! The store, the coalescing of concurrent misses and the HTTP caching decisions of ringcache.
//!
//! Nothing here does I/O or reads a clock: callers pass the [`Time`] in, and waits are plain `poll` functions.
//! Start at [`Cache::lookup`].

#![warn(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod advice;
mod body;
mod budget;
mod cache;
mod entry;
mod flight;
mod hot_copy;
mod key;
mod packed;
mod portable;
mod protocol;
mod purge;
mod reason;
mod rules;
mod store;
mod time;

pub use advice::{Advice, Estimate, Limit};
pub use body::StoredBody;
pub use cache::{Cache, Lookup, Miss, MissKind, Stats};
pub use entry::Entry;
pub use flight::{Answer, AppHead, BodyError, Fetch, Piece, Reader, Verdict, Writer};
pub use hot_copy::HotCopyRoom;
pub use portable::Export;
pub use protocol::fields::strip_hop_by_hop;
pub use protocol::request::{Malformed, Request};
pub use protocol::selection::{Selection, select, strong_etag};
pub use purge::{NotAUrl, Purge};
pub use reason::Reason;
pub use rules::Rules;
pub use time::Time;
