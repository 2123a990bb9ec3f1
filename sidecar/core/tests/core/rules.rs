//! Rules must not hand one client's response to another, or leave an old one behind.

use ringcache_core::{Lookup, Purge, Reason, Request, Verdict};

use crate::rig::{CACHEABLE, Fields, Rig, at, head};

fn put(rig: &Rig, target: &str, fields: Fields) -> Request {
    let request =
        fields.iter().fold(http::Request::put(target), |request, (name, value)| request.header(*name, *value));
    Request::new(request.header("host", "shop").body(()).unwrap().into_parts().0, true, false, &rig.rules).unwrap()
}

#[test]
fn no_rule_lengthens_the_life_of_an_authorised_answer() {
    for directives in ["max-age=0, must-revalidate", "no-cache, must-revalidate", "must-revalidate"] {
        let rig = Rig::new("rules: [{forceTTL: 1h, defaultTTL: 1h}]");
        let request = rig.get("/", &[("authorization", "alice")]);
        let Lookup::Alone(fetch, ..) = rig.cache.lookup(&request, None, at(0)) else { panic!("not alone") };
        fetch.answer(&request, &mut head(200, &[("cache-control", directives), ("etag", "\"a\"")], Some(0), at(0)));
        assert!(!rig.hits("/", 0), "{directives}");
    }
}

#[test]
fn a_write_that_says_more_than_its_key_is_not_written_through() {
    let rig = Rig::new("rules: [{writes: {writeThrough: true}, key: {cookies: [lang], dropQuery: [user]}}]");
    let through = |target, fields| rig.cache.begin_write_through(&put(&rig, target, fields)).is_some();
    assert!(through("/", &[]) && through("/", &[("cookie", "lang=de")]));
    assert!(!through("/", &[("cookie", "lang=de; session=1")]) && !through("/?user=1", &[]));
    assert!(!through("/", &[("cache-control", "no-store")]));
}

#[test]
fn a_new_bypass_by_cookie_retires_what_such_clients_may_have_stored() {
    let mut rig = Rig::new("{}");
    ["/account", "/public"].into_iter().for_each(|path| rig.fill(path, 200, CACHEABLE, 1).unwrap());
    rig.configure("rules: [{match: {path: /account, cookie: session}, bypass: true}]");
    assert_eq!((rig.hits("/account", 0), rig.hits("/public", 0)), (false, true));
}

#[test]
fn a_bypass_covers_the_spellings_that_routers_take_for_its_path() {
    let rig = Rig::new("rules: [{match: {path: /me}, bypass: true}, {match: {path: /static/*}, forceTTL: 1h}]");
    let bypass = |path| rig.get(path, &[]).bypass();
    assert_eq!(
        ["/ME", "/me/", "/%6de", "/meet"].map(bypass),
        [Some(Reason::Rule), Some(Reason::Rule), Some(Reason::Rule), None]
    );
    assert_eq!(["/static%2Fx", "/static/a%2Fb"].map(bypass), [Some(Reason::AmbiguousPath), None]);
}

#[test]
fn a_captured_tag_is_found_however_the_write_spells_its_path() {
    for target in ["/users/a%40b", "//users/a@b"] {
        let rig = Rig::new("rules: [{match: {path: /users/*}, writes: {invalidateTags: [user-$1]}}]");
        rig.fill("/page", 200, &[CACHEABLE[0], ("cache-tag", "user-a@b")], 1).unwrap();
        let purge = Purge::after_write(&put(&rig, &format!("http://shop{target}"), &[]), None, None, &rig.rules);
        assert_eq!(rig.cache.purge(&purge, at(0)), 1, "{target}");
    }
}

#[test]
fn a_validation_cannot_bring_back_a_purged_entry_by_dropping_its_tag() {
    let rig = Rig::new("{}");
    rig.fill("/", 200, &[CACHEABLE[0], ("etag", "\"1\""), ("cache-tag", "old")], 1).unwrap();
    let (fetch, mut purge) = (rig.lead("/", 100), Purge::new(false));
    purge.add_tag("old");
    rig.cache.purge(&purge, at(100));
    let verdict = fetch.answer(&rig.get("/", &[]), &mut head(304, &[("cache-tag", "new")], Some(0), at(100)));
    assert!(matches!(verdict, Verdict::Complete(_, Some(Reason::Invalidated))));
}

#[test]
fn a_purge_finds_a_url_whichever_of_several_rules_tidied_its_query() {
    let rig =
        Rig::new("rules: [{match: {header: a}, key: {dropQuery: [a]}}, {match: {header: b}, key: {dropQuery: [b]}}]");
    let request = rig.get("/?a=1&b=1", &[("a", "")]);
    let Lookup::Leader(fetch, ..) = rig.cache.lookup(&request, None, at(0)) else { panic!("no leader") };
    fetch.answer(&request, &mut head(200, CACHEABLE, Some(0), at(0)));
    let mut purge = Purge::new(false);
    purge.add_url("http://shop/?a=1&b=1", &rig.rules).unwrap();
    assert_eq!(rig.cache.purge(&purge, at(0)), 1);
}
