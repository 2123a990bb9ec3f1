//! Draining, which a pod's preStop hook starts while the app is still up.

use ringcache_harness::{Answer, Raw};

use crate::{lead, ringcache, start};

const REQUEST: &str = "GET /a HTTP/1.1\r\nhost: shop\r\n\r\n";

#[tokio::test]
async fn a_draining_sidecar_serves_everyone_and_keeps_no_connection() {
    let (app, sidecar) = start().await;
    app.serve("/a", Answer::cacheable("body"));
    let (slow, fetch) = lead(&app, &sidecar, "/slow").await;
    let mut idle = Raw::connect(sidecar.http).await;
    idle.send(REQUEST).await;
    assert!(!idle.head().await.contains("connection: close"));
    idle.expect("body").await;

    let drained = ringcache().args(["drain", "--admin-listen", &sidecar.admin.to_string()]).run().await;
    assert_eq!(drained.code, Some(0), "{}", drained.stderr);

    assert_eq!(sidecar.call_admin("GET", "/readyz").await.status, 503);
    assert_eq!(sidecar.get("/a").await.header("connection").as_deref(), Some("close"));
    assert_eq!(idle.rest().await, "");
    fetch.answer(Answer::ok("late")).await;
    assert_eq!(slow.reply().await.text(), "late");
}

#[tokio::test]
async fn neither_a_get_nor_a_web_page_can_start_a_drain() {
    let (_app, sidecar) = start().await;
    assert_eq!(sidecar.call_admin("GET", "/drain").await.status, 405);
    assert_eq!(sidecar.call_admin("POST", "/drain").header("origin", "https://example.com").await.status, 403);
    assert_eq!(sidecar.status().await["draining"], false);
}
