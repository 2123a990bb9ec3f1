//! What the cluster's operator chooses for every sidecar.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::inject::{Decision, Image, inject};
use crate::policy::Policy;

pub struct Installation {
    pub image: Image,
    /// OTEL_* variables, which a policy's `tracing` overrides.
    pub tracing: Vec<(&'static str, String)>,
}

impl Installation {
    pub fn inject(&self, pod: &mut Value, policies: &[Arc<Policy>]) -> Result<Decision, serde_json::Error> {
        let decision = inject(pod, policies, &self.image)?;
        if decision == Decision::Injected
            && let Some(sidecar) = pod["spec"]["initContainers"].as_array_mut().and_then(|all| all.last_mut())
            && let Some(variables) = sidecar["env"].as_array_mut()
        {
            variables.extend(self.tracing.iter().map(|(name, value)| json!({"name": name, "value": value})));
        }
        Ok(decision)
    }
}
