//! Data sets that are sharded and uploaded once, for many runs.
//!
//! Shards are named by their content and the manifest is written last, so a store never holds half
//! a data set that opens as whole, nor a manifest with another import's shards.

use std::io::Write;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};
use osn_kernels::{Block, Shape};
use osn_task::{Fault, Object};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::run::BLOCK_SUFFIX;
use super::{Location, RunArea, Store};
use crate::data::{Dataset, Place, Schema, Shard};
use crate::error::{Error, Result};
use crate::interrupt::Interrupt;
use crate::{Loss, Status};

const MANIFEST: &str = "osn-dataset.json";
pub(super) const SHARDS: &str = "osn-shards";
const FORMAT_VERSION: u64 = 1;
const TRANSFERS_IN_FLIGHT: usize = 4;
const REPAIR: &str = "import the data again, with --replace";

/// The `dataset` field of a manifest. Beside it are `format_version` and its `checksum`.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Manifest {
    schema: Schema,
    loss: Loss,
    class_weights: Vec<f64>,
    target_mean: f64,
    notes: Vec<String>,
    shards: Vec<ShardEntry>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct ShardEntry {
    digest: String,
    shape: Shape,
    weight: f64,
}

impl ShardEntry {
    fn name(&self) -> String {
        format!("{}{BLOCK_SUFFIX}", self.digest)
    }
}

impl Manifest {
    pub async fn read(store: &Store, root: &Location) -> Result<Option<Self>> {
        let at = root.join(MANIFEST);
        let Some(bytes) = store.get(&at).await? else { return Ok(None) };
        let damaged = |problem: &dyn std::fmt::Display| {
            Error::input(&at, format!("the manifest is damaged ({problem}); {REPAIR}"))
        };
        let mut file: Value = serde_json::from_slice(&bytes).map_err(|error| damaged(&error))?;
        let version =
            file["format_version"].as_u64().ok_or_else(|| damaged(&"it has no format_version"))?;
        if version > FORMAT_VERSION {
            let problem = format!(
                "the data set has format version {version}, and this osn reads {FORMAT_VERSION}; upgrade osn"
            );
            return Err(Error::input(&at, problem));
        }
        if file["checksum"] != checksum(&file["dataset"]) {
            return Err(damaged(&"it fails its checksum"));
        }
        serde_json::from_value(file["dataset"].take()).map(Some).map_err(|error| damaged(&error))
    }

    async fn write(&self, store: &Store, root: &Location) -> Result<()> {
        let dataset = json!(self);
        let file = json!({"format_version": FORMAT_VERSION, "checksum": checksum(&dataset), "dataset": dataset});
        store.put(&root.join(MANIFEST), format!("{file}\n").into()).await
    }

    /// The names of its shards inside [`SHARDS`].
    pub fn shard_names(&self) -> impl Iterator<Item = String> {
        self.shards.iter().map(ShardEntry::name)
    }

    fn into_dataset(self, root: &Location) -> Result<Dataset> {
        let Self { schema, loss, class_weights, target_mean, notes, shards } = self;
        let shard_of = |entry: &ShardEntry| {
            let digest = blake3::Hash::from_hex(&entry.digest)
                .map_err(|error| Error::input(root.join(MANIFEST), error))?;
            let key = root.join(SHARDS).join(&entry.name()).to_string();
            let object = Object { key, shape: entry.shape, digest: Some(digest.into()), url: None };
            Ok(Shard { shape: entry.shape, weight: entry.weight, place: Place::Stored(object) })
        };
        let shards = shards.iter().map(shard_of).collect::<Result<_>>()?;
        Ok(Dataset { schema, loss, shards, class_weights, target_mean, notes })
    }
}

fn checksum(dataset: &Value) -> String {
    blake3::hash(dataset.to_string().as_bytes()).to_string()
}

/// Whether `location` may hold an imported data set, as far as can be told without a network.
pub(crate) fn is_imported(location: &str) -> bool {
    location.starts_with("s3://") || std::path::Path::new(location).join(MANIFEST).is_file()
}

/// The data set that was imported at an `s3://` URL or in a folder, if any. No row is read.
pub(crate) fn open_imported(location: &str) -> Result<Option<Dataset>> {
    if !is_imported(location) {
        return Ok(None);
    }
    let root = Location::parse(location)?;
    let manifest = super::runtime()?.block_on(async {
        let store = Store::default();
        match Manifest::read(&store, &root).await {
            // Somebody who may read one file and list nothing is told 403 for any other key.
            Err(Error::Backend(_)) if store.is_object(&root).await => Ok(None),
            other => other,
        }
    })?;
    manifest.map(|manifest| manifest.into_dataset(&root)).transpose()
}

