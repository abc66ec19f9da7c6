//! What ties a checkpoint to its run.

use osn_base::Result;
use osn_data::Dataset;
use osn_solve::problem::Penalty;
use serde_json::{Map, Value, json};

use super::TrainOptions;

/// A hash of every shard's bytes, the same wherever the shards are kept.
pub(super) fn of_data(data: &Dataset) -> Result<String> {
    let mut hasher = blake3::Hasher::new();
    for shard in &data.shards {
        hasher.update(&shard.digest()?);
    }
    Ok(hasher.finalize().to_hex().to_string())
}

/// The options that decide the objective and the method. Limits and the backend are left out, so
/// that a run can be resumed with a higher limit, or elsewhere.
pub(super) fn of_settings(
    data: &Dataset,
    options: &TrainOptions,
    penalty: Penalty,
) -> Map<String, Value> {
    let settings = [
        ("loss", json!(data.loss)),
        ("l1", json!(penalty.l1)),
        ("l2", json!(penalty.l2)),
        ("intercept", json!(options.intercept)),
        ("method", json!(options.method)),
        ("seed", json!(options.seed)),
        ("sketch-size", json!(options.sketch_size)),
    ];
    settings.into_iter().map(|(name, value)| (name.into(), value)).collect()
}
