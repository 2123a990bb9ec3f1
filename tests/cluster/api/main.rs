//! The CRD and the controller against a real API server with no node. `tests/cluster/api/run` runs this suite.
//!
//! Controllers and sidecars are real processes on loopback addresses, and each test plays the kubelet's part.

mod admission;
mod conditions;
mod reconcile;
mod replicas;
mod schema;
mod support;
mod telemetry;
