//! Runs the kernel component under wasmtime, for the host and for the Lambda function.
//!
//! This crate serves the `osn` crate, which is the supported interface.

mod cache;
mod compiled;
mod instance;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod memory;
mod pool;
#[cfg(feature = "remote")]
pub mod remote;

pub use compiled::{COMPONENT, Compiled, RuntimeError};
pub use instance::Instance;
pub use pool::{Pool, Shelf};
