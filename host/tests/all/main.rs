//! End-to-end tests, in one binary so that they link once.

mod data;
mod programs;
mod readme;
mod remote;
mod support;
mod training;
