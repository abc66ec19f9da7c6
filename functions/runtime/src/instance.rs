//! One instance of the kernel component.

use osn_kernels::{Block, Call};
use osn_task::{Fault, Kernels};
use wasmtime::Store;
use wasmtime::component::{Linker, ResourceAny};

use crate::{Compiled, RuntimeError};

#[allow(clippy::undocumented_unsafe_blocks, reason = "generated code")]
mod bindings {
    wasmtime::component::bindgen!({
        path: "component/kernels.wit",
        additional_derives: [serde::Deserialize],
    });
}
use bindings::exports::osn::kernels::kernels::{Guest, KernelError};

/// An instance, with its own memory of up to 4 GiB.
pub struct Instance {
    store: Store<()>,
    kernels: Guest,
}

impl Instance {
    /// Starts an instance. The linker is empty: the component imports nothing.
    pub fn new(compiled: &Compiled) -> Result<Self, RuntimeError> {
        let engine = compiled.0.engine();
        let mut store = Store::new(engine, ());
        let component =
            bindings::Component::instantiate(&mut store, &compiled.0, &Linker::new(engine))?;
        Ok(Self { store, kernels: component.osn_kernels_kernels().clone() })
    }

    /// The digest of the sources that the component was built from.
    pub fn source_digest(&mut self) -> Result<String, Fault> {
        self.kernels.call_source_digest(&mut self.store).map_err(trapped)
    }
}

impl Kernels for Instance {
    type Handle = ResourceAny;

    fn load(&mut self, block: &Block) -> Result<ResourceAny, Fault> {
        self.kernels
            .block()
            .call_load(&mut self.store, block.bytes())
            .map_err(trapped)?
            .map_err(refused)
    }

    fn run(&mut self, call: &Call, operands: &[&ResourceAny]) -> Result<Vec<ResourceAny>, Fault> {
        // Both types are generated from one WIT file, so they have the same serial form.
        let call = postcard::to_stdvec(call).and_then(|bytes| postcard::from_bytes(&bytes));
        let call = call.map_err(|error| {
            Fault::Refused(format!("the call does not fit the component: {error}"))
        })?;
        let operands: Vec<_> = operands.iter().map(|&&handle| handle).collect();
        self.kernels.call_run(&mut self.store, &call, &operands).map_err(trapped)?.map_err(refused)
    }

    fn read(&mut self, handle: &ResourceAny) -> Result<Block, Fault> {
        let bytes = self.kernels.block().call_bytes(&mut self.store, *handle).map_err(trapped)?;
        Ok(Block::from_bytes(bytes.into())?)
    }

    fn unload(&mut self, handle: ResourceAny) -> Result<Block, Fault> {
        let bytes = self.kernels.block().call_unload(&mut self.store, handle).map_err(trapped)?;
        Ok(Block::from_bytes(bytes.into())?)
    }

    fn release(&mut self, handle: ResourceAny) {
        // It fails only after a trap, which has been reported, and which ends the instance.
        let _ = handle.resource_drop(&mut self.store);
    }
}

fn refused(error: KernelError) -> Fault {
    Fault::Refused(error.reason)
}

fn trapped(error: wasmtime::Error) -> Fault {
    let cause = error.root_cause().to_string();
    Fault::Trapped(format!(
        "{cause}; it may have run out of memory, so try more --shards or a smaller --sketch-size"
    ))
}
