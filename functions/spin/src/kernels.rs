//! The kernel component, reached through an import.

use osn_kernels::{Block, Call};
use osn_task::{Fault, Kernels};

#[allow(clippy::all, reason = "generated code")]
mod bindings {
    wit_bindgen::generate!({
        inline: "package osn:spin; world worker { import osn:kernels/kernels@0.1.0; }",
        path: "../../kernels/wit",
        world: "osn:spin/worker",
        additional_derives: [serde::Deserialize],
        generate_all,
    });
}
use bindings::osn::kernels::kernels as imported;

pub(crate) struct Imported;

impl Imported {
    pub fn source_digest() -> String {
        imported::source_digest()
    }
}

impl Kernels for Imported {
    type Handle = imported::Block;

    fn load(&mut self, block: &Block) -> Result<Self::Handle, Fault> {
        imported::Block::load(block.bytes()).map_err(|error| Fault::Refused(error.reason))
    }

    fn run(&mut self, call: &Call, operands: &[&Self::Handle]) -> Result<Vec<Self::Handle>, Fault> {
        // Both types are generated from one WIT file, so they have the same serial form.
        let call = postcard::to_stdvec(call).and_then(|bytes| postcard::from_bytes(&bytes));
        let call = call.map_err(|error| Fault::Refused(error.to_string()))?;
        imported::run(&call, operands).map_err(|error| Fault::Refused(error.reason))
    }

    fn read(&mut self, handle: &Self::Handle) -> Result<Block, Fault> {
        Ok(Block::from_bytes(handle.bytes().into())?)
    }

    fn unload(&mut self, handle: Self::Handle) -> Result<Block, Fault> {
        Ok(Block::from_bytes(imported::Block::unload(handle).into())?)
    }

    fn release(&mut self, _handle: Self::Handle) {}
}
