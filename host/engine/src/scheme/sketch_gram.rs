//! The Gram product of a sketch, formed on the host as its blocks arrive.

use osn_base::{Error, Result};
use osn_kernels::Block;
use osn_linalg::Symmetric;

use crate::schedule::{HostWork, Outputs, Scheduler};

pub struct SketchGram {
    work: HostWork<Symmetric>,
    width: usize,
}

impl SketchGram {
    pub fn start(scheduler: &Scheduler, width: usize) -> Self {
        Self { work: scheduler.host_work(move |blocks| Symmetric::gram_of(blocks, width)), width }
    }

    pub fn add(&mut self, block: Block) {
        self.work.give(block);
    }

    pub fn finish(self, scheduler: &Scheduler) -> Symmetric {
        scheduler.finish_host_work(self.work, (self.width as f64).powi(2))
    }
}

/// The next output, which is a dense block of a sketch, `width` wide.
pub(super) fn sketch_block(outputs: &mut Outputs, width: usize) -> Result<Block> {
    let block = outputs.block()?;
    let fits = block.shape().nonzeros.is_none() && block.shape().columns == width;
    fits.then_some(block)
        .ok_or_else(|| Error::Backend("a worker answered with a sketch of the wrong shape".into()))
}
