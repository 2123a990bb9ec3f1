//! Whether traffic reaches a pod's sidecar, as far as Services and NetworkPolicies tell.

use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

use super::verdict::Verdict;
use crate::cluster::{IngressRule, PodView, Snapshot};
use crate::inject::Ports;
use crate::policy::Spec;

/// Pods that have no sidecar yet are judged by the ports that they would get, so that the warning comes before the harm.
pub fn verdict(spec: &Spec, pods: &[&PodView], snapshot: &Snapshot) -> Verdict {
    let routes = || {
        pods.iter().filter(|pod| pod.skipped.is_none()).filter_map(|pod| match &pod.sidecar {
            Some(sidecar) => Some(Route { pod, ports: sidecar.ports, named: sidecar.ports.http }),
            None => Ports::choose(spec, &pod.ports).ok().map(|ports| Route { pod, ports, named: ports.app }),
        })
    };
    let checks = [Route::blocked, Route::bypassed, Route::allowed_by_name_alone];
    let problem = checks.into_iter().find_map(|check| routes().find_map(|route| check(&route, snapshot)));
    problem.unwrap_or_else(|| {
        Verdict::fine("ThroughSidecar", "No Service or NetworkPolicy keeps traffic from the sidecars.")
    })
}

struct Route<'a> {
    pod: &'a PodView,
    ports: Ports,
    /// The port that has the app's port name today.
    named: u16,
}

impl Route<'_> {
    fn bypassed(&self, snapshot: &Snapshot) -> Option<Verdict> {
        let Ports { app, http, .. } = self.ports;
        let is_sidecar = |target: &IntOrString| match target {
            IntOrString::Int(number) => *number == i32::from(http),
            IntOrString::String(name) => Some(name.as_str()) == self.port_name(),
        };
        // A Service that also has a port through the sidecar offers the direct one on purpose.
        let service = snapshot.services.iter().find(|service| {
            service.targets.contains(&IntOrString::Int(app.into()))
                && !service.targets.iter().any(is_sidecar)
                && service.selector.matches(&self.pod.labels)
        })?;
        let by_name = self.port_name().map(|name| format!("to the name {name:?}, or ")).unwrap_or_default();
        let message = format!(
            "Service {} has targetPort {app}, which reaches the app directly. Set it {by_name}to the sidecar's \
             port {http} once all pods have the sidecar.",
            service.name
        );
        Some(Verdict::problem("ServiceBypassesCache", message))
    }

    fn blocked(&self, snapshot: &Snapshot) -> Option<Verdict> {
        let Ports { app, http, .. } = self.ports;
        let (policy, _) = self.rules(snapshot).find(|(_, rule)| {
            rule.opens(app)
                && !self.admits_clients_of(rule, snapshot, |other| other.opens(http) || self.is_named_by(other))
        })?;
        let message =
            format!("NetworkPolicy {policy} allows the app's port {app} but not the sidecar's. {}", self.fix());
        Some(Verdict::problem("NetworkPolicyBlocksSidecar", message))
    }

    fn allowed_by_name_alone(&self, snapshot: &Snapshot) -> Option<Verdict> {
        let (policy, _) = self.rules(snapshot).find(|(_, rule)| {
            self.is_named_by(rule) && !self.admits_clients_of(rule, snapshot, |other| other.opens(self.ports.http))
        })?;
        let message = format!(
            "NetworkPolicy {policy} allows the sidecar's port only by name, which some network plugins, such as \
             Cilium, do not resolve for native sidecars. {}",
            self.fix()
        );
        Some(Verdict::doubt("NetworkPolicyUsesPortName", message))
    }

    fn fix(&self) -> String {
        let Ports { http, https, admin, .. } = self.ports;
        let https = https.map(|port| format!(" and {port}")).unwrap_or_default();
        format!("Add port {http}{https} to that rule, and allow port {admin} from the ringcache controller.")
    }

    fn port_name(&self) -> Option<&str> {
        self.pod.ports.iter().find(|port| port.number == self.named)?.name.as_deref()
    }

    fn is_named_by(&self, rule: &IngressRule) -> bool {
        rule.names.iter().any(|name| Some(name.as_str()) == self.port_name())
    }

    fn admits_clients_of(&self, rule: &IngressRule, snapshot: &Snapshot, opens: impl Fn(&IngressRule) -> bool) -> bool {
        self.rules(snapshot)
            .any(|(_, other)| (other.clients.is_none() || other.clients == rule.clients) && opens(other))
    }

    fn rules<'a>(&'a self, snapshot: &'a Snapshot) -> impl Iterator<Item = (&'a str, &'a IngressRule)> {
        let policies = snapshot.network_policies.iter().filter(|policy| policy.selector.matches(&self.pod.labels));
        policies.flat_map(|policy| policy.rules.iter().map(|rule| (policy.name.as_str(), rule)))
    }
}
