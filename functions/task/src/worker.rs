//! The handler: fetch the inputs, call the kernels, store the outputs.

use futures_util::future::try_join_all;
use osn_kernels::{Block, Call};

use crate::resident::Residents;
use crate::wire::Fingerprint;
use crate::{Destination, Fault, Object, Reply, Slot, Task, Usage, Value};

/// Small objects cost a round trip each, so several move at once. Cloudflare allows six connections.
const TRANSFERS_AT_ONCE: usize = 6;

/// A transfer that would bring the bytes on their way past this waits its turn.
const TRANSFER_BYTES_AT_ONCE: u64 = 4 << 20;

/// Enough for every shard that a worker holds, yet small beside any reply.
const FINGERPRINTS_REPORTED: usize = 256;

/// An instance of the kernel component, however the platform reaches it.
pub trait Kernels {
    /// A block inside the instance.
    type Handle;

    /// Copies a block in.
    fn load(&mut self, block: &Block) -> Result<Self::Handle, Fault>;
    /// Runs one call.
    fn run(&mut self, call: &Call, operands: &[&Self::Handle]) -> Result<Vec<Self::Handle>, Fault>;
    /// Copies a block out.
    fn read(&mut self, handle: &Self::Handle) -> Result<Block, Fault>;
    /// Moves a block out.
    fn unload(&mut self, handle: Self::Handle) -> Result<Block, Fault>;
    /// Frees a block.
    fn release(&mut self, handle: Self::Handle);
}

/// The store, as a worker sees it.
pub trait Storage {
    /// Reads an object and verifies its digest.
    fn fetch(&self, object: &Object) -> impl Future<Output = Result<Block, Fault>>;
    /// Writes a result.
    fn store(&self, to: &Destination, block: Block) -> impl Future<Output = Result<Object, Fault>>;
}

/// Runs tasks on one instance, and keeps stored inputs resident between them.
pub struct Worker<K: Kernels> {
    kernels: K,
    residents: Residents<K::Handle>,
}

/// What a slot refers to while a task runs.
enum Held<'a, H> {
    Owned(H),
    Resident(&'a Object),
    Gone,
}

impl<K: Kernels> Worker<K> {
    /// A worker that keeps up to `cache_bytes` of stored inputs between tasks.
    pub fn new(kernels: K, cache_bytes: u64) -> Self {
        Self { kernels, residents: Residents::new(cache_bytes) }
    }

    /// Makes this worker the only holder of `object`. It is never evicted.
    pub fn pin(&mut self, object: &Object, block: &Block) -> Result<(), Fault> {
        let handle = self.kernels.load(block)?;
        self.residents.insert(object, handle, true);
        Ok(())
    }

    /// Whether a task could use `object` without fetching it.
    pub fn holds(&self, object: &Object) -> bool {
        self.residents.get(object).is_some()
    }

    /// Tells the host what is cached here.
    pub(crate) fn fingerprints(&self) -> Vec<Fingerprint> {
        self.residents.largest(FINGERPRINTS_REPORTED).map(crate::task::fingerprint).collect()
    }

    /// A copy of a resident block.
    pub fn copy_of(&mut self, object: &Object) -> Result<Block, Fault> {
        let absent = || Fault::Refused(format!("{} is not resident", object.key));
        self.kernels.read(self.residents.get(object).ok_or_else(absent)?)
    }

    /// Runs `task` to its end. After [`Fault::Trapped`] the worker must be replaced.
    pub async fn handle(&mut self, task: &Task, storage: &impl Storage) -> Result<Reply, Fault> {
        let mut slots = Vec::new();
        let reply = self.fill_slots(task, storage, &mut slots).await;
        for slot in slots {
            if let Held::Owned(handle) = slot {
                self.kernels.release(handle);
            }
        }
        self.make_room(0, u64::MAX);
        reply
    }

