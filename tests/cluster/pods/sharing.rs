//! What the pods of a fleet share, and what holds when its parts fail.

use futures_util::future::join_all;
use serde_json::json;

use crate::cluster::{Pod, SYSTEM, TIMEOUT, number};
use crate::fleet::{Fleet, HOST, NAME, REPLICAS, SNIFFER, VALKEY};
use crate::manifests::APP_PORT;
use crate::shop::through;
use crate::steps::{check, eventually};
use crate::traffic::{Reply, replies};

const CLIENTS_PER_POD: usize = 4;

/// The apps hold their answers until every client is waiting, so none can be served by a mere hit.
pub async fn a_herd_over_all_pods_is_one_fetch(fleet: &Fleet<'_>) {
    let (cluster, path) = (fleet.cluster, "/held/fleet");
    let urls = through_each(fleet, path);
    let herd = cluster.client(&["herd", HOST, "--clients", &CLIENTS_PER_POD.to_string()]);
    let herd = herd.args(&urls.iter().map(String::as_str).collect::<Vec<_>>()).run();
    let release = async {
        eventually("the whole herd to wait", async || {
            let statuses = fleet.statuses(&fleet.pods).await;
            let followers: Vec<_> = statuses.iter().map(|status| number(&status["followers"]) as usize).collect();
            check(followers.iter().all(|count| *count >= CLIENTS_PER_POD - 1), format!("followers: {followers:?}"))
        })
        .await;
        join_all(fleet.pods.iter().map(|pod| cluster.proxy(pod, APP_PORT, "/release/fleet").run())).await;
    };
    let replies = replies(&tokio::join!(herd, release).0);

    let counts = join_all(fleet.pods.iter().map(|pod| cluster.ask(pod, APP_PORT, "/counts"))).await;
    assert_eq!(counts.iter().filter_map(|counts| counts[path].as_u64()).sum::<u64>(), 1, "{counts:?}");
    assert_eq!(replies.len(), REPLICAS * CLIENTS_PER_POD);
    assert!(replies.iter().all(|reply| reply.status == 200 && reply.body == replies[0].body), "{replies:?}");
}

pub async fn a_write_through_one_pod_reaches_all(fleet: &Fleet<'_>) {
    warm(fleet, &["/doc/price"]).await;
    let url = through(&fleet.pods[0], "/doc/price");
    assert_eq!(fleet.visit(&[format!("PUT:{url}"), url]).await[1].body, "1");
    await_everywhere(fleet, "/doc/price", "1").await;
}

pub async fn a_change_in_the_database_reaches_all_with_one_sniffer_killed(fleet: &Fleet<'_>) {
    let cluster = fleet.cluster;
    warm(fleet, &["/watched/stock", "/watched/other"]).await;
    let selector = format!("app.kubernetes.io/name={SNIFFER}");
    let sniffers = cluster.pods(SYSTEM, &selector).await;
    assert_eq!(sniffers.len(), 2);
    cluster.kubectl(&["delete", "pod", sniffers[0].name(), "-n", SYSTEM, "--grace-period=0", "--force"]).run().await;
    // This removes its successor, so the change is the survivor's to publish.
    cluster.kubectl(&["scale", "deployment", SNIFFER, "-n", SYSTEM, "--replicas=1"]).run().await;
    eventually("the survivor to be alone", async || {
        let pods = cluster.pods(SYSTEM, &selector).await;
        let names: Vec<_> = pods.iter().map(Pod::name).collect();
        check(names == [sniffers[1].name()], names.join(", "))
    })
    .await;

    fleet.visit(&[format!("PUT:{}/stock", fleet.database)]).await;
    await_everywhere(fleet, "/watched/stock", "1").await;
    let others = fleet.visit(&through_each(fleet, "/watched/other")).await;
    assert!(others.iter().all(is_local_hit), "more than the document was invalidated: {others:?}");
}

