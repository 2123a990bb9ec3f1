//! What matters of Services and NetworkPolicies.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::RangeInclusive;

use k8s_openapi::api::core::v1::Service;
use k8s_openapi::api::networking::v1::{NetworkPolicy, NetworkPolicyIngressRule};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde_json::json;

use super::{Table, Tables, View};
use crate::policy::Selector;

#[derive(Debug, PartialEq)]
pub struct ServiceView {
    pub name: String,
    pub selector: Selector,
    /// Of its TCP ports.
    pub targets: Vec<IntOrString>,
}

#[derive(Debug, PartialEq)]
pub struct NetworkPolicyView {
    pub name: String,
    pub selector: Selector,
    pub rules: Vec<IngressRule>,
}

#[derive(Debug, PartialEq)]
pub struct IngressRule {
    /// Equal for rules that admit the same clients; `None` if the rule admits all.
    pub clients: Option<u64>,
    /// The TCP ports that it opens.
    pub numbers: Vec<RangeInclusive<i32>>,
    pub names: Vec<String>,
}

fn is_tcp(protocol: Option<&str>) -> bool {
    protocol.is_none_or(|protocol| protocol == "TCP")
}

impl View for ServiceView {
    type Object = Service;

    fn of(Service { metadata, spec, .. }: Service) -> Option<Self> {
        let spec = spec?;
        let match_labels = spec.selector.filter(|labels| !labels.is_empty())?;
        let tcp = spec.ports.into_iter().flatten().filter(|port| is_tcp(port.protocol.as_deref()));
        Some(Self {
            name: metadata.name?,
            selector: Selector { match_labels, ..Selector::default() },
            targets: tcp.map(|port| port.target_port.unwrap_or(IntOrString::Int(port.port))).collect(),
        })
    }

    fn table(tables: &mut Tables) -> &mut Table<Self> {
        &mut tables.services
    }
}

impl View for NetworkPolicyView {
    type Object = NetworkPolicy;

    fn of(NetworkPolicy { metadata, spec }: NetworkPolicy) -> Option<Self> {
        let spec = spec.filter(|spec| spec.policy_types.iter().flatten().any(|kind| kind == "Ingress"))?;
        Some(Self {
            name: metadata.name?,
            selector: serde_json::from_value::<Option<_>>(json!(spec.pod_selector)).ok()?.unwrap_or_default(),
            rules: spec.ingress.into_iter().flatten().map(IngressRule::from).collect(),
        })
    }

    fn table(tables: &mut Tables) -> &mut Table<Self> {
        &mut tables.network_policies
    }
}

impl From<NetworkPolicyIngressRule> for IngressRule {
    fn from(NetworkPolicyIngressRule { from, ports }: NetworkPolicyIngressRule) -> Self {
        let clients = from.filter(|from| !from.is_empty()).map(|from| {
            let mut hasher = DefaultHasher::new();
            json!(from).to_string().hash(&mut hasher);
            hasher.finish()
        });
        let mut rule = Self { clients, numbers: Vec::new(), names: Vec::new() };
        let ports = ports.filter(|ports| !ports.is_empty()).unwrap_or_else(|| vec![Default::default()]);
        for port in ports.into_iter().filter(|port| is_tcp(port.protocol.as_deref())) {
            match port.port {
                None => rule.numbers.push(1..=u16::MAX.into()),
                Some(IntOrString::Int(first)) => rule.numbers.push(first..=port.end_port.unwrap_or(first)),
                Some(IntOrString::String(name)) => rule.names.push(name),
            }
        }
        rule
    }
}

impl IngressRule {
    pub fn opens(&self, port: u16) -> bool {
        self.numbers.iter().any(|range| range.contains(&port.into()))
    }
}
