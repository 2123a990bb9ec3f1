//! The cluster under test, through `kubectl` and `helm`.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::SystemTime;

use serde_json::Value;
use tempfile::TempDir;
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, Command};

use crate::steps::{PATIENCE, say};

pub const CHART: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../charts/ringcache");
pub const RELEASE: &str = "ringcache";
pub const SYSTEM: &str = "ringcache-system";
pub const CONTROLLERS: &str = "app.kubernetes.io/name=ringcache";
/// Shorter than [`PATIENCE`], so that a tool gets to say what it was waiting for.
pub const TIMEOUT: &str = "--timeout=170s";

pub struct Cluster {
    kubeconfig: PathBuf,
    /// Holds the chart's archive.
    packages: TempDir,
    /// The suite's own, and the default of every command.
    pub namespace: String,
    pub image: String,
    pub testpod_image: String,
}

impl Cluster {
    pub fn from_environment() -> Self {
        let kubeconfig = PathBuf::from(std::env::var_os("RINGCACHE_TEST_KUBECONFIG").unwrap_or_default());
        assert!(
            kubeconfig.is_file(),
            "set RINGCACHE_TEST_KUBECONFIG to the kubeconfig file of a cluster for tests, or run tests/cluster/test"
        );
        let setting = |name, default: &str| std::env::var(name).unwrap_or_else(|_| default.to_owned());
        let now = SystemTime::UNIX_EPOCH.elapsed().expect("a clock past 1970");
        Self {
            kubeconfig,
            packages: tempfile::tempdir().expect("a directory"),
            namespace: format!("ringcache-test-{:x}", now.as_secs()),
            image: setting("RINGCACHE_TEST_IMAGE", "ringcache:test"),
            testpod_image: setting("RINGCACHE_TESTPOD_IMAGE", "ringcache-testpod:test"),
        }
    }

    pub fn kubectl(&self, arguments: &[&str]) -> Tool {
        Tool::new("kubectl", &self.kubeconfig, &self.namespace, arguments)
    }

    pub fn helm(&self, arguments: &[&str]) -> Tool {
        Tool::new("helm", &self.kubeconfig, &self.namespace, arguments)
    }

    pub async fn apply(&self, manifest: &Value) {
        self.kubectl(&["apply", "-f", "-"]).input(manifest.to_string()).run().await;
    }

    pub async fn get(&self, arguments: &[&str]) -> Value {
        self.kubectl(&["get", "-o", "json"]).args(arguments).json().await
    }

    /// The pods that are not on their way out, in the order of their names.
    pub async fn pods(&self, namespace: &str, selector: &str) -> Vec<Pod> {
        let list = self.get(&["pods", "-n", namespace, "-l", selector]).await;
        let staying = items(&list["items"]).iter().filter(|pod| pod["metadata"]["deletionTimestamp"].is_null());
        staying.cloned().map(Pod).collect()
    }

    /// Gets JSON from a pod's port through the API server, which is much quicker than `kubectl exec`.
    pub async fn ask(&self, pod: &Pod, port: u16, path: &str) -> Value {
        self.proxy(pod, port, path).json().await
    }

    pub fn proxy(&self, pod: &Pod, port: u16, path: &str) -> Tool {
        let url = format!("/api/v1/namespaces/{}/pods/{}:{port}/proxy{path}", self.namespace, pod.name());
        self.kubectl(&["get", "--raw", &url])
    }

    pub async fn await_rollout(&self, deployment: &str) {
        self.kubectl(&["rollout", "status", "deployment", deployment, TIMEOUT]).run().await;
    }

    pub async fn await_ready(&self, object: &str) {
        self.kubectl(&["wait", "--for=condition=Ready", object, TIMEOUT]).run().await;
    }

    /// Packages the chart, and installs the archive in place of any earlier release.
    pub async fn install(&self) {
        self.helm(&["package", CHART, "--destination", &self.packages.path().display().to_string()]).run().await;
        self.uninstall().args(&["--ignore-not-found"]).run().await;
        self.release("install").args(&["--create-namespace"]).run().await;
    }

    pub fn upgrade(&self) -> Tool {
        self.release("upgrade")
    }

    fn release(&self, command: &str) -> Tool {
        let archive = self.packages.path().join(concat!("ringcache-", env!("CARGO_PKG_VERSION"), ".tgz"));
        self.helm(&[command, RELEASE, &archive.display().to_string(), "-n", SYSTEM, "--wait", TIMEOUT])
            .args(&["--set-string", &image_values(&self.image)])
            // A busy emulated node can take longer than the default, and the pod would then start with no sidecar.
            .args(&["--set", "webhook.timeoutSeconds=30"])
    }

    pub fn uninstall(&self) -> Tool {
        self.helm(&["uninstall", RELEASE, "-n", SYSTEM, "--wait", TIMEOUT])
    }