/// Brings the stored shards of `data`, imported at `location`, to this machine. They go to disk
/// if they would take more than half of `memory_bytes`.
pub(crate) fn fetch_shards(location: &str, data: &mut Dataset, memory_bytes: u64) -> Result<()> {
    if !data.shards.iter().any(|shard| matches!(shard.place, Place::Stored(_))) {
        return Ok(());
    }
    let fits = data.shards.iter().map(|shard| shard.shape.bytes()).sum::<u64>() <= memory_bytes / 2;
    let store = Store::default();
    let fetches = stream::iter(&mut data.shards).map(async |shard| {
        let block = block_of(&store, &shard.place).await.map_err(|fault| match fault {
            Fault::Lost(problem) => Error::Backend(problem),
            other => Error::input(location, format!("{other}; {REPAIR}")),
        })?;
        shard.place = if fits { Place::Memory(block) } else { spill(&block)? };
        Ok(())
    });
    super::runtime()?.block_on(
        fetches.buffer_unordered(if fits { TRANSFERS_IN_FLIGHT } else { 1 }).try_collect(),
    )
}

fn spill(block: &Block) -> Result<Place> {
    let write = || {
        let mut file = tempfile::Builder::new().prefix("osn-shard-").tempfile()?;
        file.write_all(block.bytes())?;
        Ok(Place::File(Arc::new(file.into_temp_path())))
    };
    write().map_err(|source| Error::write(std::env::temp_dir(), source))
}

async fn block_of(store: &Store, place: &Place) -> Result<Block, Fault> {
    match place {
        Place::Memory(block) => Ok(block.clone()),
        Place::Stored(object) => store.get_block(object).await,
        Place::File(path) => {
            let bytes = tokio::fs::read(&**path)
                .await
                .map_err(|error| Fault::Lost(format!("{}: {error}", path.display())))?;
            Ok(Block::from_bytes(bytes.into())?)
        }
    }
}

/// Uploads `data` to `root`. Another data set that is there already is kept, unless `replace`.
pub(crate) async fn import(
    data: &Dataset,
    root: &Location,
    replace: bool,
    interrupt: &Interrupt,
) -> Result<()> {
    // The run's mark keeps `osn clean` from taking shards that no manifest lists yet.
    let area = RunArea::open(root).await?;
    let result = tokio::select! {
        result = upload(area.store(), data, root, replace) => result,
        () = interrupt.raised() => Err(Error::Stopped(Status::Interrupted)),
    };
    let closed = area.close().await;
    result.and(closed)
}

async fn upload(store: &Store, data: &Dataset, root: &Location, replace: bool) -> Result<()> {
    let taken = || {
        Error::Usage(format!(
            "{root} holds another data set; choose another --store, or pass --replace"
        ))
    };
    let existing = if replace { None } else { Manifest::read(store, root).await? };
    let uploads = stream::iter(data.shards.iter().enumerate()).map(async |(index, shard)| {
        let block = block_of(store, &shard.place)
            .await
            .map_err(|fault| Error::Backend(fault.to_string()))?;
        let entry = ShardEntry {
            digest: blake3::hash(block.bytes()).to_string(),
            shape: shard.shape,
            weight: shard.weight,
        };
        if existing.as_ref().is_some_and(|existing| existing.shards.get(index) != Some(&entry)) {
            return Err(taken());
        }
        store.put(&root.join(SHARDS).join(&entry.name()), block.into_bytes()).await.map(|()| entry)
    });
    let manifest = Manifest {
        schema: data.schema.clone(),
        loss: data.loss,
        class_weights: data.class_weights.clone(),
        target_mean: data.target_mean,
        notes: data.notes.clone(),
        shards: uploads.buffered(TRANSFERS_IN_FLIGHT).try_collect().await?,
    };
    let differs = |other: &Manifest| {
        (&other.schema, other.loss, &other.shards)
            != (&manifest.schema, manifest.loss, &manifest.shards)
    };
    if existing.as_ref().is_some_and(differs) {
        return Err(taken());
    }
    manifest.write(store, root).await
}
