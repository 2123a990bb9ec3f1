//! Sentinel and Cluster.

use ringcache_harness::{Port, Redis, eventually};

use crate::pods::*;

fn port(redis: &Redis) -> String {
    redis.addr().port().to_string()
}

async fn until_reply(redis: &Redis, command: &[&str], text: &str) {
    eventually(&format!("{text} in the reply to {command:?}"), async || {
        let reply = redis.try_command(command).await?.to_string();
        if reply.contains(text) { Ok(()) } else { Err(reply) }
    })
    .await;
}

/// A primary, its replica, their sentinel, and the URL for pods.
async fn watched_pair() -> (Redis, Redis, Redis, String) {
    let primary = Redis::start_with(&["--repl-diskless-sync-delay", "0"]).await;
    let replica = Redis::start_with(&["--replicaof", "127.0.0.1", &port(&primary)]).await;
    until_reply(&replica, &["INFO", "replication"], "master_link_status:up").await;
    let sentinel = Redis::start_with(&["--sentinel"]).await;
    sentinel.command(&["SENTINEL", "MONITOR", "main", "127.0.0.1", &port(&primary), "1"]).await;
    sentinel.command(&["SENTINEL", "SET", "main", "down-after-milliseconds", "2000"]).await;
    until_reply(&sentinel, &["SENTINEL", "REPLICAS", "main"], r#""master-link-status","ok""#).await;
    let url = format!("redis+sentinel://{}/main", sentinel.addr());
    (primary, replica, sentinel, url)
}

#[tokio::test]
async fn pods_follow_a_sentinels_failover() {
    let ((mut primary, replica, _sentinel, url), origin) = (watched_pair().await, Origin::start());
    let dead_sentinel = Port::default();
    let url = url.replace("://", &format!("://{},", dead_sentinel.addr()));
    let [one, other] = origin.pods(&config(&url, SHARED)).await;
    share(&one, one.get("/doc")).await;
    until_reply(&replica, &["KEYS", "*"], ":entry:").await;

    primary.kill();
    origin.change();
    until_read(&one, "/doc", "hit 2").await;
    until_read(&other, "/doc", "hit 2").await;
    assert_linked(&one, &other).await;
}

#[tokio::test]
async fn a_write_that_only_the_former_primary_heard_is_not_lost() {
    let ((_primary, replica, sentinel, url), origin) = (watched_pair().await, Origin::start());
    let late = origin.pod(&config(&url, "")).await;
    until_reply(&sentinel, &["SENTINEL", "FAILOVER", "main"], "OK").await;
    until_reply(&sentinel, &["SENTINEL", "GET-MASTER-ADDR-BY-NAME", "main"], &port(&replica)).await;

    // For some seconds both servers take writes, and `late` has yet to ask the sentinel again.
    let early = origin.pod(&config(&url, "")).await;
    assert_eq!(read(&early, "/doc").await, "app 1");
    write(&late, "/doc").await;
    until_read(&early, "/doc", "hit 2").await;
}

#[tokio::test]
async fn a_replica_or_an_unknown_name_is_reported() {
    let ((_primary, replica, _sentinel, url), origin) = (watched_pair().await, Origin::start());
    for (url, error) in [(replica.url(), "is a replica"), (url.replace("main", "other"), "know no server named")] {
        origin.launch(&config(&url, "")).start().await.until_logged(error).await;
    }
}

#[tokio::test]
async fn pods_find_their_slot_in_a_cluster_and_follow_it() {
    let (buses, mut nodes) = ([(); 3].map(|()| Port::for_a_child()), Vec::new());
    let bus = |node: usize| buses[node].addr().port().to_string();
    for (node, [first, last]) in [["0", "5000"], ["5001", "10000"], ["10001", "16383"]].into_iter().enumerate() {
        let redis = Redis::start_with(&["--cluster-enabled", "yes", "--cluster-port", &bus(node)]).await;
        redis.command(&["CLUSTER", "ADDSLOTSRANGE", first, last]).await;
        redis.command(&["CLUSTER", "SET-CONFIG-EPOCH", &(node + 1).to_string()]).await;
        for (known, peer) in nodes.iter().enumerate() {
            redis.command(&["CLUSTER", "MEET", "127.0.0.1", &port(peer), &bus(known)]).await;
        }
        nodes.push(redis);
    }
    for node in &nodes {
        until_reply(node, &["CLUSTER", "INFO"], "cluster_state:ok").await;
    }
    let slot = nodes[0].command(&["CLUSTER", "KEYSLOT", LOG]).await.as_u64().unwrap();
    nodes.rotate_left(usize::from(slot > 5000) + usize::from(slot > 10000));
    let ([from, to, third], slot) = ([&nodes[0], &nodes[1], &nodes[2]], slot.to_string());

    let origin = Origin::start();
    let one = origin.pod(&config(&third.url(), SHARED)).await;
    let other = origin.pod(&config(&format!("{},{}", from.url(), to.addr()), SHARED)).await;
    share(&one, one.get("/doc")).await;
    assert_eq!(read(&other, "/doc").await, "fleet 1");
    assert_linked(&one, &other).await;

    let (from_id, to_id) = (from.command(&["CLUSTER", "MYID"]).await, to.command(&["CLUSTER", "MYID"]).await);
    to.command(&["CLUSTER", "SETSLOT", &slot, "IMPORTING", from_id.as_str().unwrap()]).await;
    from.command(&["CLUSTER", "SETSLOT", &slot, "MIGRATING", to_id.as_str().unwrap()]).await;
    let (keys, to_port) = (from.command(&["CLUSTER", "GETKEYSINSLOT", &slot, "100"]).await, port(to));
    let keys = keys.as_array().unwrap().iter().map(|key| key.as_str().unwrap());
    from.command(
        &["MIGRATE", "127.0.0.1", &to_port, "", "0", "20000", "KEYS"].into_iter().chain(keys).collect::<Vec<_>>(),
    )
    .await;
    let version = write(&one, "/doc").await;
    for node in [to, from, third] {
        node.command(&["CLUSTER", "SETSLOT", &slot, "NODE", to_id.as_str().unwrap()]).await;
    }
    until_read(&other, "/doc", &format!("hit {version}")).await;
    assert_linked(&other, &one).await;
}