pub async fn losing_the_server_fails_no_request_and_leaves_no_old_value(fleet: &Fleet<'_>) {
    let (cluster, pods) = (fleet.cluster, &fleet.pods);
    warm(fleet, &["/doc/quiet"]).await;
    let [write, read, hit] =
        [(0, "busy"), (1, "busy"), (2, "quiet")].map(|(n, id)| through(&pods[n], &format!("/doc/{id}")));
    // Scaling deletes the pod, and keeps it away for as long as the test needs.
    let scale =
        |replicas| cluster.kubectl(&["scale", "deployment", VALKEY, "-n", SYSTEM, "--replicas", replicas]).run();
    let outage = async {
        scale("0").await;
        fleet.await_fleet("the pods to be cut off", pods, |fleet| fleet["connected"] == false).await;
        let urls = [format!("PUT:{}", through(&pods[0], "/doc/quiet")), through(&pods[1], "/doc/quiet")];
        assert_eq!(fleet.visit(&urls).await[1].body, "0", "a pod that is cut off goes on with its hits");
        scale("1").await;
        fleet.await_fleet("the pods to be back", pods, |fleet| fleet["connected"] == true).await;
    };
    cluster.under_load(&[HOST, &format!("PUT:{write}"), &read, &hit], outage).await;

    fleet.await_in_step(pods).await;
    let newest = fleet.visit(&[format!("{}/busy", fleet.database)]).await.remove(0).body;
    await_everywhere(fleet, "/doc/busy", &newest).await;
    await_everywhere(fleet, "/doc/quiet", "1").await;
}

pub async fn a_new_revision_does_not_serve_the_entries_of_the_old(fleet: &Fleet<'_>) {
    let (cluster, path) = (fleet.cluster, "/cached/page");
    let old = fleet.visit(&through_each(fleet, path)).await;
    assert!(old.iter().any(is_from_tier), "the entry is not in the shared tier: {old:?}");

    // One new pod is enough, and the node is slow to start them.
    let change = json!({"spec": {"replicas": 1, "template": {"metadata": {"labels": {"version": "2"}}}}});
    cluster.kubectl(&["patch", "deployment", NAME, "--patch", &change.to_string()]).run().await;
    let new: Vec<Pod> = eventually("the new pod", async || {
        Some(cluster.pods(&cluster.namespace, "version=2").await).filter(|pods| pods.len() == 1).ok_or("none".into())
    })
    .await;
    cluster.kubectl(&["wait", "--for=condition=Ready", "pod", new[0].name(), TIMEOUT]).run().await;
    let new = cluster.pods(&cluster.namespace, "version=2").await;
    fleet.await_in_step(&new).await;

    let reply = fleet.visit(&[through(&new[0], path)]).await.remove(0);
    assert_eq!(reply.body, format!("{path} from {}", new[0].name()));
    let tier = &fleet.statuses(&new).await[0]["fleet"]["sharedTier"];
    assert_eq!(tier["miss"], 1, "the new pod did not look in the shared tier: {tier}");
}

fn through_each(fleet: &Fleet<'_>, path: &str) -> Vec<String> {
    fleet.pods.iter().map(|pod| through(pod, path)).collect()
}

fn is_local_hit(reply: &Reply) -> bool {
    reply.cache_status.as_deref().is_some_and(|status| status.contains("ringcache; hit"))
}

fn is_from_tier(reply: &Reply) -> bool {
    reply.cache_status.as_deref().is_some_and(|status| status.starts_with("fleet; hit"))
}

/// Has every pod keep these documents, which have never been written.
async fn warm(fleet: &Fleet<'_>, paths: &[&str]) {
    let urls: Vec<_> = paths.iter().flat_map(|path| through_each(fleet, path)).collect();
    let replies = fleet.visit(&[urls.as_slice(), &urls].concat()).await;
    assert!(replies[urls.len()..].iter().all(|reply| is_local_hit(reply) && reply.body == "0"), "{replies:?}");
}

/// Entries last an hour, so only an invalidation ends the wait.
async fn await_everywhere(fleet: &Fleet<'_>, path: &str, body: &str) {
    eventually("every pod to serve the new value", async || {
        let replies = fleet.visit(&through_each(fleet, path)).await;
        check(replies.iter().all(|reply| reply.body == body), format!("{replies:?}"))
    })
    .await;
}
