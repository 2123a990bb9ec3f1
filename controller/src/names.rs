//! The names that the controller leaves on pods.

pub const CONTAINER: &str = "ringcache";
/// A label or annotation; `false` keeps the sidecar out of a pod.
pub const INJECT: &str = "ringcache.io/inject";
/// A label on pods that have the sidecar.
pub const INJECTED: &str = "ringcache.io/injected";
/// The annotation that the sidecar reads as its config file.
pub const CONFIG: &str = "ringcache.io/config";
/// An annotation with the parts of the policy that were fixed when the pod was made.
pub const SHAPE: &str = "ringcache.io/shape";
/// An annotation that says why a selected pod has no sidecar.
pub const SKIPPED: &str = "ringcache.io/skipped";
