use std::fs::{self, File};
use std::process::{Child, Command};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use ringcache_harness::eventually;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::api::CONTROLLER_KUBECONFIG;
use super::{Api, CONTROLLER_BINARY, HOME};

/// One replica, with the rights that the chart gives it. Dropping it kills the process.
pub struct Controller {
    api: Api,
    name: String,
    identity: String,
    host: String,
    child: Child,
    dir: TempDir,
}

impl Controller {
    /// Starts a replica that need not wait for an earlier one's Lease to run out.
    pub async fn lead(api: &Api) -> Self {
        Self::lead_with(api, &[]).await
    }

    pub async fn lead_with(api: &Api, variables: &[(&str, &str)]) -> Self {
        api.delete(&Self::leases()).await;
        let controller = Self::start_with(api, 1, variables).await;
        controller.take_admissions().await;
        controller.until_leading().await;
        controller
    }

    pub async fn start(api: &Api, replica: u8) -> Self {
        Self::start_with(api, replica, &[]).await
    }

    async fn start_with(api: &Api, replica: u8, variables: &[(&str, &str)]) -> Self {
        let (name, identity) = (api.controller_name().await, format!("replica-{replica}"));
        let host = format!("127.0.0.{replica}");
        let dir = TempDir::new().unwrap();
        fs::write(dir.path().join("kubeconfig"), &*CONTROLLER_KUBECONFIG).unwrap();
        let log = File::create(dir.path().join("log")).unwrap();
        let child = Command::new(CONTROLLER_BINARY)
            .env_clear()
            .envs(variables.iter().copied())
            .env("KUBECONFIG", dir.path().join("kubeconfig"))
            .args(["--sidecar-image", "ringcache:test", "--namespace", HOME, "--name", &name, "--identity", &identity])
            .args(["--webhook-listen", &format!("{host}:9443"), "--admin-listen", &format!("{host}:9090")])
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .spawn()
            .unwrap();
        let controller = Self { api: api.clone(), name, identity, host, child, dir };
        eventually("the controller to be ready", async || {
            let answer = controller.readiness().await.map_err(|error| error.to_string())?;
            if answer.split(' ').nth(1) == Some("200") { Ok(()) } else { Err(answer) }
        })
        .await;
        controller
    }

    async fn readiness(&self) -> std::io::Result<String> {
        let mut stream = TcpStream::connect((self.host.as_str(), 9090)).await?;
        stream.write_all(b"GET /readyz HTTP/1.1\r\nhost: test\r\nconnection: close\r\n\r\n").await?;
        let mut answer = String::new();
        stream.read_to_string(&mut answer).await?;
        Ok(answer)
    }

    /// Points the webhook's Service at this replica.
    pub async fn take_admissions(&self) {
        let service = format!("/api/v1/namespaces/{HOME}/services/{}", self.name);
        self.api.patch(&service, json!({"spec": {"externalName": self.host}})).await;
    }

    pub async fn is_leading(&self) -> bool {
        let lease = self.api.send("GET", &format!("{}/{}", Self::leases(), self.name), &Value::Null).await;
        lease.is_ok_and(|lease| lease["spec"]["holderIdentity"] == self.identity)
    }

    pub async fn until_leading(&self) {
        eventually("the Lease", async || self.is_leading().await.then_some(()).ok_or("it is not held".into())).await;
    }

    pub async fn terminate(mut self) {
        kill(Pid::from_raw(self.child.id() as i32), Signal::SIGTERM).unwrap();
        let exit = eventually("an exit", async || self.child.try_wait().unwrap().ok_or("it runs".into())).await;
        assert!(exit.success(), "{exit}");
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.dir.path().join("log")).unwrap_or_default()
    }

    pub fn leases() -> String {
        format!("/apis/coordination.k8s.io/v1/namespaces/{HOME}/leases")
    }
}

impl Drop for Controller {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
        let log = self.log();
        if std::thread::panicking() {
            eprintln!("--- the log of {} ---\n{log}", self.identity);
        } else {
            assert!(!log.contains("panicked at"), "the controller panicked:\n{log}");
        }
    }
}
