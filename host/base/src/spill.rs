//! Where a block waits: in memory, in a store, or in a temporary file if memory is short.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use osn_kernels::{Block, Shape};
use osn_task::{Fault, Object};
use tempfile::TempPath;

use crate::{Error, Result};

/// Where data that does not fit in memory goes. `/tmp` is often memory itself, so `/var/tmp`
/// comes first unless the user has chosen.
pub fn spill_folder() -> PathBuf {
    let on_disk = Path::new("/var/tmp");
    let is_usable = std::env::var_os("TMPDIR").is_none() && tempfile::tempfile_in(on_disk).is_ok();
    if is_usable { on_disk.into() } else { std::env::temp_dir() }
}

pub fn spill_error(source: io::Error) -> Error {
    let remedy = io::Error::new(
        source.kind(),
        format!("{source}; set TMPDIR to a disk with room for the data"),
    );
    Error::write(spill_folder(), remedy)
}

/// A block in a temporary file, which is deleted with the last clone.
#[derive(Debug, Clone)]
pub struct BlockFile {
    pub shape: Shape,
    path: Arc<TempPath>,
}

impl BlockFile {
    pub fn write(block: &Block) -> Result<Self> {
        let file = tempfile::Builder::new().prefix("osn-shard-").tempfile_in(spill_folder());
        let mut file = file.map_err(spill_error)?;
        file.write_all(block.bytes()).map_err(spill_error)?;
        Ok(Self { shape: *block.shape(), path: Arc::new(file.into_temp_path()) })
    }

    pub fn read(&self) -> Result<Block, Fault> {
        let path = self.path.display();
        let bytes =
            std::fs::read(&*self.path).map_err(|error| Fault::Lost(format!("{path}: {error}")))?;
        Block::from_bytes(bytes.into()).map_err(|error| Fault::Damaged(format!("{path}: {error}")))
    }
}

/// Where a shard's block is.
#[derive(Debug, Clone)]
pub enum Place {
    Memory(Block),
    File(BlockFile),
    /// In the store of an imported data set.
    Stored(Object),
}
