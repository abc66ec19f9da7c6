//! The objective of a fit, and the methods that minimise it.
//!
//! This crate serves the `osn` crate, which is the supported interface.

#![allow(missing_docs, reason = "`osn` documents what it exports")]

pub mod method;
pub mod problem;
