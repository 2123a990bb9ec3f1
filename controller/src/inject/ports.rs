//! Which ports the sidecar takes in a pod.

use k8s_openapi::api::core::v1::{Container, PodSpec};

use super::Skip;
use crate::policy::{AppPort, Spec};

/// A TCP port that a container declares.
#[derive(Clone, Debug, PartialEq)]
pub struct Declared {
    pub name: Option<String>,
    pub number: u16,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ports {
    pub app: u16,
    pub http: u16,
    pub https: Option<u16>,
    pub admin: u16,
}

/// The containers that run beside each other, the app's own first.
pub fn running_containers(pod: &PodSpec) -> impl Iterator<Item = &Container> {
    let native_sidecars =
        pod.init_containers.iter().flatten().filter(|init| init.restart_policy.as_deref() == Some("Always"));
    pod.containers.iter().chain(native_sidecars)
}

pub fn declared(container: &Container) -> impl Iterator<Item = Declared> {
    let tcp = container.ports.iter().flatten().filter(|port| port.protocol.as_deref().is_none_or(|name| name == "TCP"));
    tcp.filter_map(|port| Some(Declared { name: port.name.clone(), number: port.container_port.try_into().ok()? }))
}

impl Ports {
    pub fn choose(spec: &Spec, declared: &[Declared]) -> Result<Self, Skip> {
        let app = match &spec.port {
            AppPort::Number(number) => *number,
            AppPort::Name(name) => {
                let named = declared.iter().find(|port| port.name.as_ref() == Some(name));
                named.ok_or_else(|| Skip::NoSuchPort(name.clone()))?.number
            }
        };
        let sidecar = spec.sidecar();
        let tls_port = spec.tls.as_ref().and_then(|tls| tls.port);
        let mut taken: Vec<u16> = declared.iter().map(|port| port.number).chain([app]).collect();
        for (field, port) in
            [("sidecar.port", sidecar.port), ("sidecar.adminPort", sidecar.admin_port), ("tls.port", tls_port)]
        {
            match port {
                Some(port) if taken.contains(&port) => return Err(Skip::PortClash { field, port }),
                _ => taken.extend(port),
            }
        }
        let mut pick = |fixed: Option<u16>, default: u16| {
            let port = fixed.or_else(|| (default..=u16::MAX).find(|port| !taken.contains(port)));
            taken.extend(port);
            port.ok_or(Skip::PortClash { field: "sidecar.port", port: default })
        };
        // The admin port goes first, so that it stays where it is when only the plain one has to move.
        let admin = pick(sidecar.admin_port, 10001)?;
        let http = pick(sidecar.port, 10000)?;
        let https = spec.tls.as_ref().map(|_| pick(tls_port, 10443)).transpose()?;
        Ok(Self { app, http, https, admin })
    }

    /// Reads the ports back from an injected sidecar.
    pub fn of_sidecar(sidecar: &Container) -> Option<Self> {
        let port = |variable: &str| {
            let address = sidecar.env.iter().flatten().find(|env| env.name == variable)?.value.as_ref()?;
            address.rsplit_once(':')?.1.parse().ok()
        };
        Some(Self {
            app: port("RINGCACHE_UPSTREAM")?,
            http: port("RINGCACHE_LISTEN")?,
            https: port("RINGCACHE_TLS_LISTEN"),
            admin: port("RINGCACHE_ADMIN_LISTEN")?,
        })
    }
}
