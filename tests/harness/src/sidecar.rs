use std::ffi::OsStr;
use std::net::{Ipv4Addr, SocketAddr};
use std::process::Command;

use serde_json::Value;

use crate::process::Process;
use crate::tls::Identity;
use crate::{Call, Connection, Exit, Metrics, Mount, Pending, Protocol, Save, eventually};

const ANY_PORT: &str = "127.0.0.1:0";
const CONFIG: &str = "config.yaml";
const CERTIFICATE: &str = "tls.crt";
const KEY: &str = "tls.key";

/// A command line for the binary, and the files that it names.
#[must_use]
pub struct Launch {
    command: Command,
    config: Mount,
    tls: Mount,
}

impl Launch {
    /// The binary with no arguments and none of the variables that it reads.
    pub fn new(binary: impl AsRef<OsStr>) -> Self {
        let mut command = Command::new(binary);
        for (name, _) in std::env::vars_os() {
            if ["RINGCACHE_", "KUBERNETES_", "OTEL_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
                command.env_remove(name);
            }
        }
        Self { command, config: Mount::new(Save::Rename), tls: Mount::new(Save::Rename) }
    }

    /// Proxies to `upstream`, from free ports.
    pub fn upstream(self, upstream: SocketAddr) -> Self {
        self.args(["--upstream", &upstream.to_string(), "--listen", ANY_PORT, "--admin-listen", ANY_PORT])
    }

    /// Chooses how files are saved. It goes before [`Launch::config`] and [`Launch::tls`].
    pub fn saving(self, save: Save) -> Self {
        Self { config: Mount::new(save), tls: Mount::new(save), ..self }
    }

    pub fn config(mut self, content: impl AsRef<[u8]>) -> Self {
        self.config.write(&[(CONFIG, content.as_ref())]);
        self.command.arg("--config").arg(self.config.path(CONFIG));
        self
    }

    pub fn tls(mut self, identity: &Identity) -> Self {
        save_identity(&self.tls, identity);
        self.command.arg("--tls-cert").arg(self.tls.path(CERTIFICATE)).arg("--tls-key").arg(self.tls.path(KEY));
        self.args(["--tls-listen", ANY_PORT])
    }

    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Starts the process and waits until it listens.
    pub async fn start(self) -> Sidecar {
        let mut process = Process::spawn(self.command);
        let line = eventually("the sidecar to listen", async || {
            assert!(process.is_running(), "the sidecar exited at start");
            let log = process.output("stderr");
            let line = log.split_inclusive('\n').find(|line| line.contains("listening") && line.ends_with('\n'));
            line.map(str::to_owned).ok_or(log)
        })
        .await;
        let addr = |name| logged_field(&line, name)?.parse().ok();
        Sidecar {
            http: addr("http").expect("the log names the proxy's address"),
            admin: addr("admin").expect("the log names the admin address"),
            https: addr("https"),
            process,
            config: self.config,
            tls: self.tls,
        }
    }

    /// Runs a command that is expected to end by itself.
    pub async fn run(self) -> Exit {
        Process::spawn(self.command).exit().await
    }
}

/// A running sidecar. Dropping it kills the process, and prints its log if the test has failed.
pub struct Sidecar {
    pub http: SocketAddr,
    pub admin: SocketAddr,
    https: Option<SocketAddr>,
    process: Process,
    config: Mount,
    tls: Mount,
}

impl Sidecar {
    pub fn https(&self) -> SocketAddr {
        self.https.expect("a sidecar with TLS")
    }

    pub fn get(&self, target: &str) -> Call {
        self.call("GET", target)
    }

    pub fn call(&self, method: &str, target: &str) -> Call {
        Call::new(self.http, self.https, method, target)
    }

    pub fn call_admin(&self, method: &str, target: &str) -> Call {
        Call::new(self.admin, None, method, target)
    }

    /// Sends `count` GETs, each on its own connection, numbered from 0 in the field `x-client`.
    pub fn herd(&self, count: usize, target: &str) -> Vec<Pending> {
        (0..count).map(|client| self.get(target).header("x-client", client).send()).collect()
    }

    pub async fn connect(&self, protocol: Protocol) -> Connection {
        let addr = if protocol.scheme() == "https" { self.https() } else { self.http };
        Connection::open(Ipv4Addr::LOCALHOST, addr, protocol).await
    }

    pub async fn status(&self) -> Value {
        serde_json::from_slice(&self.call_admin("GET", "/status").await.body).expect("/status is JSON")
    }

