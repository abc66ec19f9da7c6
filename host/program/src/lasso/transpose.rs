//! From shards of rows to shards of features, by tasks.

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_engine::sharded::{Sharded, column};
use osn_kernels::{Block, Call};
use osn_task::{Slot, Task, Value};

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
    shards: &Sharded,
    shares: Option<&[f64]>,
    count: usize,
) -> Result<Transposed> {
    let (rows, features) = (shards.rows(), shards.columns);
    let centring = shares.filter(|_| shards.iter().all(|shard| shard.shape().nonzeros.is_none()));
    let ones = Block::dense(1, rows, &vec![1.0; rows])?;
    let mut inputs = shards.to_vec();
    if let Some(shares) = centring {
        inputs.extend([column(shares)?, Value::Inline(ones.clone())]);
    }
    // Results that are not stored come back, and are placed.
    let prefix =
        scheduler.platform().stores_results_well().then(|| scheduler.fresh_prefix("features"));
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
