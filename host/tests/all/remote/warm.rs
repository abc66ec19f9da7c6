//! Warm workers are given the tasks whose shards they hold.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use axum::http::Method;
use serde_json::Value;

use super::proxy::Proxy;
use super::s3::S3;
use super::workers::{Kind, Workers};
use crate::support::{Ran, Scratch};

const SHARDS: u64 = 12;

#[test]
fn four_workers_that_each_cache_a_third_read_at_most_a_quarter_after_the_first_round() {
    let Some(s3) = S3::shared() else { return };
    let (scratch, store) = (Scratch::new(), s3.fresh_store());
    scratch.osn("generate correlated --rows 24000 --features 40 --seed 1 -o rows.svm").exits(0);
    Ran::of(
        scratch
            .command(&format!("import rows.svm --shards {SHARDS} --store {store}"))
            .env("AWS_ENDPOINT_URL", &s3.origin),
    )
    .exits(0);
    let shards = s3.list(&store).into_iter().filter(|url| url.ends_with(".block"));
    let data_bytes: u64 = shards.map(|url| s3.get(&url).len() as u64).sum();

    // Counted at the store, so the reads of abandoned attempts count too.
    let (origin, read) = (s3.origin.clone(), Arc::new(AtomicU64::new(0)));
    let counter = read.clone();
    let meter = Proxy::start(move |call| {
        let is_shard = call.method == Method::GET && call.target.contains("osn-shards");
        let answer = call.send_to(&origin);
        counter.fetch_add(if is_shard { answer.body.len() as u64 } else { 0 }, SeqCst);
        answer
    });
    let reads_after_the_first_round = |cache_bytes: u64, options: &str| {
        let cache = (cache_bytes as f64 / f64::from(1 << 20)).to_string();
        let workers =
            Workers::start_with(Kind::Lambda, &meter.origin, &[("OSN_CACHE_MB", &cache)])?;
        read.store(0, SeqCst);
        workers.osn(&scratch, &format!("train {store} --trace trace.jsonl {options}")).exits(0);
        let trace = scratch.read("trace.jsonl");
        let events = trace.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        let first_round = events.filter(|event| event["round"] == 1 && event["outcome"] == "used");
        Some(read.load(SeqCst) - first_round.count() as u64 * (data_bytes / SHARDS))
    };

    // Backups would add to the yardstick.
    let Some(uncached) = reads_after_the_first_round(0, "--stragglers wait") else { return };
    assert!(uncached >= 5 * data_bytes, "without a cache, each of several rounds reads the data");
    for options in ["", "--stragglers wait", "--concurrency 4"] {
        let cached = reads_after_the_first_round(data_bytes / 3, options).unwrap();
        eprintln!("{options:?}: {cached} bytes with a cache, {uncached} without");
        assert!(cached <= uncached / 4);
    }
}
