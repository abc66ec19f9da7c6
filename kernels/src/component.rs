//! The exports of the WIT world.

use crate::bindings::exports::osn::kernels::kernels::{
    self as wit, Guest, GuestBlock, KernelError,
};
use crate::{Block, Call};

struct Component;

#[allow(clippy::undocumented_unsafe_blocks, reason = "generated code")]
mod exported {
    use super::Component;
    crate::bindings::export!(Component with_types_in crate::bindings);
}

impl Guest for Component {
    type Block = Block;

    fn run(
        call: Call,
        operands: Vec<wit::BlockBorrow<'_>>,
    ) -> Result<Vec<wit::Block>, KernelError> {
        let operands: Vec<&Block> = operands.iter().map(|operand| operand.get()).collect();
        let results = crate::run(&call, &operands).map_err(refused)?;
        Ok(results.into_iter().map(wit::Block::new).collect())
    }

    fn source_digest() -> String {
        crate::SOURCE_DIGEST.into()
    }
}

impl GuestBlock for Block {
    fn load(bytes: Vec<u8>) -> Result<wit::Block, KernelError> {
        Block::from_bytes(bytes.into()).map(wit::Block::new).map_err(refused)
    }

    fn bytes(&self) -> Vec<u8> {
        Block::bytes(self).to_vec()
    }

    fn unload(block: wit::Block) -> Vec<u8> {
        block.into_inner::<Block>().into_bytes().into()
    }
}

fn refused(error: impl ToString) -> KernelError {
    KernelError { reason: error.to_string() }
}
