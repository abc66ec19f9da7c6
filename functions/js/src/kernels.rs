//! The kernels, linked into this module. A block needs no copy to reach them.

use osn_kernels::{Block, Call};
use osn_task::{Fault, Kernels};

pub(crate) struct Linked;

impl Kernels for Linked {
    type Handle = Block;

    fn load(&mut self, block: &Block) -> Result<Block, Fault> {
        Ok(block.clone())
    }

    #[cfg(target_arch = "wasm32")]
    fn run(&mut self, call: &Call, operands: &[&Block]) -> Result<Vec<Block>, Fault> {
        osn_kernels::run(call, operands).map_err(|refusal| Fault::Refused(refusal.to_string()))
    }

    /// Lets clippy check the crate with a toolchain that lacks the WebAssembly targets.
    #[cfg(not(target_arch = "wasm32"))]
    fn run(&mut self, _: &Call, _: &[&Block]) -> Result<Vec<Block>, Fault> {
        Err(Fault::Refused("the kernels exist only in WebAssembly".into()))
    }

    fn read(&mut self, block: &Block) -> Result<Block, Fault> {
        Ok(block.clone())
    }

    fn unload(&mut self, block: Block) -> Result<Block, Fault> {
        Ok(block)
    }

    fn release(&mut self, _block: Block) {}
}
