//! What is stored, and for how long it is served.

use http::HeaderMap;
use ringcache_core::{AppHead, Lookup, Reason, Verdict};

use crate::rig::{CACHEABLE, Fields, Rig, at, head};

/// The first second at which a response received at time zero is no longer a hit.
fn lifetime(config: &str, status: u16, fields: Fields) -> Result<i64, Reason> {
    let rig = Rig::new(config);
    rig.fill("/", status, fields, 1)?;
    Ok((0..1000).find(|&second| !rig.hits("/", second)).unwrap())
}

#[test]
fn the_lifetime_is_the_one_meant_for_shared_caches_less_the_age() {
    let of = |fields| lifetime("{}", 200, fields).unwrap();
    assert_eq!(of(&[("cache-control", "max-age=60, s-maxage=10")]), 10);
    assert_eq!(of(&[("cache-control", "max-age=60"), ("age", "20")]), 40);
    assert_eq!(of(&[("cache-control", "max-age=60"), ("date", "Tue, 14 Nov 2023 22:13:00 GMT")]), 40);
    assert_eq!(of(&[("expires", "Tue, 14 Nov 2023 22:13:50 GMT")]), 30);
}

#[test]
fn what_is_not_meant_for_others_is_refused_even_with_a_default_lifetime() {
    let refusal = |status, fields| lifetime("defaultTTL: 1m", status, fields).unwrap_err();
    assert_eq!(refusal(200, &[("cache-control", "max-age=60"), ("cache-control", "Private")]), Reason::Private);
    assert_eq!(refusal(200, &[("cache-control", "no-store")]), Reason::NoStore);
    assert_eq!(refusal(200, &[("cache-control", "no-cache")]), Reason::NoFreshness);
    assert_eq!(refusal(200, &[("pragma", "no-cache")]), Reason::NoFreshness);
    assert_eq!(refusal(200, &[("expires", "0")]), Reason::NoFreshness);
    assert_eq!(refusal(200, &[("set-cookie", "a=1")]), Reason::SetCookie);
    assert_eq!(refusal(200, &[("vary", "a, *")]), Reason::VaryStar);
    assert_eq!(refusal(200, &[("vary", "X-Forwarded-For")]), Reason::VaryStar);
    assert_eq!(refusal(200, &[("content-type", "text/event-stream; charset=utf-8")]), Reason::EventStream);
    assert_eq!(refusal(302, &[]), Reason::NoFreshness);
    assert_eq!(refusal(429, CACHEABLE), Reason::Status);
    assert_eq!(refusal(503, &[]), Reason::AppError);
}

#[test]
fn a_response_that_states_no_lifetime_gets_one_only_by_a_setting() {
    let modified = &[("last-modified", "Tue, 14 Nov 2023 22:10:00 GMT")];
    assert_eq!(lifetime("{}", 200, modified), Err(Reason::NoFreshness));
    assert_eq!(lifetime("defaultTTL: 5s", 200, modified), Ok(5));
    assert_eq!(lifetime("heuristicFreshness: true", 200, modified), Ok(20));
}

#[test]
fn an_entry_that_a_setting_let_in_is_not_served_once_the_setting_is_gone() {
    let mut rig = Rig::new("{defaultTTL: 1m, setCookie: Share}");
    rig.fill("/assumed", 200, &[], 1).unwrap();
    rig.fill("/cookie", 200, &[CACHEABLE[0], ("set-cookie", "a=1")], 1).unwrap();
    rig.fill("/stated", 200, CACHEABLE, 1).unwrap();
    rig.configure("{}");
    assert_eq!(["/assumed", "/cookie", "/stated"].map(|path| rig.hits(path, 1)), [false, false, true]);
}

#[test]
fn nothing_is_fresh_after_the_clock_is_set_back() {
    let rig = Rig::new("{}");
    rig.fill("/", 200, CACHEABLE, 1).unwrap();
    assert!(!rig.hits("/", -3600));
}

