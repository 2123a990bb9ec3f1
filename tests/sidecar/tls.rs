//! TLS termination, and certificates that change under a running sidecar.

use ringcache_harness::tls::{Client, Identity, KeyForm};
use ringcache_harness::{Answer, App, Protocol, Raw, Save, Sidecar, eventually};

use crate::{ringcache, start_as, start_with_tls};

#[tokio::test]
async fn rsa_and_ec_keys_in_every_pem_form_are_served_with_their_chain() {
    for form in [KeyForm::RsaPkcs1, KeyForm::RsaPkcs8, KeyForm::EcSec1, KeyForm::EcPkcs8] {
        let identity = Identity::new(form);
        let (app, sidecar) = start_as(|launch| launch.tls(&identity)).await;
        app.serve("/a", Answer::cacheable("body"));

        assert_eq!(sidecar.get("/a").over(Protocol::TlsH2).await.text(), "body", "{form:?}");
        assert_eq!(Client::tls12(&[]).visit(sidecar.https()).await.unwrap().leaf, identity.leaf, "{form:?}");
    }
}

#[tokio::test]
async fn alpn_prefers_http2_and_is_optional() {
    let (_app, sidecar) = start_with_tls().await;
    let cases: [(&[&str], _); 3] = [(&["http/1.1", "h2"], Some("h2")), (&["http/1.1"], Some("http/1.1")), (&[], None)];

    for (offered, chosen) in cases {
        assert_eq!(Client::new(offered).visit(sidecar.https()).await.unwrap().alpn.as_deref(), chosen);
    }
}

#[tokio::test]
async fn a_returning_client_resumes_its_session() {
    let (_app, sidecar) = start_with_tls().await;

    for client in [Client::new(&["http/1.1"]), Client::tls12(&["http/1.1"])] {
        assert!(!client.visit(sidecar.https()).await.unwrap().resumed);
        assert!(client.visit(sidecar.https()).await.unwrap().resumed);
    }
}

#[tokio::test]
async fn clients_that_never_shake_hands_hold_up_nobody() {
    let (app, sidecar) = start_with_tls().await;
    app.serve("/a", Answer::cacheable("body"));

    let _silent = Raw::connect(sidecar.https()).await;
    let mut plain = Raw::connect(sidecar.https()).await;
    plain.send("GET /a HTTP/1.1\r\nHost: localhost\r\n\r\n").await;

    assert!(!plain.rest().await.contains("200 OK"));
    assert_eq!(sidecar.get("/a").over(Protocol::TlsH1).await.outcome(), "leader");
}

#[tokio::test]
async fn a_certificate_is_swapped_twice_and_a_broken_one_leaves_the_last_serving() {
    for save in [Save::InPlace, Save::Rename, Save::Kubelet] {
        let (app, sidecar) = start_as(|launch| launch.saving(save).tls(&Identity::default())).await;
        app.serve("/a", Answer::cacheable("body"));
        let mut old_connection = sidecar.connect(Protocol::TlsH2).await;
        let (second, third) = (Identity::default(), Identity::default());

        for identity in [&second, &third] {
            sidecar.save_identity(identity);
            until_served(&sidecar, identity).await;
        }
        sidecar.save_identity(&Identity { chain_pem: "not a certificate".into(), ..third.clone() });

        sidecar.until_status("a TLS error", |status| status["tls"]["error"]["message"].is_string()).await;
        assert_eq!(Client::new(&[]).visit(sidecar.https()).await.unwrap().leaf, third.leaf, "{save:?}");
        assert_eq!(old_connection.call(sidecar.get("/a")).await.text(), "body");
    }
}

#[tokio::test]
async fn a_certificate_whose_key_has_not_arrived_yet_waits_for_it() {
    let (old, new) = (Identity::default(), Identity::default());
    let (_app, sidecar) = start_as(|launch| launch.tls(&old)).await;

    sidecar.save_identity(&Identity { key_pem: old.key_pem.clone(), ..new.clone() });
    sidecar.until_status("a TLS error", |status| !status["tls"]["error"].is_null()).await;
    assert_eq!(Client::new(&[]).visit(sidecar.https()).await.unwrap().leaf, old.leaf);

    sidecar.save_identity(&new);
    until_served(&sidecar, &new).await;
}

#[tokio::test]
async fn a_key_of_another_certificate_stops_the_start() {
    let app = App::start();
    let mismatched = Identity { key_pem: Identity::default().key_pem, ..Identity::default() };

    let exit = ringcache().upstream(app.addr()).tls(&mismatched).run().await;

    assert_eq!(exit.code, Some(1));
    assert!(exit.stderr.contains("tls.key") || exit.stderr.contains("tls.crt"), "{}", exit.stderr);
}

/// Waits until new clients get `identity` and no error is left in `/status`.
async fn until_served(sidecar: &Sidecar, identity: &Identity) {
    eventually("the new certificate", async || {
        let session = Client::new(&[]).visit(sidecar.https()).await.expect("no handshake fails during a swap");
        if session.leaf == identity.leaf { Ok(()) } else { Err("another one is served".into()) }
    })
    .await;
    sidecar.until_status("no TLS error", |status| status["tls"]["error"].is_null()).await;
}
