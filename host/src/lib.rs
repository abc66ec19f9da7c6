//! Fits convex models with OverSketched Newton, on this machine or on serverless functions.
//!
//! [`train`] minimises
//!
//! ```text
//! F(w, b) = (1/S) sum_i s_i loss(y_i, x_i.w + b + offset_i) + l1 |w|_1 + (l2/2) |w|^2
//! ```
//!
//! over the rows of a [`data::Dataset`], where S is the sum of their weights s_i. It gives a
//! [`model::Model`] and a [`Summary`]. Stopping short of the optimum is a [`Status`], not an error.
//! Every call blocks until it is done, and may be made from any thread, asynchronous ones included.
//!
//! ```
//! use osn::data::{Dataset, ReadOptions};
//! use osn::{L2, Loss, Status, TrainOptions};
//!
//! let mut read = ReadOptions::default();
//! read.loss = Some(Loss::Squared);
//! let data = Dataset::from_rows(&[[0.0], [1.0], [2.0]], &[1.0, 3.0, 5.0], &read)?;
//!
//! let mut options = TrainOptions::default();
//! options.l2 = Some(L2::Strength(0.0));
//! let fit = osn::train(data, &options)?;
//!
//! assert_eq!(fit.summary.status, Status::Converged);
//! assert!((fit.model.coefficients()[0][0] - 2.0).abs() < 1e-12);
//! # Ok::<(), osn::Error>(())
//! ```

mod algebra;
mod backend;
mod blocking;
#[doc(hidden)]
pub mod cli;
mod console;
pub mod data;
mod error;
mod files;
mod interrupt;
mod loss;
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
mod version;
mod wording;

pub use backend::remote::Remote;
pub use backend::{BackendKind, Compute};
pub use error::Error;
pub use loss::Loss;
pub use report::{Seconds, Summary};
pub use schedule::{Cost, TaskCounts};
pub use status::Status;
pub use train::{Fit, L2, Method, Scheme, Stragglers, TrainOptions, train};

pub(crate) use backend::Simulation;
pub(crate) use train::SketchGram;
