//! The command line, the environment, and the life of the process.

use ringcache_harness::tls::{Client, Identity};
use ringcache_harness::{Answer, App, Exit, MIB, Mount, Protocol, Save, Sidecar, eventually};
use tokio::net::TcpStream;

use crate::{lead, ringcache, start, start_as, start_with};

const ANY_PORT: &str = "127.0.0.1:0";

#[tokio::test]
async fn files_as_people_save_them_pass_the_check_and_take_effect() {
    let utf16: Vec<u8> = "\u{feff}capacity: 3Mi\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [(&[u8], usize); 7] = [
        ("\u{feff}capacity: 2Mi".as_bytes(), 2 * MIB),
        (&utf16, 3 * MIB),
        (b"# tuned\r\ncapacity: 4MiB\r\nslot_count: 10\r\n", 4 * MIB),
        (b"capacity: 5MB", 5_000_000),
        (b"capacity: \"6000000\"", 6_000_000),
        (b"capacity: 7000000", 7_000_000),
        (b"{\"capacity\": \"8Mi\"}", 8 * MIB),
    ];
    let (_app, sidecar) = start_with("capacity: 1Mi").await;
    for (content, capacity) in files {
        let exit = check(content).await;
        assert_eq!(exit.code, Some(0), "{exit:?}");

        sidecar.save_config(content);
        sidecar.until("capacity", capacity).await;
    }
}

#[tokio::test]
async fn check_and_start_name_the_cause_of_a_mistake() {
    let app = App::start();
    let mistakes = [
        ("capacity: 64m", "64Mi"),
        ("capacty: 64Mi", "capacity"),
        ("capacity: 0", "capacity"),
        ("slotCount: 0", "slotCount"),
        ("eviction: LRU", "S3FIFO"),
        ("defaultTTL: soon", "defaultTTL"),
        ("", "empty"),
    ];
    for (content, hint) in mistakes {
        for exit in [check(content.as_bytes()).await, ringcache().upstream(app.addr()).config(content).run().await] {
            assert_eq!(exit.code, Some(1), "{content}");
            assert!(exit.stderr.contains(hint), "{content:?} gave {:?}", exit.stderr);
        }
    }
}

#[tokio::test]
async fn check_names_a_file_that_is_missing() {
    let exit = ringcache().args(["check", "absent.yaml"]).run().await;

    assert_eq!(exit.code, Some(1));
    assert!(exit.stderr.contains("absent.yaml"), "{}", exit.stderr);
}

#[tokio::test]
async fn in_a_pod_a_broken_config_gives_a_plain_proxy_until_it_is_mended() {
    let (app, sidecar) = start_as(|pod| pod.config("capacty: 1Mi").env("KUBERNETES_SERVICE_HOST", "127.0.0.1")).await;
    app.serve("/a", Answer::cacheable("body"));

    assert_eq!(sidecar.get("/a").await.outcome(), "disabled");
    assert_eq!(sidecar.status().await["config"]["error"]["line"], 1);

    sidecar.reconfigure("capacity: 1Mi").await;
    assert_eq!(sidecar.get("/a").await.outcome(), "leader");
}

#[tokio::test]
async fn every_flag_can_come_from_the_environment() {
    let (app, identity, files) = (App::start(), Identity::default(), Mount::new(Save::InPlace));
    app.serve("/a", Answer::cacheable("body"));
    files.write(&[
        ("config", b"capacity: 3Mi"),
        ("crt", identity.chain_pem.as_bytes()),
        ("key", identity.key_pem.as_bytes()),
    ]);

    let sidecar = ringcache()
        .env("RINGCACHE_UPSTREAM", app.addr().to_string())
        .env("RINGCACHE_LISTEN", ANY_PORT)
        .env("RINGCACHE_ADMIN_LISTEN", ANY_PORT)
        .env("RINGCACHE_TLS_LISTEN", ANY_PORT)
        .env("RINGCACHE_TLS_CERT", files.path("crt"))
        .env("RINGCACHE_TLS_KEY", files.path("key"))
        .env("RINGCACHE_CONFIG", files.path("config"))
        .env("RINGCACHE_THREADS", "3")
        .start()
        .await;

    assert_eq!(sidecar.get("/a").over(Protocol::TlsH1).await.text(), "body");
    assert_eq!((sidecar.stat("capacity").await, sidecar.stat("threads").await), (3 * MIB, 3));
}

#[tokio::test]
async fn a_flag_wins_over_the_environment() {
    let (_app, sidecar) = start_as(|launch| launch.env("RINGCACHE_THREADS", "3").args(["--threads", "1"])).await;

    assert_eq!(sidecar.stat("threads").await, 1);
}

#[tokio::test]
async fn a_port_in_use_stops_the_start_and_is_named() {
    let (app, occupant) = (App::start(), App::start());
    let (upstream, taken) = (app.addr().to_string(), occupant.addr().to_string());

    let exit = ringcache().args(["--upstream", &upstream, "--listen", &taken, "--admin-listen", ANY_PORT]).run().await;

    assert_eq!(exit.code, Some(1));
    assert!(exit.stderr.contains(&taken), "{}", exit.stderr);
}

#[tokio::test]
async fn sigterm_finishes_requests_under_way_and_does_not_wait_for_idle_connections() {
    let (app, sidecar) = start().await;
    app.serve("/quick", Answer::ok("quick"));
    let mut idle = sidecar.connect(Protocol::H1).await;
    idle.call(sidecar.get("/quick")).await;
    let (client, mut fetch) = lead(&app, &sidecar, "/a").await;
    fetch.start(Answer::cacheable("before ")).await;

    sidecar.terminate();
    eventually("the listener to close", async || {
        TcpStream::connect(sidecar.http).await.err().ok_or_else(|| "it still accepts".to_owned())
    })
    .await;
    fetch.finish("after").await;

    assert_eq!(client.reply().await.text(), "before after");
    assert_eq!(sidecar.exit().await.code, Some(0));
}

#[tokio::test]
async fn the_demo_shows_a_leader_a_follower_and_a_hit() {
    let demo = start_demo().await;
    let instructions = demo.until_printed("chunks=20").await;
    assert!(instructions.contains("curl"), "{instructions}");

    let leader = demo.get("/test?chunks=10").send().reader().await;
    let follower = demo.get("/test?chunks=10").await;
    let leader = leader.reply().await;
    demo.settle().await;
    let hit = demo.get("/test?chunks=10").await;

    assert_eq!([leader.outcome(), follower.outcome(), hit.outcome()], ["leader", "follower", "hit"]);
    assert_eq!([follower.text(), hit.text()], [leader.text(); 2]);
}

#[tokio::test]
async fn the_demo_has_a_config_to_edit_and_a_certificate_of_its_own() {
    let demo = start_demo().await;
    let path = demo.status().await["config"]["path"].as_str().unwrap().to_owned();
    demo.until_printed(&path).await;

    std::fs::write(path, "capacity: 100Ki").unwrap();

    demo.until("capacity", 100 * 1024).await;
    let refusal = Client::new(&[]).visit(demo.https()).await.unwrap_err().to_string();
    assert!(refusal.contains("invalid peer certificate"), "{refusal}");
}

async fn start_demo() -> Sidecar {
    ringcache().args(["demo", "--listen", ANY_PORT, "--tls-listen", ANY_PORT, "--admin-listen", ANY_PORT]).start().await
}

async fn check(content: &[u8]) -> Exit {
    let files = Mount::new(Save::InPlace);
    files.write(&[("config.yaml", content)]);
    ringcache().args(["check"]).args([files.path("config.yaml")]).run().await
}
