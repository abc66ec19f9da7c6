//! The real kernels and scheduler on a virtual clock, timed and billed by a model of a cloud.
//!
//! As in the paper, workers keep nothing between tasks, and the shards are in the store when the
//! clock starts. A task's duration follows from the shapes that it moves and multiplies, so a
//! simulation gives the same times on any machine.

mod cloud;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

pub use cloud::Simulation;
use futures_util::future::BoxFuture;
use osn_kernels::Block;
use osn_task::{Fault, Object, Reply, Task, Value};
use tokio::time::{Instant, sleep_until};

use super::work::INLINE_BYTES;
use super::{Backend, BackendKind, Compute, Platform, Prices, Work};

/// Lambda's limit on a task's time.
const DEADLINE: Duration = Duration::from_secs(900);

/// Times the tasks of `inner`, which computes their results.
pub struct Simulated<B> {
    inner: B,
    cloud: Simulation,
    platform: Platform,
    state: Mutex<State>,
}

struct State {
    random: fastrand::Rng,
    /// When each worker that has ever started is next free.
    workers: BinaryHeap<Reverse<Instant>>,
    /// When the host's link is next free, outwards and inwards.
    sending_until: Instant,
    receiving_until: Instant,
    /// The large blocks of this round that are in the store, by address.
    uploaded: HashMap<usize, Block>,
}

impl State {
    fn cold(cloud: &Simulation) -> Self {
        let (random, now) = (fastrand::Rng::with_seed(cloud.seed as u64), Instant::now());
        Self {
            random,
            workers: BinaryHeap::new(),
            sending_until: now,
            receiving_until: now,
            uploaded: HashMap::new(),
        }
    }
}

impl<B: Backend> Simulated<B> {
    pub fn over(inner: B, compute: &Compute) -> Self {
        let cloud = compute.simulation.clone().unwrap_or_default();
        let platform = Platform {
            kind: BackendKind::Simulated,
            concurrency: cloud.concurrency as usize,
            worker_bytes: cloud.memory as u64,
            task_bytes: (cloud.memory as u64 / 2).min(inner.platform().task_bytes),
            deadline: Some(DEADLINE),
            prices: compute.prices(Prices::AWS),
        };
        let state = State::cold(&cloud);
        Self { inner, cloud, platform, state: Mutex::new(state) }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sends the task to a worker. Gives when that finishes, or `None` if it never answers.
    fn launch(&self, task: &Task, work: &mut Work) -> Result<Option<Instant>, Fault> {
        let (cloud, state) = (&self.cloud, &mut *self.state());
        let mut sent = 0;
        for input in &task.inputs {
            let Value::Inline(block) = input else { continue };
            let is_large = block.shape().bytes() > INLINE_BYTES;
            if !is_large
                || state.uploaded.insert(block.bytes().as_ptr().addr(), block.clone()).is_none()
            {
                sent += block.shape().bytes();
            }
        }
        let sending = (sent as f64 / cloud.host_bandwidth).max(cloud.launch_rate.recip());
        state.sending_until =
            state.sending_until.max(Instant::now()) + Duration::from_secs_f64(sending);

        let is_warm =
            state.workers.peek().is_some_and(|&Reverse(free)| free <= state.sending_until);
        if is_warm {
            state.workers.pop();
        } else if state.workers.len() >= self.platform.concurrency {
            return Err(Fault::Throttled);
        }
        let slowdown = cloud.draw_slowdown(&mut state.random);
        let running =
            slowdown * cloud.seconds_for(work) + if is_warm { 0.0 } else { cloud.cold_start };
        work.usage.billed_seconds = Some(running);
        let finish =
            state.sending_until + Duration::from_secs_f64(slowdown * cloud.latency + running);
        state.workers.push(Reverse(finish));
        Ok((state.random.f64() >= cloud.lost).then_some(finish))
    }

    /// When `bytes` that start for the host now have reached it.
    fn receive(&self, bytes: u64) -> Instant {
        let mut state = self.state();
        let time = Duration::from_secs_f64(bytes as f64 / self.cloud.host_bandwidth);
        state.receiving_until = state.receiving_until.max(Instant::now()) + time;
        state.receiving_until
    }
}

impl<B: Backend> Backend for Simulated<B> {
    fn platform(&self) -> &Platform {
        &self.platform
    }

    fn place(&self, key: String, block: Block) -> BoxFuture<'_, Result<Object, Fault>> {
        Box::pin(async move { in_no_time(self.inner.place(key, block)) })
    }

    fn place_file(
        &self,
        key: String,
        file: osn_base::spill::BlockFile,
    ) -> BoxFuture<'_, Result<Object, Fault>> {
        Box::pin(async move { in_no_time(self.inner.place_file(key, file)) })
    }

    fn plan_round(&self, _: &[Arc<Task>], _: usize) -> Vec<usize> {
        self.state().uploaded.clear();
        Vec::new()
    }

    fn run(&self, task: Arc<Task>) -> BoxFuture<'_, Result<Reply, Fault>> {
        Box::pin(async move {
            let mut work = Work::of(&task)?;
            let Some(finish) = self.launch(&task, &mut work)? else {
                return std::future::pending().await;
            };
            sleep_until(finish).await;
            sleep_until(self.receive(work.returned_bytes)).await;
            // Only now, so that an abandoned task is never computed.
            Ok(Reply { usage: work.usage, ..in_no_time(self.inner.run(task))? })
        })
    }

    fn begin_again(&self) {
        *self.state() = State::cold(&self.cloud);
    }

    fn host_time(&self, flops: f64) -> Option<Duration> {
        Some(Duration::from_secs_f64(flops / self.cloud.host_flops))
    }

    fn discard(&self, prefix: String) -> BoxFuture<'_, ()> {
        self.inner.discard(prefix)
    }
}

/// Blocks this thread on real work. The virtual clock moves only when the thread is idle.
fn in_no_time<T>(work: impl Future<Output = T>) -> T {
    struct Unpark(std::thread::Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }
    let waker = Waker::from(Arc::new(Unpark(std::thread::current())));
    let mut work = std::pin::pin!(tokio::task::unconstrained(work));
    loop {
        match work.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(result) => return result,
            Poll::Pending => std::thread::park(),
        }
    }
}
