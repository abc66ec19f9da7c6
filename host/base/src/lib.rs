//! What every part of the host shares: errors, the choices that users name, and safe files.
//!
//! This crate serves the `osn` crate, which is the supported interface.

#![allow(missing_docs, reason = "`osn` documents what it exports")]

mod blocking;
mod choices;
mod console;
mod error;
pub mod files;
mod interrupt;
mod loss;
pub mod pages;
mod remote;
pub mod spill;
mod status;
pub mod version;
pub mod wording;

pub use blocking::outside_runtime;
pub use choices::{BackendKind, Decimal, Missing};
pub use console::print_line;
pub use error::{Error, Result};
pub use interrupt::Interrupt;
pub use loss::Loss;
pub use remote::Remote;
pub use status::Status;
