//! Why a kernel trapped, and what would help.

use osn_kernels::{Call, Curvature, Shape};
use osn_task::Fault;
use wasmtime::ResourceLimiter;

/// What kernels keep for each column of a matrix, at most: its summary, and the sums behind that.
const BYTES_PER_COLUMN: u64 = 80;
/// Work on less than this cannot fill an instance, which has 4 GiB.
const SMALL_BYTES: u64 = 256 << 20;

/// Watches an instance's memory grow. It limits nothing.
#[derive(Default)]
pub(crate) struct Growth {
    is_addressable: bool,
    /// Whether it last failed within the 4 GiB that an instance can address, or beyond them.
    shortage: Option<Shortage>,
}

#[derive(Clone, Copy, PartialEq)]
enum Shortage {
    OfProcess,
    OfInstance,
}

impl ResourceLimiter for Growth {
    fn memory_growing(
        &mut self,
        _: usize,
        wanted: usize,
        _: Option<usize>,
    ) -> wasmtime::Result<bool> {
        self.is_addressable = u32::try_from(wanted).is_ok();
        Ok(true)
    }

    fn memory_grow_failed(&mut self, _: wasmtime::Error) -> wasmtime::Result<()> {
        self.shortage =
            Some(if self.is_addressable { Shortage::OfProcess } else { Shortage::OfInstance });
        Ok(())
    }

    fn table_growing(&mut self, _: usize, _: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        Ok(true)
    }
}

impl Growth {
    /// The fault for a trap on `operands`, in `call` or while they crossed into or out of the instance.
    pub fn explain(
        &self,
        trap: &wasmtime::Error,
        call: Option<&Call>,
        operands: &[Shape],
    ) -> Fault {
        if self.shortage == Some(Shortage::OfProcess) {
            let more = match crate::address_space_limit() {
                Some(_) => "raise `ulimit -v`",
                None => "free some",
            };
            return Fault::Trapped(format!(
                "the system has no more memory for it; {more}, or pass a smaller --memory or fewer --threads"
            ));
        }
        // One allocation of over 2 GiB traps without asking the memory to grow.
        let (bytes, remedy) = largest_need(call, operands);
        Fault::Trapped(if self.shortage.is_some() || bytes > SMALL_BYTES {
            format!("it ran out of the 4 GiB that a kernel can address; {remedy}")
        } else {
            format!("{}; this is a fault in osn, so please report it", trap.root_cause())
        })
    }
}

/// The size of what takes the most memory, and how to make that smaller.
fn largest_need(call: Option<&Call>, operands: &[Shape]) -> (u64, String) {
    let bytes = |shapes: &[Shape]| shapes.iter().map(Shape::bytes).fold(0, u64::saturating_add);
    let (matrix, others) = operands.split_at(operands.len().min(1));
    let columns = matrix.first().map_or(0, |matrix| matrix.columns) as u64;
    let results = call.and_then(|call| call.result_shapes(operands).ok()).unwrap_or_default();
    let is_sketch = match call {
        Some(Call::Pass(plan)) => matches!(plan.curvature, Curvature::Sketch(_)),
        other => matches!(other, Some(Call::CountSketch(_))),
    };
    let (of_rows, of_results) = (bytes(matrix), bytes(&results));
    let of_model = (BYTES_PER_COLUMN * columns).max(bytes(others));
    let largest = of_rows.max(of_results).max(of_model);
    let remedy = if largest == of_rows {
        "use more --shards".into()
    } else if largest == of_results && is_sketch {
        "use a smaller --sketch-size".into()
    } else {
        format!("use fewer features ({columns} now) or classes")
    };
    (largest, remedy)
}