    /// One number from `/status`.
    pub async fn stat(&self, name: &str) -> usize {
        let status = self.status().await;
        status[name].as_u64().unwrap_or_else(|| panic!("{name} is not a number in {status}")) as usize
    }

    /// Polls `/status` until a number has this value.
    pub async fn until(&self, name: &str, value: usize) {
        self.until_status(&format!("{name} to be {value}"), |status| status[name] == value).await;
    }

    pub async fn until_status(&self, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
        eventually(what, async || {
            let status = self.status().await;
            if holds(&status) { Ok(status) } else { Err(status.to_string()) }
        })
        .await
    }

    pub async fn metrics(&self) -> Metrics {
        Metrics::parse(self.call_admin("GET", "/metrics").await.text())
    }

    /// Polls `/metrics` until each series has its value. A request is counted a moment after its last byte.
    pub async fn until_metrics(&self, expected: &[(&str, usize)]) -> Metrics {
        eventually("the metrics", async || {
            let metrics = self.metrics().await;
            let wrong = expected.iter().filter(|(series, value)| metrics.get(series) != Some(*value as f64));
            let wrong: Vec<_> =
                wrong.map(|(series, value)| format!("{series} is {:?}, not {value}", metrics.get(series))).collect();
            if wrong.is_empty() { Ok(metrics) } else { Err(format!("{}\nin {metrics:#?}", wrong.join("\n"))) }
        })
        .await
    }

    /// Waits until no fetch is under way. A client can have its last byte a moment before the entry is stored.
    pub async fn settle(&self) {
        self.until("fetches", 0).await;
    }

    /// Sends a GET that must lead, and waits until its answer is stored.
    pub async fn fill(&self, call: Call) {
        assert_eq!(call.await.outcome(), "leader");
        self.settle().await;
    }

    /// Posts a purge that must succeed, and returns its count.
    pub async fn purge(&self, order: Value) -> u64 {
        let reply = self.call_admin("POST", "/purge").body(order.to_string()).await;
        assert_eq!(reply.status, 200, "{}", reply.text());
        serde_json::from_slice::<Value>(&reply.body).expect("JSON")["purged"].as_u64().expect("a count")
    }

    /// Saves a new config and waits until it is in force.
    pub async fn reconfigure(&self, content: impl AsRef<[u8]>) {
        let before = self.status().await["config"]["reloads"].as_u64();
        self.save_config(content);
        self.until_status("the config to be reloaded", |status| {
            status["config"]["reloads"].as_u64() > before && status["config"]["error"].is_null()
        })
        .await;
    }

    pub fn save_config(&self, content: impl AsRef<[u8]>) {
        self.config.write(&[(CONFIG, content.as_ref())]);
    }

    pub fn save_identity(&self, identity: &Identity) {
        save_identity(&self.tls, identity);
    }

    /// Waits for `text` in the log, and returns the whole log.
    pub async fn until_logged(&self, text: &str) -> String {
        self.process.until_output("stderr", text).await
    }

    /// Waits for `text` on standard output, and returns all of it.
    pub async fn until_printed(&self, text: &str) -> String {
        self.process.until_output("stdout", text).await
    }

    pub fn resident_bytes(&self) -> usize {
        self.process.resident_bytes()
    }

    /// What each open descriptor refers to.
    pub fn descriptors(&self) -> Vec<String> {
        self.process.descriptors()
    }

    /// With `read` or `sendfile`, which sockets are not read with.
    pub fn bytes_read_from_files(&self) -> usize {
        self.process.bytes_read_from_files()
    }

    /// User and system time so far, in hundredths of a second.
    pub fn cpu_ticks(&self) -> u64 {
        self.process.cpu_ticks()
    }

    /// Sends SIGTERM.
    pub fn terminate(&self) {
        self.process.terminate();
    }

    pub async fn exit(mut self) -> Exit {
        self.process.exit().await
    }
}

/// One field of a log line in either format.
fn logged_field(line: &str, name: &str) -> Option<String> {
    match serde_json::from_str::<Value>(line) {
        Ok(event) => event[name].as_str().map(str::to_owned),
        Err(_) => line.split_whitespace().find_map(|word| Some(word.strip_prefix(name)?.strip_prefix('=')?.to_owned())),
    }
}

fn save_identity(mount: &Mount, identity: &Identity) {
    mount.write(&[(CERTIFICATE, identity.chain_pem.as_bytes()), (KEY, identity.key_pem.as_bytes())]);
}
