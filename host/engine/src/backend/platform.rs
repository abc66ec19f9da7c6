//! What the host knows of a backend's workers: their limits, speed and price.

use std::time::Duration;

use osn_base::{BackendKind, Error, Remote, Result};
use serde::{Deserialize, Serialize};

/// US dollars for each unit of use.
#[derive(Debug, Clone, Copy, PartialEq, Default, Serialize, Deserialize)]
pub struct Prices {
    pub gb_second: f64,
    pub request: f64,
    pub get: f64,
    pub put: f64,
}

impl Prices {
    /// Lambda on x86 and S3 Standard, in us-east-1.
    pub const AWS: Self =
        Self { gb_second: 0.000_016_666_7, request: 0.2e-6, get: 0.4e-6, put: 5e-6 };

    /// These prices, but for what the user has set.
    pub fn as_set_in(self, remote: &Remote) -> Result<Prices> {
        let mut prices = self;
        for setting in remote.prices.iter().flat_map(|settings| settings.split(',')) {
            let refusal = || {
                Error::Usage(format!(
                    "--prices: {setting:?} is not UNIT=USD, with gb-second, request, get or put as the unit"
                ))
            };
            let (unit, dollars) = setting.split_once('=').ok_or_else(refusal)?;
            let price = match unit.trim() {
                "gb-second" => &mut prices.gb_second,
                "request" => &mut prices.request,
                "get" => &mut prices.get,
                "put" => &mut prices.put,
                _ => return Err(refusal()),
            };
            *price = dollars
                .trim()
                .parse()
                .ok()
                .filter(|usd: &f64| usd.is_finite() && *usd >= 0.0)
                .ok_or_else(refusal)?;
        }
        Ok(prices)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Platform {
    pub kind: BackendKind,
    /// The most tasks worth having in flight.
    pub concurrency: usize,
    /// The memory of one worker, as it is billed.
    pub worker_bytes: u64,
    /// What a task's inputs and results may add up to.
    pub task_bytes: u64,
    /// After this long without an answer, an attempt counts as lost.
    pub deadline: Option<Duration>,
    pub prices: Prices,
}

impl Platform {
    /// Whether tasks pay for latency and for moving bytes, so that rounds matter more than flops.
    pub fn is_remote(&self) -> bool {
        self.kind != BackendKind::Local
    }

    /// Whether a round's latency is worth more than a small round's arithmetic, so that a method
    /// should not buy less work with more rounds.
    pub fn rounds_are_dear(&self) -> bool {
        self.is_remote()
    }

    /// Whether some tasks of a round are expected to be late, so that spare ones pay.
    pub fn has_stragglers(&self) -> bool {
        self.is_remote()
    }

    /// Whether a result that a task stores is as quick to use as a block that the host places.
    pub fn stores_results_well(&self) -> bool {
        self.is_remote()
    }

    /// The size of a shard that is worth a task: one with enough work in it to pay for a call, or
    /// where calls are free, one that stays in the cache between the steps of a task.
    pub fn worthwhile_shard_bytes(&self) -> u64 {
        if self.is_remote() { 16 << 20 } else { 2 << 20 }
    }

    /// The largest shard that leaves a task room for its other operands and its results.
    pub fn max_shard_bytes(&self) -> u64 {
        self.task_bytes / 4
    }

    /// The error for a shard that leaves a task too little room.
    pub fn refuse_shard(&self, bytes: u64) -> Error {
        let [shard, task] = [bytes, self.task_bytes].map(indicatif::HumanBytes);
        let size = match self.max_shard_bytes() {
            bytes @ ..0x10_0000 => format!("{}K", bytes >> 10),
            bytes => format!("{}M", bytes >> 20),
        };
        let otherwise = if self.is_remote() { ", or give the workers more memory" } else { "" };
        Error::TooLarge(format!(
            "a shard of {shard} is too large for a worker, whose tasks may take {task} in all; drop or raise --shards, import again with --shard-size {size}{otherwise}"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn given_prices_replace_only_their_own_units() {
        let priced = |text: &str| {
            let mut remote = Remote::default();
            remote.prices = Some(text.into());
            remote
        };
        assert_eq!(
            Prices::AWS.as_set_in(&priced("put=0, gb-second=2e-5")).unwrap(),
            Prices { put: 0.0, gb_second: 2e-5, ..Prices::AWS }
        );
        for text in ["", "put", "put=-1", "put=nan", "hour=1"] {
            assert!(Prices::AWS.as_set_in(&priced(text)).is_err(), "{text}");
        }
    }
}
