//! Instances on all cores, with shards resident in them.
//!
//! A pinned block lives in one instance and nowhere else, so a task goes to the instance that
//! holds its first pinned input. There are more instances than threads, so that a thread that
//! finishes early finds work.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use osn_kernels::Block;
use osn_task::{Destination, Fault, Object, Reply, Storage, Task, Value, Worker};
use tokio::sync::oneshot;

use crate::{Compiled, Instance, RuntimeError};

/// Pinned bytes in one instance. The rest of its 4 GiB is for the tasks that run there.
const PINNED_BYTES_PER_INSTANCE: u64 = 3 << 29;
const INSTANCES_PER_THREAD: usize = 2;
/// How long a thread without a job stays awake. Linux often wakes two threads on one core, and
/// takes milliseconds to part them, which doubled a third of the rounds of a small problem.
const WAKEFUL: Duration = Duration::from_millis(2);

/// Where a pool finds the objects that are not pinned, and puts those that tasks store.
pub trait Shelf: Send + Sync {
    /// Reads an object.
    fn get(&self, object: &Object) -> Result<Block, Fault>;
    /// Keeps a result.
    fn put(&self, to: &Destination, block: Block) -> Result<Object, Fault>;
}

struct OnShelf(Arc<dyn Shelf>);

impl Storage for OnShelf {
    async fn fetch(&self, object: &Object) -> Result<Block, Fault> {
        self.0.get(object)
    }

    async fn store(&self, to: &Destination, block: Block) -> Result<Object, Fault> {
        self.0.put(to, block)
    }
}

type Work = Box<dyn FnOnce(Result<&mut Worker<Instance>, Fault>) + Send>;

struct Job {
    /// The instance that it must run on, if any.
    home: Option<usize>,
    work: Work,
}

#[derive(Default)]
struct Seat {
    /// `None` before its first job, and while a thread has it.
    worker: Option<Worker<Instance>>,
    busy: bool,
    pinned_bytes: u64,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    seats: Vec<Seat>,
    homes: HashMap<String, usize>,
    closed: bool,
}

struct Shared {
    compiled: Compiled,
    state: Mutex<State>,
    announcements: AtomicU64,
    changed: Condvar,
}

/// Threads that run tasks. Dropping it lets them end after the tasks that they are running.
pub struct Pool {
    shared: Arc<Shared>,
    shelf: Arc<dyn Shelf>,
}

impl Pool {
    /// Starts `threads` threads.
    pub fn start(threads: usize, shelf: Arc<dyn Shelf>) -> Result<Self, RuntimeError> {
        let seats = (0..INSTANCES_PER_THREAD * threads).map(|_| Seat::default()).collect();
        let state = Mutex::new(State { seats, ..State::default() });
        let shared = Arc::new(Shared {
            compiled: Compiled::shared()?,
            state,
            announcements: AtomicU64::new(0),
            changed: Condvar::new(),
        });
        let pool = Self { shared, shelf };
        for _ in 0..threads {
            let shared = pool.shared.clone();
            let spawned =
                std::thread::Builder::new().name("osn-worker".into()).spawn(move || shared.serve());
            spawned.map_err(|error| RuntimeError(format!("{error}; try fewer --threads")))?;
        }
        Ok(pool)
    }

    /// Moves a block into the instance that holds the least, for as long as the pool lives.
    pub async fn pin(&self, object: Object, block: Block) -> Result<(), Fault> {
        let home = self.shared.lock().assign_home(&object);
        self.submit(Some(home), move |worker| worker.pin(&object, &block)).await
    }

