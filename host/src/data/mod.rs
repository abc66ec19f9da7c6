//! From the files that people have to shards: readers, then a schema, then blocks.
//!
//! ```
//! use osn::data::{Dataset, ReadOptions};
//!
//! let rows = [[0.5, 1.0], [1.5, 0.0], [2.5, 1.0], [3.5, 0.0]];
//! let data = Dataset::from_rows(&rows, &[0.0, 0.0, 1.0, 1.0], &ReadOptions::default())?;
//! assert_eq!((data.row_count(), data.feature_count(), data.loss()), (4, 2, osn::Loss::Logistic));
//! # Ok::<(), osn::Error>(())
//! ```

mod apply;
mod chunk;
mod class_matches;
mod columns;
mod deal;
mod encode;
pub(crate) mod generate;
mod imported;
mod label;
mod limits;
mod load;
mod matrix;
mod options;
mod pages;
mod parallel;
mod read;
mod roles;
mod schema;
pub(crate) mod shard_count;
mod stash;
mod survey;
mod target;

use std::path::Path;

use osn_kernels::Shape;

pub(crate) use apply::{Batch, Purpose, batch_of_rows, read_batches};
pub use label::Label;
pub use options::{Decimal, Missing, ReadOptions, TextOptions};
pub(crate) use read::{check_readable, open_text};
pub(crate) use schema::{Inputs, Role, Schema};

use crate::Loss;
use crate::blocking::outside_runtime;
use crate::error::{Error, Result};
use crate::store::Place;

/// A random share of the rows. Its targets are class numbers from 0, or quantities.
#[derive(Debug, Clone)]
pub(crate) struct Shard {
    pub shape: Shape,
    /// The sum of its rows' weights.
    pub weight: f64,
    pub place: Place,
}

impl Shard {
    /// The BLAKE3 hash of its bytes, the same wherever they are kept.
    pub fn digest(&self) -> Result<[u8; 32]> {
        let block = match &self.place {
            Place::Memory(block) => block.clone(),
            Place::File(file) => file.read().map_err(|fault| Error::Backend(fault.to_string()))?,
            Place::Stored(object) => return Ok(object.digest.unwrap_or_default()),
        };
        Ok(blake3::hash(block.bytes()).into())
    }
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
    /// Reads a file, a folder of parts, an `s3://` object, an imported data set, or `-` for
    /// standard input. The format is recognised by content.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        let path = path.as_ref();
        outside_runtime(|| {
            imported::open(path, options)?.map_or_else(|| load::from_path(path, options), Ok)
        })
    }

    /// Takes rows of equal length from memory, with one target each. NaN is a missing value.
    /// Options name the columns by position.
    pub fn from_rows(
        rows: &[impl AsRef<[f64]>],
        targets: &[f64],
        options: &ReadOptions,
    ) -> Result<Self> {
        load::from_rows(&rows.iter().map(AsRef::as_ref).collect::<Vec<_>>(), targets, options)
    }

    /// The rows that were kept.
    pub fn row_count(&self) -> usize {
        self.shards.iter().map(|shard| shard.shape.rows).sum()
    }

    /// The features, with each category of a text column counted as one.
    pub fn feature_count(&self) -> usize {
        self.schema.feature_count()
    }

    /// The loss that was asked for, or else the one that suits the targets.
    pub fn loss(&self) -> Loss {
        self.loss
    }

    /// What was understood of the input, and any warnings: a line each, for people to read.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The size of its shards together.
    pub(crate) fn bytes(&self) -> u64 {
        self.shards.iter().map(|shard| shard.shape.bytes()).sum()
    }
}
