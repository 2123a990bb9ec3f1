//! What HTTP lets a shared cache do, as pure functions (RFC 9110, 9111, 9213 and 5861).

pub(crate) mod directives;
pub(crate) mod fields;
pub(crate) mod freshness;
pub(crate) mod request;
pub(crate) mod selection;
pub(crate) mod storable;
pub(crate) mod url;
pub(crate) mod variant;