    /// Runs a task. If the future is dropped before the task starts, it never does.
    pub async fn run(&self, mut task: Arc<Task>) -> Result<Reply, Fault> {
        let home_of = |input: &Value| match input {
            Value::Stored(object) => self.shared.lock().homes.get(&object.key).copied(),
            Value::Inline(_) => None,
        };
        let homes: Vec<_> = task.inputs.iter().map(home_of).collect();
        let home = homes.iter().copied().flatten().next();
        for (index, elsewhere) in
            homes.into_iter().enumerate().filter(|(_, other)| other.is_some() && *other != home)
        {
            if let Value::Stored(object) = task.inputs[index].clone() {
                let copy = self.submit(elsewhere, move |worker| worker.copy_of(&object)).await?;
                Arc::make_mut(&mut task).inputs[index] = Value::Inline(copy);
            }
        }
        let shelf = OnShelf(self.shelf.clone());
        self.submit(home, move |worker| {
            let mut context = std::task::Context::from_waker(std::task::Waker::noop());
            match std::pin::pin!(worker.handle(&task, &shelf)).poll(&mut context) {
                std::task::Poll::Ready(reply) => reply,
                std::task::Poll::Pending => unreachable!("a shelf blocks rather than waits"),
            }
        })
        .await
    }

    async fn submit<T: Send + 'static>(
        &self,
        home: Option<usize>,
        work: impl FnOnce(&mut Worker<Instance>) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Fault> {
        let (sender, receiver) = oneshot::channel();
        let work: Work = Box::new(move |worker| {
            if !sender.is_closed() {
                // The receiver may have gone meanwhile, and then nobody wants the result.
                let _ = sender.send(worker.and_then(work));
            }
        });
        self.shared.queue(Job { home, work });
        receiver.await.unwrap_or_else(|_| Err(Fault::Trapped("its thread ended".into())))
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.shared.lock().closed = true;
        self.shared.changed.notify_all();
    }
}

impl State {
    fn assign_home(&mut self, object: &Object) -> usize {
        let bytes = object.shape.bytes();
        let emptiest = (0..self.seats.len()).min_by_key(|&seat| self.seats[seat].pinned_bytes);
        let has_room =
            |&seat: &usize| self.seats[seat].pinned_bytes + bytes <= PINNED_BYTES_PER_INSTANCE;
        let home = emptiest.filter(has_room).unwrap_or_else(|| {
            self.seats.push(Seat::default());
            self.seats.len() - 1
        });
        self.seats[home].pinned_bytes += bytes;
        self.homes.insert(object.key.clone(), home);
        home
    }

    /// The first job whose instance is free, and that instance.
    fn take_job(&mut self) -> Option<(Work, usize)> {
        let any_free = self.seats.iter().position(|seat| !seat.busy);
        let seat_for = |job: &Job| job.home.or(any_free).filter(|&seat| !self.seats[seat].busy);
        let (position, seat) = self
            .jobs
            .iter()
            .enumerate()
            .find_map(|(position, job)| Some((position, seat_for(job)?)))?;
        self.seats[seat].busy = true;
        Some((self.jobs.remove(position)?.work, seat))
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn queue(&self, job: Job) {
        let mut state = self.lock();
        state.jobs.push_back(job);
        self.announce();
    }

    /// Wakes a thread that has no job. The caller holds the lock.
    fn announce(&self) {
        self.announcements.fetch_add(1, Relaxed);
        self.changed.notify_one();
    }

    /// Waits for an announcement, at first without sleeping.
    fn wait<'a>(&'a self, state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        let (seen, start) = (self.announcements.load(Relaxed), Instant::now());
        let is_quiet = || self.announcements.load(Relaxed) == seen;
        drop(state);
        while is_quiet() && start.elapsed() < WAKEFUL {
            std::thread::yield_now();
        }
        self.changed
            .wait_while(self.lock(), |state| is_quiet() && !state.closed)
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn serve(&self) {
        let mut state = self.lock();
        while !state.closed {
            let Some((work, seat)) = state.take_job() else {
                state = self.wait(state);
                continue;
            };
            let worker = state.seats[seat].worker.take();
            if !state.jobs.is_empty() {
                self.announce();
            }
            drop(state);
            // Objects on the shelf are not cached, since that would hold them twice.
            let mut worker = worker
                .map_or_else(|| Instance::new(&self.compiled).map(|new| Worker::new(new, 0)), Ok);
            work(worker.as_mut().map_err(|error| Fault::Refused(error.to_string())));
            state = self.lock();
            state.seats[seat].worker = worker.ok();
            state.seats[seat].busy = false;
        }
    }
}
