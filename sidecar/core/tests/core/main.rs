//! The core through its public interface, with time as an argument.

mod advice;
mod freshness;
mod model;
mod portable;
mod rig;
mod rules;
mod store;
