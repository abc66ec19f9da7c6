//! When a round has enough results.

use osn_base::Result;
use osn_task::{Reply, Task};

/// Collects the replies of one round, and knows which it can do without.
pub trait Goal {
    /// Takes the first reply of task `index`. It is called at most once for each task.
    fn accept(&mut self, index: usize, reply: Reply) -> Result<()>;

    /// Whether the replies so far are enough.
    fn is_met(&self) -> bool;

    /// Supposing that every task but the `absent` ones answers, the fewest of those that are still
    /// needed. Where there is a choice, it takes the earlier ones.
    fn needed(&self, absent: &[usize]) -> Vec<usize> {
        absent.to_vec()
    }

    /// A cheaper task that would do in place of a late one.
    fn backup(&self, _index: usize) -> Option<Task> {
        None
    }
}

/// Any `wanted` of the replies.
pub(super) struct AnyOf {
    pub replies: Vec<Option<Reply>>,
    arrived: usize,
    wanted: usize,
}

impl AnyOf {
    pub fn new(wanted: usize, tasks: usize) -> Self {
        Self { replies: vec![None; tasks], arrived: 0, wanted: wanted.min(tasks) }
    }
}

impl Goal for AnyOf {
    fn accept(&mut self, index: usize, reply: Reply) -> Result<()> {
        self.replies[index] = Some(reply);
        self.arrived += 1;
        Ok(())
    }

    fn is_met(&self) -> bool {
        self.arrived >= self.wanted
    }

    fn needed(&self, absent: &[usize]) -> Vec<usize> {
        let spare = self.replies.len() - self.wanted;
        absent[..absent.len().saturating_sub(spare)].to_vec()
    }
}

/// Every reply, handed to `fold`.
pub(super) struct Each<'a> {
    pub left: usize,
    pub fold: &'a mut dyn FnMut(usize, Reply) -> Result<()>,
    pub backup: &'a dyn Fn(usize) -> Option<Task>,
}

impl Goal for Each<'_> {
    fn accept(&mut self, index: usize, reply: Reply) -> Result<()> {
        self.left -= 1;
        (self.fold)(index, reply)
    }

    fn is_met(&self) -> bool {
        self.left == 0
    }

    fn backup(&self, index: usize) -> Option<Task> {
        (self.backup)(index)
    }
}

/// Hands replies to another goal in task order, so that its result does not depend on arrival order.
pub(super) struct InOrder<'a> {
    pub goal: &'a mut dyn Goal,
    early: Vec<Option<Reply>>,
    next: usize,
}

impl<'a> InOrder<'a> {
    pub fn new(tasks: usize, goal: &'a mut dyn Goal) -> Self {
        Self { goal, early: vec![None; tasks], next: 0 }
    }
}

impl Goal for InOrder<'_> {
    fn accept(&mut self, index: usize, reply: Reply) -> Result<()> {
        self.early[index] = Some(reply);
        while !self.goal.is_met()
            && let Some(reply) = self.early.get_mut(self.next).and_then(Option::take)
        {
            self.goal.accept(self.next, reply)?;
            self.next += 1;
        }
        Ok(())
    }

    fn is_met(&self) -> bool {
        self.goal.is_met()
    }

    fn backup(&self, index: usize) -> Option<Task> {
        self.goal.backup(index)
    }
}
