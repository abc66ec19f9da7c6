//! GIANT (Wang, Roosta, Xu and Mahoney, 2018): the exact gradient, then the mean of the Newton
//! directions that each shard finds with its own Hessian, then a line search. Three rounds an
//! iteration, or two when the whole step passes, and no message larger than the model.

use osn_base::Result;
use osn_linalg::{dot, scaled};

use super::ignoring;
use super::line_search::LineSearch;
use super::newton::Newton;
use super::step::{Method, Survey};
use super::stopping::Stopping;
use crate::plan::CurvaturePlan;
use crate::problem::{Objective, Point, Query};

pub struct Giant {
    certificate: CurvaturePlan,
    direction: Vec<f64>,
    gap: f64,
    /// The mean of inverses overshoots by a steady factor where shards are small, so each step
    /// starts from the length that the last one's curvature suggests.
    length: f64,
}

impl Giant {
    pub fn new(certificate: CurvaturePlan) -> Self {
        Self { certificate, direction: Vec::new(), gap: f64::INFINITY, length: 1.0 }
    }
}

impl Method for Giant {
    /// The mean of the inverses is no smaller than the inverse of the mean, so this decrement is
    /// no smaller than Newton's. But workers leave out directions that they cannot resolve, so
    /// Newton's has the last word.
    async fn survey(
        &mut self,
        objective: &mut Objective,
        point: &mut Point,
        stopping: &Stopping,
    ) -> Result<Survey> {
        let earlier = self.gap;
        self.direction = objective.mean_local_newton_direction(point).await?;
        self.gap = stopping.gap(-dot(&point.gradient, &self.direction), point.objective);
        if point.misclassified.is_none()
            && (self.gap > 0.9 * earlier || self.gap <= stopping.tolerance())
        {
            ignoring::stop(objective, point).await?;
            return Box::pin(self.survey(objective, point, stopping)).await;
        }
        if self.gap <= stopping.tolerance() {
            return Newton::survey_for_rival(self.certificate, objective, point, stopping).await;
        }
        Ok(Survey::Open(self.gap))
    }

    async fn advance(
        &mut self,
        objective: &mut Objective,
        point: &Point,
        _: &Stopping,
    ) -> Result<Option<Point>> {
        let direction = scaled(self.length, &self.direction);
        let search = LineSearch::plain(point, &direction);
        let decrement = search.decrement;
        let found = search.step(objective, Query::GRADIENT).await?;
        let Some((step, next)) = found else { return ignoring::retry(objective, point).await };
        let curvature = (dot(&next.point.gradient, &direction) + decrement) / step;
        let is_reliable = curvature > 0.0 && point.misclassified.is_some();
        self.length =
            if is_reliable { (self.length * decrement / curvature).clamp(1e-4, 1.0) } else { 1.0 };
        Ok(Some(next.point))
    }

    fn memory(&self) -> serde_json::Value {
        self.length.into()
    }

    async fn recall(&mut self, _: &mut Objective, memory: serde_json::Value) -> Result<bool> {
        Ok(memory.as_f64().map(|length| self.length = length).is_some())
    }
}
