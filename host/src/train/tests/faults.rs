//! Whole runs, with the real kernels, under seeded schedules of faults.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use osn_engine::backend::{self, Backend, Platform};
use osn_engine::schedule::{Scheduler, runtime_for};
use osn_kernels::Block;
use osn_task::{Fault, Object, Reply, Task, wire};

use crate::building::with;
use crate::data::{Dataset, ReadOptions};
use crate::train::train_on;
use crate::{BackendKind, Compute, Error, Method, Scheme, Status, Stragglers, TrainOptions};

/// Throttles, fails, repeats and corrupts a share of the attempts of a simulated backend, which
/// itself delays and loses them.
struct Faulty {
    inner: Arc<dyn Backend>,
    share: f64,
    random: std::sync::Mutex<fastrand::Rng>,
}

impl Backend for Faulty {
    fn platform(&self) -> &Platform {
        self.inner.platform()
    }

    fn place(&self, key: String, block: Block) -> BoxFuture<'_, Result<Object, Fault>> {
        self.inner.place(key, block)
    }

    fn run(&self, task: Arc<Task>) -> BoxFuture<'_, Result<Reply, Fault>> {
        let mut random = self.random.lock().unwrap().fork();
        Box::pin(async move {
            match (random.f64() < self.share).then(|| random.u8(..4)) {
                None => self.inner.run(task).await,
                Some(0) => Err(Fault::Throttled),
                Some(1) => self
                    .inner
                    .run(task)
                    .await
                    .and(Err(Fault::Lost("the connection was reset".into()))),
                Some(2) => self.inner.run(task.clone()).await.and(self.inner.run(task).await),
                Some(_) => {
                    let mut message = wire::encode_reply(&self.inner.run(task).await).to_vec();
                    let at = random.usize(..message.len());
                    message[at] ^= 1 << random.u8(..8);
                    wire::decode_reply(message.into())
                }
            }
        })
    }

    fn discard(&self, prefix: String) -> BoxFuture<'_, ()> {
        self.inner.discard(prefix)
    }
}

pub fn small_problem(shards: usize) -> Dataset {
    let mut random = fastrand::Rng::with_seed(1);
    let rows: Vec<[f64; 3]> =
        (0..40 * shards).map(|_| [(); 3].map(|()| random.f64() - 0.5)).collect();
    let targets: Vec<f64> =
        rows.iter().map(|row| f64::from(row[0] - row[1] + random.f64() > 0.5)).collect();
    Dataset::from_rows(
        &rows,
        &targets,
        &with(ReadOptions::default(), |read| {
            read.shards = Some(shards);
        }),
    )
    .unwrap()
}

fn options_for(schedule: u64) -> TrainOptions {
    let plain = TrainOptions { seed: schedule, ..TrainOptions::default() };
    match schedule % 5 {
        0 => plain,
        1 => TrainOptions { sketch_size: Some(60), spare_blocks: Some(2), ..plain },
        2 => TrainOptions {
            scheme: Scheme::Paper,
            sketch_size: Some(80),
            block_size: Some(40),
            ..plain
        },
        3 => TrainOptions {
            method: Method::Giant,
            stragglers: Some(Stragglers::GradientCode),
            ..plain
        },
        _ => TrainOptions { method: Method::Giant, stragglers: Some(Stragglers::Ignore), ..plain },
    }
}

#[test]
fn a_thousand_fault_schedules_end_at_the_optimum_or_with_a_named_error() {
    let data = small_problem(6);
    let exact =
        crate::train(data.clone(), &TrainOptions { tolerance: 1e-14, ..TrainOptions::default() })
            .unwrap();
    let (optimum, mut errors) = (exact.summary.objective.unwrap(), 0);
    for schedule in 0..1000 {
        let mut random = fastrand::Rng::with_seed(schedule);
        let [share, lost, slow] = [0.6, 0.3, 0.3].map(|most| most * random.f64().powi(3));
        let cloud = format!(
            "heavy-tail,lost={lost},slow={slow},concurrency={},seed={schedule}",
            random.usize(2..40)
        );
        let (backend, simulation) = (BackendKind::Simulated, Some(cloud.parse().unwrap()));
        let compute = with(Compute::default(), |compute| {
            compute.backend = backend;
            compute.simulation = simulation;
            compute.threads = Some(1);
            compute.memory_bytes = Some(1 << 30);
            compute.concurrency = Some(30);
        });
        let runtime = runtime_for(backend).unwrap();
        let faulty = Faulty {
            inner: runtime.block_on(backend::on_this_machine(&compute)).unwrap(),
            share,
            random: random.into(),
        };
        match train_on(
            Scheduler::new(runtime, Arc::new(faulty), &compute),
            data.clone(),
            &options_for(schedule),
        ) {
            Ok(crate::Fit { model, summary }) => {
                assert_eq!(summary.status, Status::Converged, "schedule {schedule}");
                assert!(
                    (summary.objective.unwrap() / optimum - 1.0).abs() < 1e-8,
                    "schedule {schedule}: {summary}"
                );
                let mut weights =
                    model.coefficients()[0].iter().zip(&exact.model.coefficients()[0]);
                assert!(
                    weights.all(|(found, exact)| (found - exact).abs() < 2e-3),
                    "schedule {schedule}"
                );
            }
            Err(Error::Task { task, cause, .. }) => {
                assert!(
                    task.contains("(round ") && cause.contains("gave up after"),
                    "schedule {schedule}: {task}: {cause}"
                );
                errors += 1;
            }
            Err(other) => panic!("schedule {schedule}: {other}"),
        }
    }
    assert!((1..200).contains(&errors), "{errors} schedules ended in an error");
}
