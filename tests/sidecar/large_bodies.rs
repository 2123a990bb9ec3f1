//! Hot, large bodies, which get a copy in a file in memory and are sent from there.

use ringcache_harness::{Answer, KIB, MIB, Protocol, Sidecar, payload};
use serde_json::json;

use crate::start_with;

const HITS_TO_EARN_A_FILE: usize = 32;

fn body_files(sidecar: &Sidecar) -> usize {
    sidecar.descriptors().iter().filter(|target| target.contains("ringcache-body")).count()
}

/// Stores `target`, and hits it until its copy has been begun, if it is to get one.
async fn heat(sidecar: &Sidecar, target: &str, protocol: Protocol) {
    sidecar.fill(sidecar.get(target)).await;
    for _ in 0..HITS_TO_EARN_A_FILE {
        assert_eq!(sidecar.get(target).over(protocol).await.outcome(), "hit");
    }
}

/// Hits `target` until the kernel counts its body as read from a file.
async fn until_sent_from_a_file(sidecar: &Sidecar, target: &str, body: &[u8]) {
    for _ in 0..1000 {
        let before = sidecar.bytes_read_from_files();
        sidecar.get(target).await.assert_body(body);
        if sidecar.bytes_read_from_files() >= before + body.len() / 2 {
            return;
        }
    }
    panic!("it is never sent from a file");
}

#[tokio::test]
async fn a_hot_body_is_sent_from_a_file_whole_and_in_ranges() {
    let (app, sidecar) = start_with("capacity: 64Mi").await;
    let body = payload(3 * MIB + 1);
    app.serve("/a", Answer::cacheable(body.clone()).chunked());

    until_sent_from_a_file(&sidecar, "/a", &body).await;

    for range in [0..1, 4095..MIB + 7, 3 * MIB - 20 * KIB..body.len()] {
        for protocol in Protocol::PLAIN {
            let call = sidecar.get("/a").over(protocol);
            call.header("range", format!("bytes={}-{}", range.start, range.end - 1))
                .await
                .assert_body(&body[range.clone()]);
        }
    }
}

#[tokio::test]
async fn a_reader_of_a_purged_file_gets_its_own_bytes_and_then_the_file_is_freed() {
    let (app, sidecar) = start_with("capacity: 256Mi").await;
    let (old, new) = (payload(6 * MIB), payload(6 * MIB + 1).slice(1..));
    app.serve("/a", Answer::cacheable(old.clone()));
    until_sent_from_a_file(&sidecar, "/a", &old).await;
    let slow = sidecar.get("/a").send().reader().await;

    app.serve("/a", Answer::cacheable(new.clone()));
    sidecar.purge(json!({"all": true})).await;
    until_sent_from_a_file(&sidecar, "/a", &new).await;

    slow.reply().await.assert_body(&old);
    sidecar.purge(json!({"all": true})).await;
    sidecar.until("usedBytes", 0).await;
    sidecar.until_status("the files to close", |_| body_files(&sidecar) == 0).await;
}

#[tokio::test]
async fn copies_are_charged_and_take_at_most_a_sixteenth_of_capacity() {
    let (app, sidecar) = start_with("capacity: 16Mi").await;
    app.serve("/", Answer::cacheable(payload(400 * KIB)));

    heat(&sidecar, "/only-over-http2", Protocol::H2).await;
    let of_one_entry = sidecar.stat("usedBytes").await;
    for number in 0..4 {
        heat(&sidecar, &format!("/{number}"), Protocol::H1).await;
    }

    assert!(of_one_entry < 600 * KIB, "{of_one_entry}");
    sidecar.until_status("two copies", |_| body_files(&sidecar) == 2).await;
    assert!(sidecar.stat("usedBytes").await > 7 * 400 * KIB);
}
