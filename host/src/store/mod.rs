//! Where blocks are kept outside memory: temporary files, and for remote workers a folder or S3.
//!
//! Under a store's root, osn writes only these:
//!
//! | name | what it is |
//! | --- | --- |
//! | `osn-dataset.json` | the manifest of an imported data set |
//! | `osn-shards/DIGEST.block` | its shards |
//! | `osn-runs/ID/run.json` | the mark of a run, renewed while it lives |
//! | `osn-runs/ID/**.block` | that run's objects |

pub(crate) mod aws;
mod folder;
mod leftovers;
mod location;
mod manifest;
mod reader;
mod run;
mod s3;
mod spill;

use std::time::{Duration, SystemTime};

use bytes::Bytes;
use osn_kernels::Block;
use osn_task::{Fault, Object, SignedUrl};
use tokio::sync::OnceCell;

pub(crate) use leftovers::Leftovers;
pub(crate) use location::Location;
pub(crate) use manifest::{Manifest, REPAIR, ShardEntry, is_imported};
pub(crate) use reader::open_object;
pub(crate) use run::RunArea;
pub(crate) use spill::{BlockFile, spill_error, spill_folder};

use crate::error::{Error, Result};
use s3::S3;

/// Where a shard's block is.
#[derive(Debug, Clone)]
pub(crate) enum Place {
    Memory(Block),
    File(BlockFile),
    /// In the store of an imported data set.
    Stored(Object),
}

/// What a signed URL allows.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Access {
    Read,
    Write,
}

/// One object in a listing.
#[derive(Debug, Clone)]
struct Entry {
    /// From the listed location, with slashes.
    name: String,
    bytes: u64,
    modified: SystemTime,
}

/// Reaches any [`Location`]. AWS settings are read only when the first one in S3 is used.
#[derive(Default)]
pub(crate) struct Store {
    s3: OnceCell<S3>,
}

impl Store {
    async fn s3(&self) -> &S3 {
        self.s3.get_or_init(S3::connect).await
    }

    /// Writes an object whole, or not at all.
    async fn put(&self, at: &Location, bytes: Bytes) -> Result<()> {
        match at {
            Location::S3 { bucket, key } => self.s3().await.put(bucket, key, bytes).await,
            Location::Folder(path) => folder::put(path.clone(), bytes).await,
        }
        .map_err(|problem| failure("write", at, problem))
    }

    /// `None` if there is no such object.
    async fn get(&self, at: &Location) -> Result<Option<Bytes>> {
        match at {
            Location::S3 { bucket, key } => self.s3().await.get(bucket, key).await,
            Location::Folder(path) => folder::get(path).await,
        }
        .map_err(|problem| failure("read", at, problem))
    }

    /// Whether `at` is itself an object in S3 that can be read. It asks once, with no retry.
    async fn is_object(&self, at: &Location) -> bool {
        matches!(at, Location::S3 { bucket, key } if self.s3().await.has(bucket, key).await)
    }

    /// Every object inside `under`, at any depth.
    async fn list(&self, under: &Location) -> Result<Vec<Entry>> {
        match under {
            Location::S3 { bucket, key } => self.s3().await.list(bucket, key).await,
            Location::Folder(path) => folder::list(path),
        }
        .map_err(|problem| failure("list", under, problem))
    }

    /// Deletes these objects inside `under`. One that is not there is no failure.
    async fn delete(&self, under: &Location, names: &[String]) -> Result<()> {
        match under {
            Location::S3 { bucket, key } => self.s3().await.delete(bucket, key, names).await,
            Location::Folder(path) => folder::delete(path, names),
        }
        .map_err(|problem| failure("delete from", under, problem))
    }

    /// A URL with which a worker that has no credentials can reach one object.
    pub async fn sign(
        &self,
        at: &Location,
        access: Access,
        lifetime: Duration,
    ) -> Result<SignedUrl> {
        match at {
            Location::S3 { bucket, key } => {
                self.s3().await.sign(bucket, key, access, lifetime).await
            }
            Location::Folder(path) => Ok(format!("file://{}", path.display())),
        }
        .map(SignedUrl)
        .map_err(|problem| failure("sign a URL for", at, problem))
    }

    /// Stores a block, and gives its description with the checksum.
    pub async fn put_block(&self, at: &Location, block: Block) -> Result<Object> {
        let object = Object::of(at.to_string(), &block);
        self.put(at, block.into_bytes()).await.map(|()| object)
    }

    /// Reads a block, and verifies it.
    pub async fn get_block(&self, object: &Object) -> Result<Block, Fault> {
        let bytes = self.get(&Location::parse(&object.key).map_err(lost)?).await.map_err(lost)?;
        osn_task::service::verified(
            object,
            bytes.ok_or_else(|| Fault::Lost(format!("{} is missing", object.key)))?,
        )
    }
}

/// Writes, reads, lists and deletes one small object.
pub(crate) async fn check(root: &Location) -> Result<()> {
    let area = RunArea::open(root).await?;
    let probed = area.probe().await;
    probed.and(area.close().await)
}

fn failure(verb: &str, at: &Location, problem: String) -> Error {
    Error::Backend(format!("cannot {verb} {at}: {problem}"))
}

/// A failure of the store, as the scheduler should see it.
pub(crate) fn lost(error: Error) -> Fault {
    Fault::Lost(error.to_string())
}

/// A runtime for using the store outside a run.
pub(crate) fn runtime() -> Result<tokio::runtime::Runtime> {
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().build();
    runtime.map_err(|error| Error::Backend(format!("cannot start threads for the store: {error}")))
}
