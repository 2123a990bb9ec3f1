//! Passwords, users and TLS.

use ringcache_harness::tls::{Identity, root_pem};
use ringcache_harness::{Launch, Mount, Port, Redis, Save, Sidecar};

use crate::pods::*;

fn secret(files: &[(&str, &[u8])]) -> Mount {
    let mount = Mount::new(Save::Kubelet);
    mount.write(files);
    mount
}

fn launch(origin: &Origin, url: &str, secret: &Mount) -> Launch {
    origin.launch(&config(url, SHARED)).args(["--fleet-secret-dir"]).args([secret.path("")])
}

async fn assert_admitted(url: &str, secret: &Mount) {
    let origin = Origin::start();
    let (one, other) = (join(launch(&origin, url, secret)).await, join(launch(&origin, url, secret)).await);
    share(&one, one.get("/doc")).await;
    assert_eq!(read(&other, "/doc").await, "fleet 1");
    assert_linked(&one, &other).await;
}

/// Gives all of `/status`.
async fn until_refused(pod: &Sidecar, text: &str) -> String {
    let says = |status: &serde_json::Value| status["fleet"]["error"].as_str().is_some_and(|error| error.contains(text));
    pod.until_status(text, says).await.to_string()
}

#[tokio::test]
async fn a_password_is_read_for_each_connection_and_never_shown() {
    let (redis, origin) = (Redis::start_with(&["--requirepass", "first-word"]).await, Origin::start());
    let secret = secret(&[("password", b"wrong-word")]);
    let pod = launch(&origin, &redis.url(), &secret).start().await;
    let shown = until_refused(&pod, "put the right password").await + &pod.until_logged("password").await;
    assert!(!shown.contains("wrong-word"), "{shown}");

    secret.write(&[("password", b"first-word\n")]);
    until_connected(&pod, true).await;
    assert_admitted(&redis.url(), &secret).await;

    redis.command(&["ACL", "SETUSER", "default", "resetpass", ">second-word"]).await;
    secret.write(&[("password", b"second-word")]);
    let admin = redis::Client::open(format!("redis://:second-word@{}", redis.addr())).unwrap();
    let mut admin = admin.get_multiplexed_async_connection().await.unwrap();
    let closed: u32 = redis::cmd("CLIENT").arg(("KILL", "TYPE", "normal")).query_async(&mut admin).await.unwrap();
    assert!(closed >= 2);
    let other = join(launch(&origin, &redis.url(), &secret)).await;
    assert_linked(&pod, &other).await;
    assert_linked(&other, &pod).await;
}

#[tokio::test]
async fn a_user_needs_only_the_fleets_keys() {
    let redis = Redis::start_with(&["--requirepass", "admin"]).await;
    for (user, keys, info) in
        [("full", "~ringcache:*", "+info"), ("blind", "~ringcache:*", "-info"), ("lost", "~x", "+info")]
    {
        redis.command(&["ACL", "SETUSER", user, "on", ">word", keys, "+@all", "-@dangerous", info]).await;
    }
    let login = |user: &str| secret(&[("username", user.as_bytes()), ("password", b"word")]);
    assert_admitted(&redis.url(), &login("full")).await;

    let (origin, blind, lost) = (Origin::start(), login("blind"), login("lost"));
    let pod = join(launch(&origin, &redis.url(), &blind)).await;
    redis.command(&["CLIENT", "KILL", "USER", "blind"]).await;
    until_count(&pod, "/resets", 2).await;
    until_refused(&launch(&origin, &redis.url(), &lost).start().await, "allow the user the keys").await;
}

#[tokio::test]
async fn tls_checks_both_ends() {
    let (identity, root, port) = (Identity::default(), root_pem(), Port::for_a_child());
    let files = [
        ("ca.crt", root.as_bytes()),
        ("tls.crt", identity.chain_pem.as_bytes()),
        ("tls.key", identity.key_pem.as_bytes()),
    ];
    let (whole, port_number) = (secret(&files), port.addr().port().to_string());
    let [ca, certificate, key] = files.map(|(name, _)| whole.path(name).display().to_string());
    let tls = ["--tls-ca-cert-file", &ca, "--tls-cert-file", &certificate, "--tls-key-file", &key];
    let _redis = Redis::start_with(&[&tls[..], &["--tls-port", &port_number]].concat()).await;
    let url = format!("rediss://localhost:{port_number}");
    assert_admitted(&url, &whole).await;

    let (origin, no_root, no_identity) = (Origin::start(), secret(&files[1..]), secret(&files[..1]));
    let other_name = format!("rediss://{}", port.addr());
    for (url, secret, error) in
        [(&url, &no_root, "certificate"), (&other_name, &whole, "certificate"), (&url, &no_identity, "")]
    {
        let pod = launch(&origin, url, secret).start().await;
        assert!(until_refused(&pod, error).await.contains(r#""connected":false"#));
    }
}

#[tokio::test]
async fn a_server_that_hides_its_identity_carries_invalidations_but_no_entries() {
    let (redis, origin) = (Redis::start_with(&["--rename-command", "INFO", ""]).await, Origin::start());
    let [one, other] = origin.pods(&config(&redis.url(), SHARED)).await;
    assert_eq!([read(&one, "/doc/a").await, read(&other, "/doc/a").await], ["app 1", "app 1"]);
    assert_eq!(count(&one, "/sharedTier/unavailable").await, 1);
    assert_linked(&one, &other).await;
}
