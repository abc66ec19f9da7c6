//! One instance of the kernel component.

use osn_kernels::{Block, Call, Shape};
use osn_task::{Fault, Kernels};
use wasmtime::Store;
use wasmtime::component::{Linker, ResourceAny};

use crate::trap::Growth;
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
    store: Store<Growth>,
    kernels: Guest,
}

/// A block inside an instance.
#[derive(Debug)]
pub struct Handle {
    resource: ResourceAny,
    shape: Shape,
}

impl Instance {
    /// Starts an instance. The linker is empty: the component imports nothing.
    pub fn new(compiled: &Compiled) -> Result<Self, RuntimeError> {
        let engine = compiled.0.engine();
        let mut store = Store::new(engine, Growth::default());
        store.limiter(|growth| growth);
        // By default a result of over 128 MiB traps. The instance's own memory is limit enough.
        store.set_hostcall_fuel(usize::MAX);
        let component =
            bindings::Component::instantiate(&mut store, &compiled.0, &Linker::new(engine))?;
        Ok(Self { store, kernels: component.osn_kernels_kernels().clone() })
    }

    /// The digest of the sources that the component was built from.
    pub fn source_digest(&mut self) -> Result<String, Fault> {
        let digest = self.kernels.call_source_digest(&mut self.store);
        digest.map_err(self.trapped(None, &[]))
    }

    fn trapped(
        &self,
        call: Option<&Call>,
        operands: &[Shape],
    ) -> impl Fn(wasmtime::Error) -> Fault {
        move |trap| self.store.data().explain(&trap, call, operands)
    }
}

impl Kernels for Instance {
    type Handle = Handle;

    fn load(&mut self, block: &Block) -> Result<Handle, Fault> {
        let shape = *block.shape();
        let loaded = self.kernels.block().call_load(&mut self.store, block.bytes());
        let resource = loaded.map_err(self.trapped(None, &[shape]))?.map_err(refused)?;
        Ok(Handle { resource, shape })
    }

    fn run(&mut self, call: &Call, operands: &[&Handle]) -> Result<Vec<Handle>, Fault> {
        // Both types are generated from one WIT file, so they have the same serial form.
        let bound = postcard::to_stdvec(call).and_then(|bytes| postcard::from_bytes(&bytes));
        let bound = bound.map_err(|error| {
            Fault::Refused(format!("the call does not fit the component: {error}"))
        })?;
        let (resources, shapes): (Vec<_>, Vec<_>) =
            operands.iter().map(|handle| (handle.resource, handle.shape)).unzip();
        let results = self.kernels.call_run(&mut self.store, &bound, &resources);
        let results = results.map_err(self.trapped(Some(call), &shapes))?.map_err(refused)?;
        let promised = call.result_shapes(&shapes).unwrap_or_default();
        let handle = |(at, resource)| Handle {
            resource,
            shape: promised.get(at).copied().unwrap_or_default(),
        };
        Ok(results.into_iter().enumerate().map(handle).collect())
    }

    fn read(&mut self, handle: &Handle) -> Result<Block, Fault> {
        let bytes = self.kernels.block().call_bytes(&mut self.store, handle.resource);
        Ok(Block::from_bytes(bytes.map_err(self.trapped(None, &[handle.shape]))?.into())?)
    }

    fn unload(&mut self, handle: Handle) -> Result<Block, Fault> {
        let bytes = self.kernels.block().call_unload(&mut self.store, handle.resource);
        Ok(Block::from_bytes(bytes.map_err(self.trapped(None, &[handle.shape]))?.into())?)
    }

    fn release(&mut self, handle: Handle) {
        // It fails only after a trap, which has been reported, and which ends the instance.
        let _ = handle.resource.resource_drop(&mut self.store);
    }
}

fn refused(error: KernelError) -> Fault {
    Fault::Refused(error.reason)
}
