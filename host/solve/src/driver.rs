//! Solvers ask, and the driver runs.
//!
//! A solver never touches the scheduler. It posts what it wants and waits, so a driver holds every
//! waiting solver's request as data, and is free to choose how they are run.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use futures_util::future::LocalBoxFuture;
use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_engine::scheme::{Fused, Paper, Request, Shards, Sums};
use osn_linalg::{Threads, with_vector_threads};

/// Sums over all the rows at one model.
pub struct Pass {
    pub shards: Rc<Shards>,
    pub fused: Fused,
    /// The coded copies of the data, under the paper's scheme.
    pub paper: Option<Arc<Paper>>,
    pub request: Request,
}

/// Where an answer waits for its solver.
type Slot<T> = Rc<Cell<Option<T>>>;

enum Question {
    Pass(Box<Pass>, Slot<Result<Sums>>),
    /// Anything else that needs the scheduler, and that no other solver could share.
    Errand(Box<dyn FnOnce(&mut Scheduler)>),
}

/// A solver's way to the driver. Questions are answered in the order that they were asked.
#[derive(Clone, Default)]
pub struct Asker(Rc<RefCell<Vec<Question>>>);

impl Asker {
    pub async fn pass(&self, pass: Pass) -> Result<Sums> {
        let slot = Slot::default();
        self.0.borrow_mut().push(Question::Pass(Box::new(pass), slot.clone()));
        answer_in(slot).await
    }

    /// Has the driver do `work`, and waits for the result.
    pub async fn errand<T: 'static>(&self, work: impl FnOnce(&mut Scheduler) -> T + 'static) -> T {
        let slot = Slot::default();
        let answer = slot.clone();
        self.tell(move |scheduler| answer.set(Some(work(scheduler))));
        answer_in(slot).await
    }

    /// As [`Self::errand`], without waiting.
    pub fn tell(&self, work: impl FnOnce(&mut Scheduler) + 'static) {
        self.0.borrow_mut().push(Question::Errand(Box::new(work)));
    }

    /// Tells the user of a choice or a warning.
    pub fn note(&self, text: impl Into<String>) {
        let text = text.into();
        self.tell(|scheduler| scheduler.note(text));
    }
}

async fn answer_in<T>(slot: Slot<T>) -> T {
    std::future::poll_fn(|_| slot.take().map_or(Poll::Pending, Poll::Ready)).await
}

/// Runs `solvers`, which ask through `asker`, side by side until each has its result.
pub fn drive<T>(
    scheduler: &mut Scheduler,
    asker: &Asker,
    solvers: Vec<LocalBoxFuture<'_, T>>,
) -> Vec<T> {
    with_vector_threads(Threads(scheduler.host_threads()), || take_turns(scheduler, asker, solvers))
}

fn take_turns<T>(
    scheduler: &mut Scheduler,
    asker: &Asker,
    mut solvers: Vec<LocalBoxFuture<'_, T>>,
) -> Vec<T> {
    let mut results: Vec<Option<T>> = solvers.iter().map(|_| None).collect();
    let mut context = Context::from_waker(Waker::noop());
    while results.iter().any(Option::is_none) {
        for (solver, result) in solvers.iter_mut().zip(&mut results) {
            if result.is_none()
                && let Poll::Ready(value) = solver.as_mut().poll(&mut context)
            {
                *result = Some(value);
            }
        }
        for question in asker.0.take() {
            match question {
                Question::Pass(pass, slot) => slot.set(Some(pass.run(scheduler))),
                Question::Errand(work) => work(scheduler),
            }
        }
    }
    results.into_iter().flatten().collect()
}

impl Pass {
    fn run(&self, scheduler: &mut Scheduler) -> Result<Sums> {
        match &self.paper {
            Some(paper) => paper.sums(scheduler, &self.shards, &self.request, &self.fused),
            None => self.fused.sums(scheduler, &self.shards, &self.request),
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use osn_engine::backend::Compute;

    use super::*;

    #[test]
    fn every_solver_has_asked_before_any_is_answered() {
        let (asker, log) = (Asker::default(), Rc::new(RefCell::new(Vec::new())));
        let solver = async |name: char, questions: u32| {
            let mut total = 0;
            for question in 1..=questions {
                log.borrow_mut().push(name);
                let log = log.clone();
                total += asker
                    .errand(move |_| {
                        log.borrow_mut().push('.');
                        question
                    })
                    .await;
            }
            total
        };
        let mut scheduler = Scheduler::on_this_machine(&Compute::default()).unwrap();
        let solvers = vec![solver('a', 3).boxed_local(), solver('b', 2).boxed_local()];
        assert_eq!(drive(&mut scheduler, &asker, solvers), [6, 3]);
        assert_eq!(log.take().into_iter().collect::<String>(), "ab..ab..a.");
    }
}
