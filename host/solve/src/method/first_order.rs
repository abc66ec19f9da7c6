//! The first-order rivals: gradient descent, Nesterov's method and mini-batch SGD.
//!
//! They work in the same centred and scaled basis as the other methods, and backtrack with the
//! same line search. A small gradient alone says little about the gap, so when theirs suggests
//! that they are done, one Newton decrement decides.

use osn_base::Result;
use osn_linalg::{add_scaled, dot, moved, scaled};
use serde::{Deserialize, Serialize};

use super::ignoring;
use super::line_search::LineSearch;
use super::newton::Newton;
use super::step::{Method, Survey};
use super::stopping::Stopping;
use crate::plan::CurvaturePlan;
use crate::problem::{Objective, Point, Query};

/// After a step that passes whole, the next tries this much longer, since curvature falls as the
/// fit improves.
const GROWTH: f64 = 1.1;
/// Mini-batches in an epoch at first. The paper's batch is a fifth of the data.
const FIRST_BATCHES: usize = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    Descent,
    /// With the restart of O'Donoghue and Candes, which needs no strong-convexity constant.
    Nesterov,
    /// An iteration is an epoch. Batches grow when an epoch gains nothing (Friedlander and
    /// Schmidt), which takes the noise away that a fixed batch would leave.
    Stochastic,
}

pub struct FirstOrder {
    variant: Variant,
    certificate: CurvaturePlan,
    memory: Memory,
}

#[derive(Debug, Serialize, Deserialize)]
struct Memory {
    learning_rate: f64,
    /// The squared Newton decrement over the squared gradient, when it was last measured.
    calibration: Option<f64>,
    /// Where the last plain gradient step led, and the steps since the last restart.
    momentum: Option<(Vec<f64>, u32)>,
    batches: usize,
    epochs: u64,
}

impl FirstOrder {
    pub fn new(variant: Variant, certificate: CurvaturePlan) -> Self {
        let memory = Memory {
            learning_rate: 1.0,
            calibration: None,
            momentum: None,
            batches: FIRST_BATCHES,
            epochs: 0,
        };
        Self { variant, certificate, memory }
    }

    async fn descend(&mut self, objective: &mut Objective, point: &Point) -> Result<Option<Point>> {
        let direction = scaled(-self.memory.learning_rate, &point.gradient);
        let search = LineSearch::plain(point, &direction);
        let found = search.step(objective, Query::GRADIENT).await?;
        let Some((step, next)) = found else { return ignoring::retry(objective, point).await };
        self.memory.learning_rate *= if step == 1.0 { GROWTH } else { step };
        Ok(Some(next.point))
    }

    /// `point` is the look-ahead point, so an iteration needs one pass.
    async fn accelerate(
        &mut self,
        objective: &mut Objective,
        point: &Point,
    ) -> Result<Option<Point>> {
        let plain = moved(&point.theta, -self.memory.learning_rate, &point.gradient);
        let (previous, steps) = self.memory.momentum.take().unwrap_or_else(|| (plain.clone(), 0));
        let velocity = moved(&plain, -1.0, &previous);
        let steps = if dot(&velocity, &point.gradient) > 0.0 { 0 } else { steps };
        let ahead = moved(&plain, f64::from(steps) / f64::from(steps + 3), &velocity);

        let back = moved(&plain, -1.0, &ahead);
        let next = objective.evaluate_and_look(ahead, Query::GRADIENT, &back, &[1.0]).await?;
        // The plain step must deliver what a gradient step of 1 / L does.
        let promised = 0.5 * self.memory.learning_rate * dot(&point.gradient, &point.gradient);
        if next.point.is_finite() && next.along[0] <= point.objective * (1.0 + 1e-13) - promised {
            self.memory.learning_rate *= GROWTH.sqrt().sqrt();
            self.memory.momentum = Some((plain, steps + 1));
            return Ok(Some(next.point));
        }
        self.memory.learning_rate /= 2.0;
        if steps > 0 && self.memory.learning_rate > 1e-30 {
            self.memory.momentum = Some((previous, steps));
            return Box::pin(self.accelerate(objective, point)).await;
        }
        self.descend(objective, point).await
    }

    async fn epoch(&mut self, objective: &mut Objective, point: &Point) -> Result<Option<Point>> {
        let mut shards: Vec<usize> = (0..objective.shards.blocks.len()).collect();
        self.memory.epochs += 1;
        // The first step is a full one, which finds a learning rate.
        if self.memory.epochs == 1 || self.memory.batches.min(shards.len()) == 1 {
            return self.descend(objective, point).await;
        }
        fastrand::Rng::with_seed(objective.shards.seed ^ self.memory.epochs.rotate_left(32))
            .shuffle(&mut shards);
        let mut theta = point.theta.clone();
        for batch in shards.chunks(shards.len().div_ceil(self.memory.batches)) {
            let gradient = objective.sampled_gradient(&theta, batch.to_vec()).await?;
            add_scaled(&mut theta, -self.memory.learning_rate, &gradient);
        }
        let next = objective.evaluate(theta, Query::GRADIENT).await?.point;
        if next.is_finite() && next.objective < point.objective {
            self.memory.learning_rate *= GROWTH;
            return Ok(Some(next));
        }
        self.memory.batches -= 1;
        self.memory.learning_rate /= 2.0;
        self.descend(objective, point).await
    }
}

impl Method for FirstOrder {
    async fn survey(
        &mut self,
        objective: &mut Objective,
        point: &mut Point,
        stopping: &Stopping,
    ) -> Result<Survey> {
        let squared = dot(&point.gradient, &point.gradient);
        let guess = stopping.gap(
            squared * self.memory.calibration.unwrap_or(self.memory.learning_rate),
            point.objective,
        );
        if guess > stopping.tolerance() {
            return Ok(Survey::Open(guess));
        }
        if point.misclassified.is_none() {
            ignoring::stop(objective, point).await?;
        }
        let squared = dot(&point.gradient, &point.gradient);
        let survey = Newton::survey_for_rival(self.certificate, objective, point, stopping).await?;
        if let Survey::Open(gap) = survey {
            // The margin keeps the next check from coming too soon again.
            let ratio = 2.0 * gap / stopping.gap(squared, point.objective);
            self.memory.calibration = ratio.is_finite().then_some(ratio);
        }
        Ok(survey)
    }

    async fn advance(
        &mut self,
        objective: &mut Objective,
        point: &Point,
        _: &Stopping,
    ) -> Result<Option<Point>> {
        let next = match self.variant {
            Variant::Descent => self.descend(objective, point).await?,
            Variant::Nesterov => self.accelerate(objective, point).await?,
            Variant::Stochastic => self.epoch(objective, point).await?,
        };
        let Some(mut next) = next else { return Ok(None) };
        if next.misclassified.is_none() && next.objective >= point.objective {
            ignoring::stop(objective, &mut next).await?;
        }
        Ok(Some(next))
    }

    fn memory(&self) -> serde_json::Value {
        serde_json::json!(self.memory)
    }

    async fn recall(&mut self, _: &mut Objective, memory: serde_json::Value) -> Result<bool> {
        Ok(serde_json::from_value(memory).map(|memory| self.memory = memory).is_ok())
    }
}
