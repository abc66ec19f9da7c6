//! Runs the kernel component under wasmtime, for the host and for the Lambda function.
//!
//! This crate serves the `osn` crate, which is the supported interface.

mod address_space;
mod cache;
mod compiled;
mod instance;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
mod memory;
mod pool;
#[cfg(feature = "remote")]
pub mod remote;
mod trap;

pub use address_space::{address_space_limit, share_arenas_if_limited};
pub use compiled::{COMPONENT, Compiled, RuntimeError};
pub use instance::{Handle, Instance};
pub use pool::{Pool, Shelf};
