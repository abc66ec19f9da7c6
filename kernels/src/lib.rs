//! The arithmetic of osn: pure, seeded and without I/O.
//!
//! Built for WebAssembly, this crate is the kernel component. Built natively it holds only what a
//! host needs to talk to that component: the [`Call`]s of `wit/kernels.wit`, the [`Block`] layout,
//! and the per-row formulas. No pass over the data exists outside WebAssembly.
//!
//! This crate serves the `osn` crate, which is the supported interface.

mod block;
mod call;

pub use bindings::exports::osn::kernels::kernels::{
    Call, Curvature, Gradients, Loss, PassPlan, Precision, SketchCall, SketchPlan,
};
pub use block::{Block, BlockError, BlockMut, MAX_BLOCK_BYTES, Sections, Shape, Values, ValuesMut};

#[allow(missing_docs, clippy::undocumented_unsafe_blocks, reason = "generated code")]
mod bindings {
    wit_bindgen::generate!({
        world: "component",
        additional_derives: [PartialEq, serde::Serialize, serde::Deserialize],
    });
}
