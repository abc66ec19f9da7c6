//! The objectives that osn minimises.

mod loss;

pub use loss::Loss;
