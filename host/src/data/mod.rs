//! From the files that people have to shards: readers, then a schema, then blocks.

use osn_kernels::{Block, Shape};
use osn_task::Object;

use crate::Loss;
use crate::error::Result;

/// How to read a data set.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The loss, which decides how targets are read. By default it is inferred from them.
    pub loss: Option<Loss>,
    /// Seeds the shuffle that deals rows to shards.
    pub seed: u64,
    /// The number of shards. By default it follows from the size of the data.
    pub shards: Option<usize>,
    /// The largest shard that a worker can take.
    pub max_shard_bytes: Option<u64>,
    /// The memory to stay within. Data that does not fit in it is kept on disk.
    pub memory_bytes: Option<u64>,
    /// Threads that parse. By default, all cores.
    pub threads: Option<usize>,
}

/// What the columns and targets mean, and how a row becomes features.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Schema {}

impl Schema {
    pub fn feature_count(&self) -> usize {
        todo!()
    }
    /// Zero for a regression.
    pub fn class_count(&self) -> usize {
        todo!()
    }
    pub fn feature_name(&self, _index: usize) -> String {
        todo!()
    }
}

/// Where a shard's block is.
#[derive(Debug, Clone)]
pub(crate) enum Place {
    Memory(Block),
    /// A temporary file of the block's bytes, deleted with the last clone.
    File(std::sync::Arc<tempfile::TempPath>),
    /// In the store of an imported data set.
    Stored(Object),
}

/// A random share of the rows. Its targets are class numbers from 0, or quantities.
#[derive(Debug, Clone)]
pub(crate) struct Shard {
    pub shape: Shape,
    /// The sum of its rows' weights.
    pub weight: f64,
    pub place: Place,
}

/// Rows that are ready to train on. Clones share the rows.
#[derive(Debug, Clone)]
pub struct Dataset {
    pub(crate) schema: Schema,
    pub(crate) loss: Loss,
    /// None is empty, and all have the same layout and value type.
    pub(crate) shards: Vec<Shard>,
    /// The total weight of each class; empty for a regression.
    pub(crate) class_weights: Vec<f64>,
    /// The weighted mean of a regression's targets.
    pub(crate) target_mean: f64,
    /// What was understood, and any warnings: a line each.
    pub(crate) notes: Vec<String>,
}

impl Dataset {
    /// Reads a file, a folder of parts, or `-` for standard input.
    pub fn open(_path: impl AsRef<std::path::Path>, _options: &ReadOptions) -> Result<Self> {
        todo!()
    }
}
