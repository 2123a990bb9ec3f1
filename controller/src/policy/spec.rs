//! The RingCachePolicy resource. The doc comments are shown to users.

use std::borrow::Cow;

use kube::CustomResource;
use ringcache_config::{Settings, Size};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Selector, Status};

/// The sidecar does not run as root.
const LOWEST_PORT: u16 = 1024;

/// Which pods get a cache, and how it behaves. Changes reach running pods within seconds, except where a field says
/// that it needs new pods.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "ringcache.io",
    version = "v1alpha1",
    kind = "RingCachePolicy",
    plural = "ringcachepolicies",
    shortname = "rcp",
    namespaced,
    status = "Status",
    doc = "Puts a ringcache sidecar before the pods that it selects."
)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = distinct_ports()))]
pub struct Spec {
    /// The pods, in the policy's namespace, that get the sidecar. Of two policies that select a pod, the older applies.
    pub selector: Selector,

    /// The app's container port, by name or number. Its name moves to the sidecar. A change needs new pods.
    #[serde(default)]
    pub port: AppPort,

    /// Serve HTTPS too, on a port named https. A change needs new pods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,

    /// The sidecar's ports, admin token and resources.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sidecar: Option<Sidecar>,

    #[serde(flatten)]
    pub settings: Settings,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum AppPort {
    Number(u16),
    Name(String),
}

impl Default for AppPort {
    fn default() -> Self {
        Self::Name("http".into())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Tls {
    /// A Secret with tls.crt and tls.key. When it is renewed, the new certificate is served with no restart.
    #[schemars(length(max = 253), extend("x-kubernetes-validations" = [secret_name()]))]
    pub secret_name: String,

    /// The sidecar's HTTPS port. The default is 10443, or the next that the pod does not declare.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = LOWEST_PORT, max = u16::MAX))]
    pub port: Option<u16>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[schemars(extend("x-kubernetes-validations" = [request_within_limit()]))]
pub struct Sidecar {
    /// The sidecar's plain port, for a numeric targetPort or a NetworkPolicy to name. The default is 10000, or the next
    /// that the pod does not declare. A change needs new pods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = LOWEST_PORT, max = u16::MAX))]
    pub port: Option<u16>,

    /// The port for health checks and status. The default is 10001, or the next that the pod does not declare. A change
    /// needs new pods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = LOWEST_PORT, max = u16::MAX))]
    pub admin_port: Option<u16>,

    /// A Secret whose key token lets callers outside the pod purge and drain, as a bearer token. A new token in it needs
    /// no restart. A change of the name needs new pods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), extend("x-kubernetes-validations" = [secret_name()]))]
    pub admin_token_secret_name: Option<String>,

    /// The sidecar's CPU request, such as 250m, 2 or "0.5". The default is 50m or, if all the app's containers
    /// have a CPU limit, the app's request up to 250m. In a Guaranteed pod it equals the limit. A change needs new pods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpu_request: Option<Cpu>,

    /// The sidecar's CPU limit. The default is none or, if all the app's containers have one, as many times the request
    /// as the app's is, up to 1. A change needs new pods.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpu_limit: Option<Cpu>,

    /// Memory for the sidecar beyond what follows from capacity, for pods with thousands of connections.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extra_memory: Option<Size>,
}

/// Cores, written as `2`, `"0.5"` or `250m`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Cpu {
    Cores(u32),
    Quantity(String),
}

impl JsonSchema for AppPort {
    fn schema_name() -> Cow<'static, str> {
        "AppPort".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "x-kubernetes-int-or-string": true,
            "x-kubernetes-validations": [
                {
                    "rule": "type(self) != int || self >= 1 && self <= 65535",
                    "message": "not a port; write a number from 1 to 65535, or a container port's name",
                },
                {
                    "rule": "type(self) == int || \
                             self.size() <= 15 && self.matches('^[a-z0-9]+(-[a-z0-9]+)*$') && self.matches('[a-z]')",
                    "message": "not a port name; write a container port's name (at most 15 lower-case letters, \
                                digits and hyphens), or its number without quotes",
                },
            ],
        })
    }
}

impl JsonSchema for Cpu {
    fn schema_name() -> Cow<'static, str> {
        "Cpu".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "x-kubernetes-int-or-string": true,
            "x-kubernetes-validations": [{
                "rule": "type(self) == int ? self >= 1 && self <= 999 : \
                         self.matches('^([0-9]{1,6}m|[0-9]{1,3}([.][0-9]{1,3})?)$') && self.matches('[1-9]')",
                "message": "not an amount of CPU from 1m to 999 cores; write one such as 250m or 2",
            }],
        })
    }
}

fn secret_name() -> Value {
    json!({
        "rule": "self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?([.][a-z0-9]([-a-z0-9]*[a-z0-9])?)*$')",
        "message": "not a Secret's name; name one in the policy's namespace, in lower-case letters, digits, hyphens \
                    and dots",
    })
}

/// One rule for each pair, so that the message names both fields.
fn distinct_ports() -> Vec<Value> {
    let fields = ["sidecar.port", "sidecar.adminPort", "tls.port", "port"];
    let is_set = |field: &str| match field.split_once('.') {
        Some((parent, _)) => format!("has(self.{parent}) && has(self.{field})"),
        None => format!("has(self.{field})"),
    };
    let pairs = fields.iter().enumerate().flat_map(|(at, one)| fields[at + 1..].iter().map(move |other| (one, other)));
    let rule = |(one, other): (&&str, &&str)| {
        json!({
            "rule": format!("!({} && {} && self.{one} == self.{other})", is_set(one), is_set(other)),
            "message": format!("{one} and {other} are the same port; give each its own, or remove {one}"),
        })
    };
    pairs.map(rule).collect()
}

fn request_within_limit() -> Value {
    let is_amount = |field| {
        format!("has(self.{field}) && (type(self.{field}) == int || self.{field}.matches('^[0-9]+([.][0-9]+)?m?$'))")
    };
    let amount =
        |field| format!("(type(self.{field}) == int ? quantity('0').add(int(self.{field})) : quantity(self.{field}))");
    let (request, limit) = ("cpuRequest", "cpuLimit");
    let is_above = format!("{}.isGreaterThan({})", amount(request), amount(limit));
    json!({
        "rule": format!("!({} && {} && {is_above})", is_amount(request), is_amount(limit)),
        "message": "cpuRequest is above cpuLimit; lower the request or raise the limit",
    })
}
