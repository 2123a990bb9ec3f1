//! `ringcache sniff`.
