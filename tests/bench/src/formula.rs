//! The terms of the memory formula in docs/limits.md, in bytes.

use ringcache_harness::Protocol;

use crate::{KIB, MIB};

pub const BASE: usize = 18 * MIB;
pub const CAPACITY_FACTOR: f64 = 1.15;
pub const REQUEST: usize = 16 * KIB;
pub const SLOW_TRANSFER: usize = 384 * KIB;
/// For one upload, which is less than the formula allows a whole connection.
pub const HTTP2_UPLOADS: usize = 2 * MIB;

pub fn connection(protocol: Protocol) -> usize {
    if protocol == Protocol::H1 { 32 * KIB } else { 64 * KIB }
}
