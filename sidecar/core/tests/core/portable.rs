//! Entries passed from one cache to another.

use std::time::Duration;

use ringcache_core::Lookup;

use crate::rig::{CACHEABLE, Rig, at};

/// `/a`, with `max-age=60` and a body of 100 sevens, compressed, at an age of 10 s.
const VERSION_1: &str = "\
    524301a7cb0ffbc80010270000000000006400000000000000010c000000e8821d1473686f700a2f6100000000003c000000\
    63616368652d636f6e74726f6c3a6d61782d6167653d36300a646174653a5475652c203134204e6f7620323032332032323a\
    31333a323020474d540a1f0701004a60070707070707";

fn exported(compress_above: u64) -> Vec<u8> {
    let rig = Rig::new("{}");
    rig.fill("/a", 200, CACHEABLE, 100).unwrap();
    let Lookup::Hit(entry) = rig.lookup("/a", &[], 10) else { panic!("no entry") };
    entry.export(&rig.get("/a", &[]), at(10), compress_above).bytes
}

/// The age and the body, if the bytes are taken.
fn adopt(settings: &str, path: &str, bytes: &[u8], waited: u64) -> Option<(u64, Vec<u8>)> {
    let (rig, now) = (Rig::new(settings), at(10 + waited as i64));
    let entry = rig.lead(path, 0).adopt(&rig.get(path, &[]), bytes, Duration::from_secs(waited), now).ok()?;
    Some((entry.age(now).as_secs(), entry.body()?.segments().concat()))
}

#[test]
fn an_entry_keeps_its_age_and_body_whether_or_not_it_is_compressed() {
    assert!(exported(0).len() < exported(100).len());
    for compress_above in [0, 100] {
        assert_eq!(adopt("{}", "/a", &exported(compress_above), 5), Some((15, vec![7; 100])));
    }
}

#[test]
fn an_entry_of_version_1_still_opens() {
    let byte = |at| u8::from_str_radix(&VERSION_1[at..at + 2], 16).unwrap();
    let bytes: Vec<_> = (0..VERSION_1.len()).step_by(2).map(byte).collect();
    assert_eq!(adopt("{}", "/a", &bytes, 0), Some((10, vec![7; 100])));
}

#[test]
fn an_entry_that_is_stale_or_for_another_key_or_other_settings_is_refused() {
    assert_eq!(adopt("{}", "/a", &exported(0), 50), None);
    assert_eq!(adopt("{}", "/b", &exported(0), 0), None);
    assert_eq!(adopt("setCookie: Share", "/a", &exported(0), 0), None);
    assert_eq!(adopt("maxEntrySize: 99", "/a", &exported(0), 0), None);
}

#[test]
fn an_entry_that_is_cut_short_or_changed_anywhere_is_refused() {
    let bytes = exported(0);
    for at in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[at] ^= 1;
        assert_eq!((adopt("{}", "/a", &changed, 0), adopt("{}", "/a", &bytes[..at], 0)), (None, None), "{at}");
    }
}
