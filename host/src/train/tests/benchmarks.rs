//! Measurements that need a backend of their own. They check results, and only print times:
//!
//!     cargo test --release --lib benchmarks -- --ignored --nocapture --test-threads 1

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::BoxFuture;
use osn_data::shard_count::shard_count;
use osn_engine::backend::{self, Backend, Platform, Prices, Simulated};
use osn_engine::schedule::{Scheduler, runtime_for};
use osn_engine::scheme::{Fused, LateShards, Request, Shards, Want};
use osn_kernels::{Block, BlockMut, Gradients, Loss, Precision, Shape};
use osn_task::{Fault, Object, Reply, Task, Value};

use super::faults;
use crate::building::with;
use crate::data::ReadOptions;
use crate::{BackendKind, Compute, Status};
use crate::{Stragglers, TrainOptions};

/// Local kernels behind a wait in real time, which is ten times as long for a share of the tasks.
struct Waiting {
    inner: Arc<dyn Backend>,
    platform: Platform,
    share: f64,
    random: Mutex<fastrand::Rng>,
}

impl Backend for Waiting {
    fn platform(&self) -> &Platform {
        &self.platform
    }

    fn place(&self, key: String, block: Block) -> BoxFuture<'_, Result<Object, Fault>> {
        self.inner.place(key, block)
    }

    fn run(&self, task: Arc<Task>) -> BoxFuture<'_, Result<Reply, Fault>> {
        let wait = Duration::from_millis(if self.random.lock().unwrap().f64() < self.share {
            500
        } else {
            50
        });
        Box::pin(async move {
            tokio::time::sleep(wait).await;
            self.inner.run(task).await
        })
    }

    fn discard(&self, prefix: String) -> BoxFuture<'_, ()> {
        self.inner.discard(prefix)
    }
}

#[test]
#[ignore = "a benchmark"]
fn real_time_with_one_task_in_twenty_ten_times_late() {
    const SEEDS: u64 = 8;
    let run = |shards: usize, share: f64, stragglers: Option<Stragglers>, seed: u64| {
        let (runtime, compute) = (runtime_for(BackendKind::Local).unwrap(), Compute::default());
        let inner = runtime.block_on(backend::on_this_machine(&compute)).unwrap();
        let platform =
            Platform { kind: BackendKind::Http, concurrency: 1000, ..inner.platform().clone() };
        let waiting =
            Waiting { inner, platform, share, random: fastrand::Rng::with_seed(seed).into() };
        let options =
            TrainOptions { stragglers, sketch_size: Some(shards), seed, ..TrainOptions::default() };
        let scheduler = Scheduler::new(runtime, Arc::new(waiting), &compute);
        let summary = crate::train::train_on(scheduler, faults::small_problem(shards), &options)
            .unwrap()
            .summary;
        assert_eq!(summary.status, Status::Converged);
        [summary.seconds.solve, summary.tasks.launched as f64]
    };
    println!(
        "\n| shards | rule | seconds | against no faults | tasks |\n| --- | --- | --- | --- | --- |"
    );
    for shards in [16, 60] {
        let mut calm = None;
        for (rule, share, stragglers) in [
            ("no faults", 0.0, None),
            ("default", 0.05, None),
            ("`wait`", 0.05, Some(Stragglers::Wait)),
        ] {
            let runs: Vec<_> =
                (0..SEEDS).map(|seed| run(shards, share, stragglers, seed)).collect();
            let [seconds, tasks] =
                [0, 1].map(|field| runs.iter().map(|run| run[field]).sum::<f64>() / SEEDS as f64);
            println!(
                "| {shards} | {rule} | {seconds:.2} | {:.2} | {tasks:.0} |",
                seconds / *calm.get_or_insert(seconds)
            );
        }
    }
}

/// Answers with zeros of the right shapes, so that the simulator can time data that does not exist.
struct Hollow(Platform);

impl Backend for Hollow {
    fn platform(&self) -> &Platform {
        &self.0
    }

