//! Sending a planned wave, and handing each reply to the attempt that waits for it.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use osn_task::wire::{Order, Request, WorkerId};
use osn_task::{Fault, Reply, Task, Value};
use tokio::sync::{mpsc, oneshot};

use super::affinity::{Plan, anchor};
use super::caller::Caller;
use super::lock;

/// A call can land on a worker that has had one already. Those that were missed get a second
/// offer, with this many calls for each, before their tasks go to anybody.
const CALLS_PER_MISSED_WORKER: usize = 4;

struct Passenger {
    order: Order,
    /// Dropped unused if no worker ran the order.
    answer: oneshot::Sender<Result<Reply, Fault>>,
}

/// A task's place in the wave of this round. The wave leaves when every seat is filled or dropped.
pub(super) struct Seat {
    addressee: Option<WorkerId>,
    boarding: mpsc::UnboundedSender<Passenger>,
    /// The wave is abandoned when the last of these is dropped.
    interest: mpsc::Sender<()>,
    /// The task as the scheduler has it. The seat is found by its address.
    planned: Arc<Task>,
}

/// The seats that no attempt has claimed yet. A retry or a backup finds none, and so goes to
/// another worker.
#[derive(Default)]
pub(super) struct Seats(Mutex<HashMap<usize, Seat>>);

impl Seats {
    /// Gives the indices of the tasks that have seats.
    pub fn reserve(&self, tasks: &[Arc<Task>], plan: Plan, caller: Arc<Caller>) -> Vec<usize> {
        let (boarding, mut arrivals) = mpsc::unbounded_channel();
        let (interest, mut abandoned) = mpsc::channel(1);
        let seat = |&(index, addressee): &(usize, _)| {
            let task = &tasks[index];
            let seat = Seat {
                addressee,
                boarding: boarding.clone(),
                interest: interest.clone(),
                planned: task.clone(),
            };
            (Arc::as_ptr(task).addr(), seat)
        };
        *lock(&self.0) = plan.iter().map(seat).collect();
        tokio::spawn(async move {
            let mut passengers = Vec::new();
            while let Some(passenger) = arrivals.recv().await {
                passengers.push(Some(passenger));
            }
            tokio::select! {
                biased;
                _ = abandoned.recv() => {}
                () = send(passengers, &caller) => {}
            }
        });
        plan.into_iter().map(|(index, _)| index).collect()
    }

    pub fn claim(&self, task: &Arc<Task>) -> Option<Seat> {
        lock(&self.0).remove(&Arc::as_ptr(task).addr())
    }
}

impl Seat {
    /// Sends the staged task with the wave. `None` if the wave did not reach its addressee.
    pub async fn ride(self, mut task: Task) -> Option<Result<Reply, Fault>> {
        let Self { addressee, boarding, interest: _interest, planned } = self;
        let held = anchor(&planned).map(|object| object.key.as_str());
        // The addressee needs no URL for what it holds, and a URL is most of an order's length.
        for input in task.inputs.iter_mut().filter(|_| addressee.is_some()) {
            match input {
                Value::Stored(object) if Some(object.key.as_str()) == held => object.url = None,
                _ => {}
            }
        }
        let (answer, result) = oneshot::channel();
        boarding.send(Passenger { order: Order { addressee, task }, answer }).ok()?;
        drop(boarding);
        result.await.ok()
    }
}

async fn send(mut passengers: Vec<Option<Passenger>>, caller: &Arc<Caller>) {
    let addressees = |passengers: &[Option<Passenger>]| -> BTreeSet<WorkerId> {
        passengers.iter().flatten().filter_map(|passenger| passenger.order.addressee).collect()
    };
    let (wave, workers) = (fastrand::u64(..), addressees(&passengers).len());
    offer(wave, &mut passengers, workers, caller).await;
    let missed = addressees(&passengers).len();
    offer(wave, &mut passengers, workers.min(CALLS_PER_MISSED_WORKER * missed), caller).await;
    addressees(&passengers).into_iter().for_each(|worker| caller.forget(worker));
}

/// Makes `calls` calls that all carry the addressed orders, or more if there are more riders.
async fn offer(
    wave: u64,
    passengers: &mut [Option<Passenger>],
    calls: usize,
    caller: &Arc<Caller>,
) {
    let waiting = passengers
        .iter()
        .enumerate()
        .filter_map(|(index, passenger)| Some((index, passenger.as_ref()?.order.clone())));
    let (addressed, riders): (Vec<_>, Vec<_>) =
        waiting.partition(|(_, order)| order.addressee.is_some());
    let call = |number: usize| {
        let rider = riders.get(number);
        let (indices, orders): (Vec<usize>, _) = addressed.iter().chain(rider).cloned().unzip();
        let rider = rider.map(|(index, _)| *index);
        async move { (indices, rider, caller.call(Request { wave, orders }).await) }
    };
    let mut responses: FuturesUnordered<_> = (0..calls.max(riders.len())).map(call).collect();
    while let Some((indices, rider, response)) = responses.next().await {
        let results: Vec<_> = match response {
            Ok(response) => response
                .results
                .into_iter()
                .filter_map(|(at, result)| Some((*indices.get(at)?, result)))
                .collect(),
            // Nothing says whose call this was. Its addressed orders stay on offer.
            Err(fault) => rider.map(|index| (index, Err(fault))).into_iter().collect(),
        };
        for (index, result) in results {
            if let Some(passenger) = passengers[index].take() {
                // Its attempt may have been abandoned meanwhile.
                let _ = passenger.answer.send(result);
            }
        }
    }
}