    async fn fill_slots<'a>(
        &mut self,
        task: &'a Task,
        storage: &impl Storage,
        slots: &mut Vec<Held<'a, K::Handle>>,
    ) -> Result<Reply, Fault> {
        let mut usage = Usage::default();
        self.fetch_missing(task, storage, &mut usage).await?;
        for input in &task.inputs {
            slots.push(match input {
                Value::Inline(block) => Held::Owned(self.kernels.load(block)?),
                Value::Stored(object) => Held::Resident(object),
            });
        }
        for step in &task.steps {
            let operands = step.operands.iter().map(|&slot| look_up(slots, &self.residents, slot));
            let results =
                self.kernels.run(&step.call, &operands.collect::<Result<Vec<_>, _>>()?)?;
            slots.extend(results.into_iter().map(Held::Owned));
        }
        let mut outputs = Vec::new();
        let mut batch = Batch::default();
        for output in &task.outputs {
            let taken =
                slots.get_mut(output.slot as usize).map(|slot| std::mem::replace(slot, Held::Gone));
            let block = match taken {
                Some(Held::Owned(handle)) => self.kernels.unload(handle)?,
                Some(Held::Resident(object)) => self.copy_of(object)?,
                Some(Held::Gone) | None => return Err(empty_slot(output.slot)),
            };
            let bytes = block.shape().bytes();
            if output.destination.is_some() {
                usage.puts += 1;
                usage.bytes_written += bytes;
            }
            if !batch.has_room_for(bytes) {
                outputs.extend(try_join_all(batch.take()).await?);
            }
            batch.push(bytes, async move {
                match &output.destination {
                    None => Ok(Value::Inline(block)),
                    Some(destination) => storage.store(destination, block).await.map(Value::Stored),
                }
            });
        }
        outputs.extend(try_join_all(batch.take()).await?);
        Ok(Reply { outputs, usage })
    }

    async fn fetch_missing(
        &mut self,
        task: &Task,
        storage: &impl Storage,
        usage: &mut Usage,
    ) -> Result<(), Fault> {
        let task_start = self.residents.now();
        let mut missing: Vec<&Object> =
            task.objects().filter(|object| !self.residents.touch(object)).collect();
        while !missing.is_empty() {
            let mut batch = Batch::default();
            while let Some(object) =
                missing.pop_if(|object| batch.has_room_for(object.shape.bytes()))
            {
                if !self.holds(object) && !batch.items.contains(&object) {
                    batch.push(object.shape.bytes(), object);
                }
            }
            self.make_room(batch.bytes, task_start);
            let blocks =
                try_join_all(batch.items.iter().map(|object| storage.fetch(object))).await?;
            for (object, block) in batch.items.into_iter().zip(blocks) {
                usage.gets += 1;
                usage.bytes_read += block.shape().bytes();
                // Two keys may have the same content.
                if !self.holds(object) {
                    let handle = self.kernels.load(&block)?;
                    self.residents.insert(object, handle, false);
                }
            }
        }
        Ok(())
    }

    fn make_room(&mut self, incoming_bytes: u64, spare_after: u64) {
        while let Some(handle) = self.residents.evict(incoming_bytes, spare_after) {
            self.kernels.release(handle);
        }
    }
}

/// Transfers that go together.
struct Batch<T> {
    items: Vec<T>,
    bytes: u64,
}

impl<T> Default for Batch<T> {
    fn default() -> Self {
        Self { items: Vec::new(), bytes: 0 }
    }
}

impl<T> Batch<T> {
    fn has_room_for(&self, bytes: u64) -> bool {
        let fits = self.items.len() < TRANSFERS_AT_ONCE
            && self.bytes.saturating_add(bytes) <= TRANSFER_BYTES_AT_ONCE;
        fits || self.items.is_empty()
    }

    fn push(&mut self, bytes: u64, item: T) {
        self.items.push(item);
        self.bytes += bytes;
    }

    fn take(&mut self) -> Vec<T> {
        std::mem::take(self).items
    }
}

fn look_up<'a, H>(
    slots: &'a [Held<'_, H>],
    residents: &'a Residents<H>,
    slot: Slot,
) -> Result<&'a H, Fault> {
    match slots.get(slot as usize) {
        Some(Held::Owned(handle)) => Some(handle),
        Some(Held::Resident(object)) => residents.get(object),
        Some(Held::Gone) | None => None,
    }
    .ok_or_else(|| empty_slot(slot))
}

pub(crate) fn empty_slot(slot: Slot) -> Fault {
    Fault::Refused(format!("the task uses slot {slot}, which holds no block"))
}
