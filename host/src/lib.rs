//! Fits convex models with OverSketched Newton.

mod backend;
#[doc(hidden)]
pub mod cli;
pub mod data;
mod error;
mod files;
pub mod model;
mod problem;
mod program;
mod report;
mod schedule;
mod status;
mod store;

pub use backend::{BackendKind, Compute};
pub use error::Error;
pub use problem::Loss;
pub use status::Status;