    /// Leaves the CRD and the controller's namespace, which may hold what others have made.
    pub async fn clean_up(&self) {
        let namespace = self.kubectl(&["delete", "namespace", &self.namespace, "--ignore-not-found", "--wait=false"]);
        for tool in [self.uninstall().args(&["--ignore-not-found"]), namespace] {
            if let Err(error) = tool.try_run().await {
                say(&format!("could not clean up: {error}"));
            }
        }
    }

    /// What someone would look at first after a failure.
    pub async fn describe(&self) -> String {
        let logs = ["logs", "--all-containers", "--prefix", "--ignore-errors", "--tail=30", "-l"];
        let statuses = r#"jsonpath={range .items[*]}{.metadata.name}: {.status}{"\n"}{end}"#;
        let mut text = "the cluster's state:\n".to_owned();
        for tool in [
            self.kubectl(&["get", "pods", "-o", "wide"]),
            self.kubectl(&["get", "pods", "-o", "wide", "-n", SYSTEM]),
            self.kubectl(&["get", "ringcachepolicies", "-o", statuses]),
            self.kubectl(&["events"]),
            self.kubectl(&["events", "-n", SYSTEM]),
            self.kubectl(&logs).args(&["app"]),
            self.kubectl(&logs).args(&[CONTROLLERS, "-n", SYSTEM]),
        ] {
            text += &format!("--- {}\n", tool.line);
            text += &tool.try_run().await.unwrap_or_else(|error| error);
        }
        text
    }
}

/// Names an image in the form that most charts take.
pub fn image_values(image: &str) -> String {
    let parts = image.rsplit_once(':').filter(|(_, tag)| !tag.contains('/'));
    let (repository, tag) = parts.unwrap_or_else(|| panic!("write the image `{image}` as REPOSITORY:TAG"));
    format!("image.repository={repository},image.tag={tag}")
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

pub fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_else(|| panic!("expected a number, found {value}"))
}

pub struct Pod(pub Value);

impl Pod {
    pub fn name(&self) -> &str {
        self.0["metadata"]["name"].as_str().expect("a name")
    }

    pub fn address(&self) -> String {
        let ip = self.0["status"]["podIP"].as_str().expect("an address");
        if ip.contains(':') { format!("[{ip}]") } else { ip.to_owned() }
    }

    pub fn has_sidecar(&self) -> bool {
        items(&self.0["spec"]["initContainers"]).iter().any(|container| container["name"] == "ringcache")
    }

    pub fn containers(&self) -> impl Iterator<Item = &Value> {
        ["initContainerStatuses", "containerStatuses"].into_iter().flat_map(|kind| items(&self.0["status"][kind]))
    }
}

/// A command that is not run yet. Its process ends when it is dropped.
#[must_use]
pub struct Tool {
    command: Command,
    line: String,
    input: String,
}

impl Tool {
    fn new(program: &str, kubeconfig: &Path, namespace: &str, arguments: &[&str]) -> Self {
        let mut command = Command::new(program);
        command.arg("--kubeconfig").arg(kubeconfig).args(["--namespace", namespace]).kill_on_drop(true);
        // These would point Helm at another cluster.
        command.env_remove("HELM_KUBECONTEXT").env_remove("HELM_KUBEAPISERVER");
        Self { command, line: program.to_owned(), input: String::new() }.args(arguments)
    }

    pub fn args(mut self, arguments: &[&str]) -> Self {
        self.command.args(arguments);
        self.line = format!("{} {}", self.line, arguments.join(" "));
        self
    }

    pub fn input(self, input: String) -> Self {
        Self { input, ..self }
    }

    pub fn spawn(&mut self) -> Child {
        let child = self.command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        child.unwrap_or_else(|error| panic!("cannot start `{}`; is it on the PATH? {error}", self.line))
    }

    pub async fn run(self) -> String {
        self.try_run().await.unwrap_or_else(|error| panic!("{error}"))
    }

    pub async fn json(self) -> Value {
        let output = self.run().await;
        serde_json::from_str(&output).unwrap_or_else(|error| panic!("{error} in the output {output:?}"))
    }

    pub async fn try_run(mut self) -> Result<String, String> {
        self.command.stderr(Stdio::piped());
        let mut child = self.spawn();
        let (mut stdin, input) = (child.stdin.take().expect("a pipe"), self.input);
        // If the tool stops reading, its exit status says why.
        let feed = async move { stdin.write_all(input.as_bytes()).await.ok() };
        let ended = tokio::time::timeout(PATIENCE, async { tokio::join!(feed, child.wait_with_output()).1 }).await;
        let output = ended.map_err(|_| format!("`{}` timed out", self.line))?.expect("the tool's output");
        let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        if output.status.success() {
            Ok(stdout.into())
        } else {
            Err(format!("`{}` failed: {stdout}{stderr}", self.line))
        }
    }
}
