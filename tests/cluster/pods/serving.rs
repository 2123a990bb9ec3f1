//! What clients and the app's owner see of an injected app.

use std::collections::BTreeSet;
use std::time::Instant;

use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use crate::cluster::number;
use crate::manifests::APP_PORT;
use crate::shop::{NAME, Shop, through};
use crate::steps::{check, eventually, say, within};
use crate::traffic::replies;

/// The Service picks a pod at random for each client, and all but never the same for so many.
const HERD: u64 = 24;

pub async fn a_plain_herd_reaches_each_app_pod_once(shop: &Shop<'_>) {
    herd(shop, "http").await;
}

pub async fn a_tls_herd_reaches_each_app_pod_once(shop: &Shop<'_>) {
    herd(shop, "https").await;
}

/// The apps hold their answers until every client is waiting, so none can be served by a mere hit.
async fn herd(shop: &Shop<'_>, scheme: &str) {
    let (pods, path) = (shop.pods().await, format!("/held/{scheme}"));
    let url = format!("{scheme}://{NAME}{path}");
    let clients = shop.cluster.client(&["herd", &url, "--clients", &HERD.to_string(), &shop.trust()]).run();
    let release = async {
        eventually("the whole herd to wait", async || {
            let mut waiting = 0;
            for pod in &pods {
                waiting += shop.count(pod, &path).await + number(&shop.status(pod).await["followers"]);
            }
            check(waiting >= HERD, format!("{waiting} of {HERD} are waiting"))
        })
        .await;
        for pod in &pods {
            shop.cluster.proxy(pod, APP_PORT, &format!("/release/{scheme}")).run().await;
        }
    };
    let replies = replies(&tokio::join!(clients, release).0);

    for pod in &pods {
        assert_eq!(shop.count(pod, &path).await, 1, "requests that reached the app of {}", pod.name());
    }
    for reply in &replies {
        assert_eq!(reply.body, format!("{path} from {}", reply.pod.as_deref().unwrap_or_default()));
    }
    assert_eq!(replies.iter().filter(|reply| reply.says("collapsed")).count() as u64, HERD - 2, "{replies:?}");
}

pub async fn a_renewed_secret_is_served_with_no_restart(shop: &Shop<'_>) {
    let (pods, old, start) = (shop.pods().await, shop.trust(), Instant::now());
    shop.issue_certificate().await;
    for pod in &pods {
        eventually("the sidecar to load the certificate", async || {
            let tls = &shop.status(pod).await["tls"];
            check(number(&tls["reloads"]) > 0 && tls["error"].is_null(), tls)
        })
        .await;
    }
    say(&format!("         the renewed Secret was in force after {:.0?}", start.elapsed()));

    let url = format!("https://{NAME}/");
    let herd = shop.cluster.client(&["herd", &url, "--clients", &HERD.to_string(), &shop.trust()]).run().await;
    let served: BTreeSet<_> = replies(&herd).into_iter().filter_map(|reply| reply.pod).collect();
    assert_eq!(served, pods.iter().map(|pod| pod.name().to_owned()).collect());
    let refusal = shop.cluster.client(&["get", &url, &old]).try_run().await.expect_err("the old certificate is gone");
    assert!(refusal.contains("invalid peer certificate"), "{refusal}");
    shop.assert_never_restarted(&pods).await;
}

pub async fn port_forward_to_the_service_goes_through_the_cache(shop: &Shop<'_>) {
    let service = format!("service/{NAME}");
    let mut forward = shop.cluster.kubectl(&["port-forward", "--address=127.0.0.1", &service, ":80"]).spawn();
    let mut lines = BufReader::new(forward.stdout.take().expect("a pipe")).lines();
    let line = within("a forwarded port", lines.next_line()).await.expect("text").expect("port-forward runs");
    let address = line.split(' ').find(|word| word.starts_with("127.0.0.1:")).expect("a local address");

    let url = format!("http://{address}/cached/forwarded");
    let mut get = Command::new(env!("CARGO_BIN_EXE_ringcache-testpod"));
    let output =
        within("two replies", get.args(["get", &url, &url]).kill_on_drop(true).output()).await.expect("it runs");
    assert!(output.status.success(), "{output:?}");
    let replies = replies(&String::from_utf8_lossy(&output.stdout));
    assert!(replies[0].says("fwd=uri-miss") && replies[1].says("hit"), "{replies:?}");
    assert!(replies[1].body.starts_with("/cached/forwarded from"), "{replies:?}");
}

pub async fn logs_and_exec_go_to_the_app(shop: &Shop<'_>) {
    let pod = shop.pods().await.remove(0);
    let logs = shop.cluster.kubectl(&["logs", pod.name()]).run().await;
    assert_eq!(logs, format!("the app of {} is listening\n", pod.name()));

    // Only the app's image has this program, and the app is still on its own port.
    let url = format!("http://127.0.0.1:{APP_PORT}/");
    let output = shop.cluster.kubectl(&["exec", pod.name(), "--", "/ringcache-testpod", "get", &url]).run().await;
    let reply = replies(&output).remove(0);
    assert_eq!((reply.pod.as_deref(), reply.cache_status), (Some(pod.name()), None));
}

pub async fn a_purge_by_exec_removes_one_url_from_one_pod(shop: &Shop<'_>) {
    let (pods, path) = (shop.pods().await, "/cached/purged");
    let urls = [through(&pods[0], path), through(&pods[0], "/cached/spared"), through(&pods[1], path)];
    let warm = shop.cluster.visit(&[urls.as_slice(); 2].concat()).await;
    assert!(warm[urls.len()..].iter().all(|reply| reply.says("hit")), "{warm:?}");

    let purge = ["exec", pods[0].name(), "-c", "ringcache", "--", "/ringcache", "purge", path];
    shop.cluster.kubectl(&purge).run().await;

    let after = shop.cluster.visit(&urls).await;
    assert!(after[0].says("fwd=uri-miss") && after[1].says("hit") && after[2].says("hit"), "{after:?}");
}
