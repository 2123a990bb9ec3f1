//! What one sidecar needs, and how far it has come. Pure functions.

use ringcache_config::PolicyRef;

use super::report::{FileError, Report};
use crate::cluster::SidecarView;
use crate::policy::{PLAIN_PROXY, Policy};

/// What a policy asks of each of its sidecars, worked out once for all of them.
pub struct Wanted {
    id: Option<PolicyRef>,
    pub config: String,
    memory_mebibytes: Option<u64>,
}

/// In the order in which they matter to the user.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    WriteFailed(String),
    ConfigRefused(String),
    CertificateRefused(String),
    Unreachable(String),
    /// With the capacity in force, and why the memory has not been raised.
    Clamped(u64, String),
    NotRunning,
    Updating,
    /// In force, but the fleet's server cannot be used. The sidecar still serves.
    CutOff(String),
    InForce,
}

impl Progress {
    pub fn is_in_force(&self) -> bool {
        matches!(self, Self::CutOff(_) | Self::InForce)
    }
}

impl Wanted {
    /// `None` for a policy that cannot be read, whose pods are left as they are.
    pub fn by(policy: &Policy) -> Option<Self> {
        let spec = policy.spec.as_ref().ok()?;
        Some(Self {
            id: Some(policy.id.clone()),
            config: spec.config(&policy.id),
            memory_mebibytes: Some(spec.memory_mebibytes()),
        })
    }

    /// Its memory stays, since connections may need what the policy had added for them.
    pub fn plain_proxy() -> Self {
        Self { id: None, config: PLAIN_PROXY.into(), memory_mebibytes: None }
    }

    /// Whether there is a policy to report the sidecar's progress on.
    pub fn is_reported(&self) -> bool {
        self.id.is_some()
    }

    /// Memory is raised at once, but lowered only when the sidecar has been seen to need no more.
    pub fn resize(&self, sidecar: &SidecarView, settled: Option<&Report>) -> Option<u64> {
        let (wanted, asked) = (self.memory_mebibytes?, sidecar.memory_mebibytes?);
        let has_shrunk = settled.is_some_and(|report| report.policy == self.id && report.used_bytes <= report.capacity);
        (wanted > asked || (wanted < asked && has_shrunk)).then_some(wanted)
    }

    pub fn has_memory_to_spare(&self, sidecar: &SidecarView) -> bool {
        self.memory_mebibytes.zip(sidecar.memory_mebibytes).is_some_and(|(wanted, asked)| wanted < asked)
    }

    fn lacks_memory(&self, report: &Report) -> bool {
        self.memory_mebibytes.zip(report.memory_limit).is_some_and(|(wanted, limit)| limit >> 20 < wanted)
    }

    pub fn progress(
        &self,
        sidecar: &SidecarView,
        report: Option<&Result<Report, String>>,
        resize_trouble: Option<&str>,
    ) -> Progress {
        let describe = |FileError { key, message }: &FileError| {
            key.iter().chain([message]).cloned().collect::<Vec<_>>().join(": ")
        };
        let report = match report {
            _ if sidecar.running.is_none() => return Progress::NotRunning,
            None => return Progress::Updating,
            Some(Err(error)) => return Progress::Unreachable(error.clone()),
            Some(Ok(report)) => report,
        };
        if let Some(error) = &report.config.error {
            Progress::ConfigRefused(describe(error))
        } else if report.policy != self.id {
            Progress::Updating
        } else if let Some(error) = report.tls.as_ref().and_then(|tls| tls.error.as_ref()) {
            Progress::CertificateRefused(describe(error))
        } else if report.capacity < report.requested_capacity || self.lacks_memory(report) {
            // Every raise is clamped for a moment, which is worth no warning.
            let cause = resize_trouble.or(sidecar.resize_delay.as_deref());
            cause.map_or(Progress::Updating, |cause| Progress::Clamped(report.capacity, cause.into()))
        } else {
            let fleet_error =
                report.fleet.as_ref().filter(|fleet| !fleet.connected).and_then(|fleet| fleet.error.clone());
            fleet_error.map_or(Progress::InForce, Progress::CutOff)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inject::Ports;

    #[test]
    fn a_sidecar_is_not_up_to_date_while_it_lacks_the_extra_memory() {
        let wanted = Wanted { id: None, config: String::new(), memory_mebibytes: Some(500) };
        let sidecar = SidecarView {
            config: String::new(),
            shape: String::new(),
            ports: Ports { app: 1, http: 2, https: None, admin: 3 },
            memory_mebibytes: Some(500),
            running: Some(([127, 0, 0, 1].into(), 0)),
            resize_delay: Some("the node is full".into()),
        };
        let with = |limit: u64| {
            wanted.progress(&sidecar, Some(&Ok(Report { memory_limit: Some(limit << 20), ..Report::default() })), None)
        };
        assert_eq!((with(138), with(500)), (Progress::Clamped(0, "the node is full".into()), Progress::InForce));
    }
}
