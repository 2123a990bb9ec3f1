//! The admin listener.

use ringcache_harness::{Answer, MIB};

use crate::{start, visit};

#[tokio::test]
async fn probes_are_answered_on_the_admin_port_and_proxied_on_the_other() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::ok("the app's"));

    for route in ["/healthz", "/readyz", "/status"] {
        assert_eq!(sidecar.call_admin("GET", route).await.status, 200, "{route}");
        assert_eq!(sidecar.get(route).await.text(), "the app's");
    }
}

#[tokio::test]
async fn the_admin_port_refuses_other_routes_and_methods() {
    let (app, sidecar) = start().await;

    assert_eq!(sidecar.call_admin("GET", "/nothing").await.status, 404);
    assert_eq!(sidecar.call_admin("DELETE", "/status").await.status, 405);
    assert!(app.requests().is_empty());
}

#[tokio::test]
async fn status_shows_the_defaults_and_what_is_stored() {
    let (app, sidecar) = start().await;
    app.serve("/", Answer::cacheable(vec![b'x'; 10_000]));
    let before = sidecar.stat("usedBytes").await;

    visit(&sidecar, "/", 0..3).await;

    let status = sidecar.status().await;
    assert_eq!(status["enabled"], true);
    assert_eq!(status["capacity"], 64 * MIB);
    assert_eq!(status["maxEntrySize"], 16 * MIB);
    assert_eq!(status["eviction"], "S3FIFO");
    assert_eq!(status["entries"], 3);
    assert!(status["tls"].is_null());
    assert!(sidecar.stat("usedBytes").await > before + 30_000);
    assert_eq!(sidecar.call_admin("GET", "/status").await.header("content-type").unwrap(), "application/json");
}

#[tokio::test]
async fn silent_connections_do_not_keep_probes_out() {
    let (_app, sidecar) = start().await;
    let mut silent = Vec::new();
    for _ in 0..200 {
        silent.push(ringcache_harness::Raw::connect(sidecar.admin).await);
    }
    assert_eq!(sidecar.call_admin("GET", "/readyz").await.status, 200);
}
