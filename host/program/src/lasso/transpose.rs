//! From shards of rows to shards of features, by tasks.

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_kernels::{Block, Call};
use osn_task::{Slot, Task, Value};

use crate::sharded::{Sharded, column};

pub(super) struct Labels {
    /// Less their offsets.
    pub targets: Vec<f64>,
    /// The weights, scaled to add up to 1.
    pub shares: Vec<f64>,
}

impl Labels {
    pub fn fetch(scheduler: &mut Scheduler, shards: &[Value]) -> Result<Self> {
        let tasks =
            shards.iter().map(|shard| Task::call(Call::Labels, vec![shard.clone()])).collect();
        let mut labels = Self { targets: Vec::new(), shares: Vec::new() };
        for (mut outputs, shard) in scheduler.all("labels", tasks)?.into_iter().zip(shards) {
            for &[target, weight, offset] in outputs.dense(3 * shard.shape().rows)?.as_chunks().0 {
                labels.targets.push(target - offset);
                labels.shares.push(weight);
            }
        }
        let total: f64 = labels.shares.iter().sum();
        labels.shares.iter_mut().for_each(|share| *share /= total);
        Ok(labels)
    }
}

pub(super) struct Transposed {
    /// A row for each feature, and perhaps a last row of ones.
    pub matrix: Sharded,
    /// What was subtracted from each feature.
    pub means: Vec<f64>,
}

/// X' in about `count` shards. With `shares`, it provides for an intercept: dense features are
/// centred, and sparse ones, which centring would fill, get a row of ones.
pub(super) fn transpose(
    scheduler: &mut Scheduler,
    shards: &[Value],
    shares: Option<&[f64]>,
    count: usize,
) -> Result<Transposed> {
    let rows: usize = shards.iter().map(|shard| shard.shape().rows).sum();
    let features = shards.first().map_or(0, |shard| shard.shape().columns);
    let centring = shares.filter(|_| shards.iter().all(|shard| shard.shape().nonzeros.is_none()));
    let ones = Block::dense(1, rows, &vec![1.0; rows])?;
    let mut inputs = shards.to_vec();
    if let Some(shares) = centring {
        inputs.extend([column(shares)?, Value::Inline(ones.clone())]);
    }
    // Remote workers store their results. Local ones hand them back, to be pinned in an instance.
    let prefix = scheduler.platform().is_remote().then(|| scheduler.fresh_prefix("features"));
    let columns: Vec<u32> = (0..features as u32).collect();
    let tasks =
        columns.chunks(features.div_ceil(count).max(1)).enumerate().map(|(index, columns)| {
            let (mut task, shard_count) =
                (Task { inputs: inputs.clone(), ..Task::default() }, shards.len() as Slot);
            let gathered =
                task.push(Call::Gather(columns.to_vec()), (0..shard_count).collect()).start;
            let mut results = vec![task.push(Call::Transpose, vec![gathered]).start];
            if centring.is_some() {
                let means = task.push(Call::Product, vec![results[0], shard_count]).start;
                let spread = task.push(Call::Product, vec![means, shard_count + 1]).start;
                results = vec![
                    task.push(Call::Combine(vec![1.0, -1.0]), vec![results[0], spread]).start,
                    means,
                ];
            }
            match &prefix {
                Some(prefix) => task.returning(results).stored_as(format!("{prefix}{index}")),
                None => task.returning(results),
            }
        });
    let (mut placed, mut means) = (Vec::new(), Vec::new());
    for mut outputs in scheduler.all("transpose", tasks.collect())? {
        let value = outputs.value()?;
        if centring.is_some() {
            means.extend_from_slice(&outputs.dense(value.shape().rows)?);
        }
        match value {
            Value::Inline(block) => placed.extend(scheduler.place(vec![block])?),
            stored => placed.push(stored),
        }
    }
    if shares.is_some() && centring.is_none() {
        placed.extend(scheduler.place(vec![ones])?);
    }
    means.resize(features, 0.0);
    Ok(Transposed { matrix: Sharded::new(placed, rows), means })
}
