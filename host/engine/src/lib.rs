//! Passes over placed data: how they are cut into tasks, scheduled, and run on this machine.
//!
//! This crate serves the `osn` crate, which is the supported interface.

#![allow(missing_docs, reason = "`osn` documents what it exports")]

pub mod backend;
pub mod schedule;
pub mod scheme;
pub mod sharded;

pub use osn_runtime::share_arenas_if_limited;
