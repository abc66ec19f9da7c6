//! Fits convex models with OverSketched Newton.

mod algebra;
mod backend;
#[doc(hidden)]
pub mod cli;
pub mod data;
mod error;
mod files;
mod method;
pub mod model;
mod problem;
mod program;
mod report;
mod schedule;
mod scheme;
mod status;
mod store;
mod train;

pub use backend::remote::Remote;
pub use backend::{BackendKind, Compute, Simulation};
pub use error::Error;
pub use problem::Loss;
pub use report::{Seconds, Summary};
pub use schedule::{Cost, TaskCounts};
pub use status::Status;
pub use train::{Fit, L2, Method, Scheme, SketchGram, Stragglers, TrainOptions, train};
