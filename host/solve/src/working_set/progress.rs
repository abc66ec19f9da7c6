//! Where a fit on working sets stands between two of them, which is all that a checkpoint needs.

use osn_base::Result;
use serde::{Deserialize, Serialize};

use crate::method::{Checkpoints, Saved};
use crate::problem::{Basis, Point};

#[derive(Debug, Clone)]
pub struct Progress {
    /// In the user's units.
    pub model: Vec<f64>,
    pub objective: f64,
    pub first_objective: f64,
    pub iterations: u64,
    pub next: Next,
}

/// What the last check of all the columns found.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Next {
    /// A bound on F - F*.
    pub gap: f64,
    /// The next working set, ascending.
    pub set: Vec<u32>,
    /// Whether it is likely to be the last, and so is worth solving in full.
    pub seems_whole: bool,
    /// The relative gap that this very set has been solved for, if it has been.
    pub solved_for: Option<f64>,
}

/// A checkpoint's point is in a basis, and a huge cell can make that round the model.
#[derive(Serialize, Deserialize)]
struct Memory {
    nonzeros: Vec<(usize, f64)>,
    next: Next,
}

pub enum Resumed {
    Exactly(Progress),
    /// Another method wrote the checkpoint, so only its model is of use.
    From {
        model: Vec<f64>,
        first_objective: f64,
        iterations: u64,
    },
}

impl Progress {
    pub fn point(&self, basis: &Basis) -> Point {
        Point {
            theta: basis.coordinates(self.model.clone()),
            objective: self.objective,
            gradient: vec![0.0; basis.size()],
            misclassified: None,
            is_single: false,
        }
    }

    pub fn save(&self, checkpoints: &Checkpoints, basis: &Basis) -> Result<()> {
        let nonzeros = self.model.iter().copied().enumerate().filter(|&(_, w)| w != 0.0).collect();
        checkpoints.save(&Saved {
            iterations: self.iterations,
            first_objective: self.first_objective,
            point: self.point(basis),
            memory: serde_json::json!(Memory { nonzeros, next: self.next.clone() }),
        })
    }

    pub fn load(checkpoints: &Checkpoints, basis: &Basis) -> Result<Option<Resumed>> {
        let Some(saved) = checkpoints.load(basis.size())? else { return Ok(None) };
        let Saved { iterations, first_objective, point, memory } = saved;
        let (mut model, k) = (basis.model(&point.theta), basis.outputs());
        let is_sound = |Memory { nonzeros, next: Next { set, .. } }: &Memory| {
            let is_member = |j: usize| set.binary_search(&(j as u32)).is_ok();
            let intercepts = basis.coefficient_count()..model.len();
            set.is_sorted_by(|a, b| a < b)
                && set.iter().all(|&j| j as usize * k < intercepts.start)
                && (nonzeros.iter()).all(|(at, _)| {
                    *at < model.len() && (intercepts.contains(at) || is_member(at / k))
                })
        };
        let Some(memory) = serde_json::from_value(memory).ok().filter(is_sound) else {
            return Ok(Some(Resumed::From { model, first_objective, iterations }));
        };
        model.fill(0.0);
        memory.nonzeros.into_iter().for_each(|(at, weight)| model[at] = weight);
        let (objective, next) = (point.objective, memory.next);
        Ok(Some(Resumed::Exactly(Self { model, objective, first_objective, iterations, next })))
    }
}
