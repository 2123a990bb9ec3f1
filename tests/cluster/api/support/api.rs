use std::process::{Command, Output};
use std::sync::LazyLock;

use http::Request;
use kube::config::{KubeConfigOptions, Kubeconfig};
use ringcache_harness::within;
use serde_json::Value;

use super::text;

/// The controller's namespace.
pub const HOME: &str = "ringcache-system";

/// Installs the chart on first use.
pub static CONTROLLER_KUBECONFIG: LazyLock<String> = LazyLock::new(|| {
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/cluster/api/install")).output().unwrap();
    stdout(output).expect("the chart is installed")
});

fn kubeconfig() -> String {
    std::env::var("RINGCACHE_TEST_KUBECONFIG").expect("RINGCACHE_TEST_KUBECONFIG is set; use tests/cluster/api/run")
}

pub fn kubectl(args: &[&str]) -> Result<String, String> {
    stdout(Command::new("kubectl").args(["--kubeconfig", &kubeconfig()]).args(args).output().expect("kubectl"))
}

fn stdout(output: Output) -> Result<String, String> {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

/// The API server, as its administrator sees it.
#[derive(Clone)]
pub struct Api {
    pub client: kube::Client,
}

impl Api {
    pub async fn connect() -> Self {
        let file = Kubeconfig::read_from(kubeconfig()).unwrap();
        LazyLock::force(&CONTROLLER_KUBECONFIG);
        let config = kube::Config::from_custom_kubeconfig(file, &KubeConfigOptions::default()).await.unwrap();
        Self { client: config.try_into().unwrap() }
    }

    /// The error is the API server's message. A PATCH is a merge patch.
    pub async fn send(&self, method: &str, path: &str, body: &Value) -> Result<Value, String> {
        let kind = if method == "PATCH" { "application/merge-patch+json" } else { "application/json" };
        let body = if body.is_null() { Vec::new() } else { body.to_string().into_bytes() };
        let request = Request::builder().method(method).uri(path).header("content-type", kind).body(body).unwrap();
        match within(path, self.client.request(request)).await {
            Ok(object) => Ok(object),
            Err(kube::Error::Api(status)) => Err(status.message),
            Err(error) => panic!("{method} {path}: {error}"),
        }
    }

    pub async fn get(&self, path: &str) -> Value {
        self.send("GET", path, &Value::Null).await.unwrap()
    }

    pub async fn create(&self, path: &str, object: Value) -> Value {
        self.send("POST", path, &object).await.unwrap()
    }

    pub async fn dry_run(&self, path: &str, object: &Value) -> Result<Value, String> {
        self.send("POST", &format!("{path}?dryRun=All&fieldValidation=Strict"), object).await
    }

    pub async fn patch(&self, path: &str, changes: Value) -> Value {
        self.send("PATCH", path, &changes).await.unwrap()
    }

    pub async fn delete(&self, path: &str) {
        self.send("DELETE", path, &Value::Null).await.unwrap();
    }

    /// The name that the chart gives to the controller's Service, Lease and webhook.
    pub async fn controller_name(&self) -> String {
        let services = self.get(&format!("/api/v1/namespaces/{HOME}/services")).await;
        text(&services["items"][0]["metadata"]["name"]).to_owned()
    }
}
