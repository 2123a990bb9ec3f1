//! The controller as a process, with the rights that the chart gives it.

use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command};

use anyhow::{Context, Result, ensure};
use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::Service;
use kube::{Api, Client, ResourceExt};
use nix::unistd::Pid;
use ringcache_harness::KIB;
use tempfile::NamedTempFile;

use super::until;
use crate::procfs;

const NAMESPACE: &str = "ringcache-system";

pub struct Installation {
    binary: PathBuf,
    name: String,
    kubeconfig: NamedTempFile,
}

impl Installation {
    pub async fn new(client: &Client, binary: PathBuf) -> Result<Self> {
        let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../cluster/api/install")).output()?;
        ensure!(output.status.success(), "cannot install the chart: {}", String::from_utf8_lossy(&output.stderr));
        let kubeconfig = NamedTempFile::new()?;
        fs::write(&kubeconfig, output.stdout)?;
        let services = Api::<Service>::namespaced(client.clone(), NAMESPACE).list(&Default::default()).await?;
        Ok(Self { binary, name: services.items.first().context("the chart has no Service")?.name_any(), kubeconfig })
    }

    /// Starts a controller and waits until it leads.
    pub async fn start(&self, client: &Client) -> Result<Replica> {
        let leases = Api::<Lease>::namespaced(client.clone(), NAMESPACE);
        leases.delete_collection(&Default::default(), &Default::default()).await?;
        let child = Command::new(&self.binary)
            .env_clear()
            .env("KUBECONFIG", self.kubeconfig.path())
            .args(["--sidecar-image", "ringcache:bench", "--namespace", NAMESPACE, "--name", &self.name])
            .args(["--identity", "bench"])
            .stdout(std::io::stderr())
            .spawn()
            .with_context(|| format!("cannot start {}", self.binary.display()))?;
        let mut replica = Replica(child);
        until("the controller to lead", async || {
            ensure!(replica.0.try_wait()?.is_none(), "the controller exited");
            Ok(leases.get_opt(&self.name).await?)
        })
        .await?;
        Ok(replica)
    }
}

pub struct Replica(Child);

impl Replica {
    pub fn peak_resident_bytes(&self) -> Result<usize> {
        let kib = procfs::status_field(Pid::from_raw(self.0.id() as i32), "VmHWM").context("the controller exited")?;
        Ok(kib as usize * KIB)
    }
}

impl Drop for Replica {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}