#[test]
fn a_304_renews_the_entry_keeps_its_body_and_gives_its_cookie_to_the_leader_alone() {
    let rig = Rig::new("{}");
    rig.fill("/", 200, &[CACHEABLE[0], ("etag", "\"1\""), ("x-kept", "yes")], 5).unwrap();
    let mut answer = head(304, &[("content-length", "0"), ("set-cookie", "a=1")], Some(0), at(100));
    assert!(matches!(rig.lead("/", 100).answer(&rig.get("/", &[]), &mut answer), Verdict::Complete(_, None)));
    assert_eq!((answer.status.as_u16(), answer.headers["set-cookie"].as_bytes()), (200, &b"a=1"[..]));

    let Lookup::Hit(entry) = rig.lookup("/", &[], 159) else { panic!("not renewed") };
    let mut stored = HeaderMap::new();
    entry.copy_headers(&mut stored);
    assert!(stored.contains_key("x-kept") && !stored.contains_key("set-cookie"));
    assert_eq!(entry.body().unwrap().length(), 5);
}

#[test]
fn a_stale_entry_is_served_while_one_fetch_refreshes_it_and_goes_if_that_brings_a_404() {
    let rig = Rig::new("{}");
    rig.fill("/", 200, &[("cache-control", "max-age=1, stale-while-revalidate=60")], 1).unwrap();
    let Lookup::HitAndRefresh(_, fetch) = rig.lookup("/", &[], 10) else { panic!("no refresh") };
    assert!(rig.hits("/", 10));
    fetch.answer(&rig.get("/", &[]), &mut head(404, &[], Some(0), at(10)));
    assert_eq!(rig.cache.stats().entries, 0);
}

#[test]
fn a_stale_entry_covers_an_error_within_its_window_unless_it_forbids_that() {
    let covers = |directives, second| {
        let rig = Rig::new("staleIfError: 1m");
        rig.fill("/", 200, &[("cache-control", directives)], 1).unwrap();
        rig.lead("/", second).stale().unwrap().may_cover_error(&rig.get("/", &[]), at(second))
    };
    assert!(covers("max-age=10", 69) && !covers("max-age=10", 70));
    assert!(covers("max-age=10, stale-if-error=600", 70));
    assert!(!covers("max-age=10, must-revalidate", 11) && !covers("s-maxage=10", 11));
}

#[test]
fn an_entry_with_a_tag_is_validated_by_that_alone() {
    let rig = Rig::new("{}");
    rig.fill("/", 200, &[CACHEABLE[0], ("etag", "\"1\""), ("last-modified", "Tue, 14 Nov 2023 22:10:00 GMT")], 1)
        .unwrap();
    let mut conditions = HeaderMap::new();
    rig.lead("/", 100).stale().unwrap().add_conditions(&mut conditions);
    assert_eq!(conditions.keys().collect::<Vec<_>>(), ["if-none-match"]);
}

#[test]
fn an_error_that_one_client_provoked_does_not_remove_the_entry() {
    let rig = Rig::new("{}");
    rig.fill("/", 200, CACHEABLE, 1).unwrap();
    let Lookup::Leader(fetch, ..) = rig.lookup("/", &[("cache-control", "no-cache")], 1) else { panic!("no leader") };
    fetch.answer(&rig.get("/", &[]), &mut head(429, &[], Some(0), at(1)));
    assert!(rig.hits("/", 1));
}

#[test]
fn a_slow_fetch_does_not_replace_the_entry_of_a_later_one() {
    let rig = Rig::new("{}");
    let slow = rig.lead("/", 0);
    slow.shun();
    rig.lead("/", 40).answer(&rig.get("/", &[]), &mut head(200, CACHEABLE, Some(0), at(40)));
    slow.answer(&rig.get("/", &[]), &mut AppHead { asked: at(0), ..head(404, CACHEABLE, Some(0), at(41)) });
    assert!(matches!(rig.lookup("/", &[], 41), Lookup::Hit(entry) if entry.status() == 200));
}

#[test]
fn validations_that_keep_adding_fields_end_in_a_new_fetch() {
    let rig = Rig::new("{}");
    rig.fill("/", 200, &[("cache-control", "no-cache"), ("etag", "\"1\"")], 1).unwrap();
    let dropped_after = (0..1000).find(|round| {
        rig.lead("/", 0).answer(&rig.get("/", &[]), &mut head(304, &[(&format!("x-{round}"), "")], Some(0), at(0)));
        rig.cache.stats().entries == 0
    });
    assert!(dropped_after.is_some());
}
