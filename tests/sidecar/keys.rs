//! Requests that the app can tell apart never share an entry.

use ringcache_harness::{Answer, Protocol};

use crate::{reflect, start, start_with_tls};

#[tokio::test]
async fn targets_that_look_alike_have_their_own_entries_and_reach_the_app_unchanged() {
    let (app, sidecar) = start().await;
    app.route("/", |request| Answer::cacheable(request.target.clone()));
    let targets = ["/a?b=1", "/?ab=1", "/a%2Fb", "/a/b", "/a//b", "/A/b", "/a/b/", "/a?x=1&y=2", "/a?y=2&x=1"];

    for outcome in ["leader", "hit"] {
        for target in targets {
            let reply = sidecar.get(target).await;
            assert_eq!((reply.text(), reply.outcome().as_str()), (target, outcome));
        }
        sidecar.settle().await;
    }
}

#[tokio::test]
async fn hosts_have_their_own_entries_which_both_protocols_share() {
    let (app, sidecar) = start().await;
    app.route("/", |request| reflect(request, "host"));

    for (protocol, outcome) in [(Protocol::H2, "leader"), (Protocol::H1, "hit")] {
        for host in ["one.test", "two.test", "one.test:8080"] {
            let reply = sidecar.get("/a").host(host).over(protocol).await;
            assert_eq!((reply.text(), reply.outcome().as_str()), (host, outcome));
        }
        sidecar.settle().await;
    }
}

#[tokio::test]
async fn http_and_https_have_their_own_entries() {
    let (app, sidecar) = start_with_tls().await;
    app.route("/", |request| reflect(request, "x-forwarded-proto"));

    for protocol in Protocol::ALL {
        assert_eq!(sidecar.get("/a").over(protocol).await.text(), protocol.scheme());
    }
    assert_eq!(app.count("/a"), 2);
    assert_eq!(sidecar.get("/a").header("x-forwarded-proto", "https").await.text(), "https");
}

#[tokio::test]
async fn a_reflected_forwarding_field_never_reaches_another_client() {
    let (app, sidecar) = start().await;
    for field in ["x-forwarded-host", "x-forwarded-port", "x-forwarded-prefix", "forwarded"] {
        let target = format!("/{field}");
        app.route(&target, move |request| reflect(request, field));

        assert_eq!(sidecar.get(&target).header(field, "host=other.test").await.text(), "host=other.test");
        sidecar.settle().await;

        assert_eq!(sidecar.get(&target).await.text(), "", "{field}");
    }
}

#[tokio::test]
async fn a_write_invalidates_the_url_whatever_forwarding_fields_its_readers_sent() {
    let (app, sidecar) = start().await;
    let read = || sidecar.get("/a").header("x-forwarded-host", "shop.test");
    app.serve("/a", Answer::cacheable("old"));
    read().await;
    sidecar.settle().await;

    app.serve("/a", Answer::cacheable("new"));
    sidecar.call("POST", "/a").await;

    assert_eq!(read().await.text(), "new");
}

#[tokio::test]
async fn every_line_of_vary_counts() {
    let (app, sidecar) = start().await;
    app.route("/a", |request| reflect(request, "x-theme").header("vary", "Accept-Language").header("vary", "X-Theme"));
    let themed = |theme| sidecar.get("/a").header("x-theme", theme);
    themed("dark").await;
    sidecar.settle().await;

    assert_eq!(themed("light").await.cache_status(), "ringcache; fwd=vary-miss; stored");
    sidecar.settle().await;

    for theme in ["dark", "light"] {
        let reply = themed(theme).await;
        assert_eq!((reply.text(), reply.outcome().as_str()), (theme, "hit"));
    }
    assert_eq!(sidecar.get("/a").await.text(), "");
}
