//! Work on all cores, with results in order.

use std::collections::VecDeque;
use std::sync::mpsc;

use osn_base::{Error, Result};
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Items in flight for each thread: enough to hide an uneven item, and few enough to bound memory.
const WINDOW_PER_THREAD: usize = 3;

pub(super) struct Workers(ThreadPool);

impl Workers {
    /// All cores by default.
    pub fn start(threads: Option<usize>) -> Result<Self> {
        let pool = ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
        pool.map(Self).map_err(|error| {
            Error::Backend(format!("cannot start threads: {error}; lower --threads"))
        })
    }

    /// Runs `work` with rayon's parallel iterators on these threads.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.0.install(work)
    }

    /// Maps `items` through `work` in parallel. The calling thread draws the items and hands the
    /// results to `sink` in order, so the error that comes back is the first in the input.
    pub fn in_order<I: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = Result<I>>,
        work: impl Fn(I) -> Result<T> + Sync,
        mut sink: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        let (work, window) = (&work, WINDOW_PER_THREAD * self.0.current_num_threads());
        // A worker that hangs up has panicked, and the scope passes that on.
        let mut deliver = |pending: mpsc::Receiver<Result<T>>| {
            pending.recv().map_or(Ok(()), |result| sink(result?))
        };
        self.0.in_place_scope(|scope| {
            let mut pending = VecDeque::new();
            for item in items {
                let item = match item {
                    Ok(item) => item,
                    Err(error) => {
                        return pending.into_iter().try_for_each(&mut deliver).and(Err(error));
                    }
                };
                let (sender, receiver) = mpsc::sync_channel(1);
                scope.spawn(move |_| drop(sender.send(work(item))));
                pending.push_back(receiver);
                if pending.len() >= window {
                    pending.pop_front().map_or(Ok(()), &mut deliver)?;
                }
            }
            pending.into_iter().try_for_each(deliver)
        })
    }
}
