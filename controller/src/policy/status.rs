//! What the controller reports on a policy. The doc comments are shown to users.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How far the policy is in force.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Status {
    /// The generation of the policy that this status describes.
    pub observed_generation: i64,

    /// Pods that this policy applies to, not counting those that have opted out or are ending.
    pub selected_pods: u32,

    /// Selected pods that have the sidecar.
    pub injected_pods: u32,

    /// Selected pods whose sidecar reports that this generation is in force.
    pub updated_pods: u32,

    /// The most entries that each sidecar holds, whether set or derived from capacity.
    pub slot_count: u32,

    /// Ready, Selected, Injected, Configured and Routed.
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Condition {
    /// What the condition is about.
    #[serde(rename = "type")]
    pub kind: String,

    /// True, False or Unknown.
    pub status: String,

    /// The cause, as one word.
    pub reason: String,

    /// The object concerned, and what to do about it.
    pub message: String,

    /// The generation of the policy that this condition describes.
    pub observed_generation: i64,

    /// When the status last changed.
    #[schemars(extend("format" = "date-time"))]
    pub last_transition_time: String,
}