    fn place(&self, _: String, _: Block) -> BoxFuture<'_, Result<Object, Fault>> {
        unreachable!("the shards are only named")
    }

    fn run(&self, task: Arc<Task>) -> BoxFuture<'_, Result<Reply, Fault>> {
        let shapes = task.steps[0]
            .call
            .result_shapes(&task.inputs.iter().map(|input| *input.shape()).collect::<Vec<_>>());
        let outputs =
            shapes.unwrap().into_iter().map(|shape| Value::Inline(zeros(shape))).collect();
        Box::pin(async { Ok(Reply { outputs, ..Reply::default() }) })
    }

    fn discard(&self, _: String) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }
}

fn zeros(shape: Shape) -> Block {
    BlockMut::zeroed(shape).unwrap().freeze().unwrap()
}

#[test]
#[ignore = "a benchmark"]
fn one_simulated_iteration_on_a_terabyte() {
    const BYTES: usize = 1_000_000_000_000;
    const FEATURES: usize = 3000;
    println!("\n| workers | cloud | simulated seconds | dollars |\n| --- | --- | --- | --- |");
    let planned = {
        let whole = Shape { single: true, ..Shape::dense(BYTES / (4 * FEATURES), FEATURES) };
        let cloud = with(Compute::default(), |compute| {
            compute.backend = BackendKind::Simulated;
        });
        let max_shard_bytes =
            Some(Scheduler::on_this_machine(&cloud).unwrap().platform().max_shard_bytes());
        shard_count(
            &whole,
            2,
            &with(ReadOptions::default(), |read| {
                read.max_shard_bytes = max_shard_bytes;
            }),
        )
    };
    let cases = [
        (10_000, ""),
        (10_000, ",launch-rate=1e9"),
        (10_000, ",host-bandwidth=1e15"),
        (10_000, ",host-flops=1e18"),
        (planned, ""),
        (planned, ",launch-rate=1e9"),
        (planned, ",host-bandwidth=1e15"),
        (planned, ",host-flops=1e18"),
    ];
    for (workers, changes) in cases {
        let simulation = Some(format!("paper,concurrency=10000{changes}").parse().unwrap());
        let (runtime, compute) = (
            runtime_for(BackendKind::Simulated).unwrap(),
            with(Compute::default(), |compute| {
                compute.simulation = simulation;
            }),
        );
        let hollow = Hollow(Platform {
            kind: BackendKind::Simulated,
            concurrency: 20_000,
            worker_bytes: 1 << 30,
            task_bytes: 1 << 29,
            deadline: None,
            prices: Prices::default(),
        });
        let backend = Arc::new(runtime.block_on(async { Simulated::over(hollow, &compute) }));
        let mut scheduler = Scheduler::new(runtime, backend, &compute);

        let shape = Shape {
            single: true,
            targets: true,
            ..Shape::dense(BYTES / (4 * FEATURES * workers), FEATURES)
        };
        let blocks =
            vec![
                Value::Stored(Object { key: String::new(), shape, digest: None, url: None });
                workers
            ];
        let (centre, model) =
            (zeros(Shape::dense(1, FEATURES)), zeros(Shape::dense(FEATURES + 1, 1)));
        let shards = Shards {
            blocks: blocks.into(),
            weights: vec![1.0; workers],
            loss: Loss::Logistic,
            outputs: 1,
            centre,
            seed: 0,
            negligible_curvature: 0.0,
        };
        let curvature = Want::Sketch { rows: 10 * FEATURES, number: 0, single: true };
        let line = Some((model.clone(), vec![0.0; 7]));
        let request = Request {
            model,
            line,
            released: None,
            gradients: Gradients::AtModel,
            curvature,
            precision: Precision::Double,
        };
        let fused = Fused { late: LateShards::Needed, spare: workers / 16, block_rows: None };
        assert!(fused.sums(&mut scheduler, &shards, &request).unwrap().curvature.is_some());
        scheduler.charge_host((FEATURES as f64).powi(3) / 3.0);
        println!(
            "| {workers} | `paper{changes}` | {:.1} | {:.2} |",
            scheduler.seconds(),
            scheduler.meter().cost.dollars
        );
    }
}
