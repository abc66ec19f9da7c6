//! Tasks on this machine's cores, with no round trip to a store.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_util::future::BoxFuture;
use osn_base::spill::BlockFile;
use osn_base::{Error, Result};
use osn_kernels::Block;
use osn_runtime::{Pool, Shelf};
use osn_task::{Destination, Fault, Object, Reply, Task};

use super::{Backend, BackendKind, Compute, Platform, Prices};

/// Half of what a 32-bit instance can address, which leaves the rest to resident shards.
const TASK_BYTES: u64 = 2 << 30;

pub struct Local {
    pool: Pool,
    objects: Arc<Objects>,
    platform: Platform,
}

impl Local {
    pub fn start(compute: &Compute) -> Result<Self> {
        let threads = compute.thread_count();
        let objects = Arc::new(Objects::default());
        let pool = Pool::start(threads, objects.clone())
            .map_err(|error| Error::Backend(error.to_string()))?;
        let platform = Platform {
            kind: BackendKind::Local,
            // Enough to keep every thread busy, and few enough that replies do not pile up.
            concurrency: 4 * threads,
            worker_bytes: 0,
            task_bytes: TASK_BYTES,
            deadline: None,
            prices: Prices::default(),
        };
        Ok(Self { pool, objects, platform })
    }
}

impl Backend for Local {
    fn platform(&self) -> &Platform {
        &self.platform
    }

    fn place(&self, key: String, block: Block) -> BoxFuture<'_, Result<Object, Fault>> {
        let object = Object { key, shape: *block.shape(), digest: None, url: None };
        Box::pin(async move { self.pool.pin(object.clone(), block).await.map(|()| object) })
    }

    fn place_file(&self, key: String, file: BlockFile) -> BoxFuture<'_, Result<Object, Fault>> {
        let object = Object { key: key.clone(), shape: file.shape, digest: None, url: None };
        self.objects.lock().insert(key, Kept::File(file));
        Box::pin(std::future::ready(Ok(object)))
    }

    fn run(&self, task: Arc<Task>) -> BoxFuture<'_, Result<Reply, Fault>> {
        Box::pin(self.pool.run(task))
    }

    fn discard(&self, prefix: String) -> BoxFuture<'_, ()> {
        self.objects.lock().retain(|key, _| !key.starts_with(&prefix));
        Box::pin(std::future::ready(()))
    }
}

#[derive(Clone)]
enum Kept {
    Memory(Block),
    File(BlockFile),
}

/// The objects that live outside the instances: results of tasks, and shards on disk.
#[derive(Default)]
struct Objects(Mutex<HashMap<String, Kept>>);

impl Objects {
    fn lock(&self) -> MutexGuard<'_, HashMap<String, Kept>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Shelf for Objects {
    fn get(&self, object: &Object) -> Result<Block, Fault> {
        let kept = self.lock().get(&object.key).cloned();
        match kept.ok_or_else(|| Fault::Refused(format!("there is no object {}", object.key)))? {
            Kept::Memory(block) => Ok(block),
            Kept::File(file) => file.read(),
        }
    }

    fn put(&self, to: &Destination, block: Block) -> Result<Object, Fault> {
        let object = Object { key: to.key.clone(), shape: *block.shape(), digest: None, url: None };
        self.lock().insert(to.key.clone(), Kept::Memory(block));
        Ok(object)
    }
}
