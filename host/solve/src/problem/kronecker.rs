//! Softmax's Hessian as a Gram matrix of the columns kron a matrix of the classes, in the basis.

use osn_base::Result;
use osn_engine::scheme::ClassCurvature;
use osn_kernels::Precision;
use osn_linalg::Kronecker;

use super::objective::Objective;
use crate::plan::KroneckerPlan;

impl Objective {
    /// Replaces [`Self::kronecker`] with the one at `theta`.
    pub async fn take_kronecker(&mut self, theta: &[f64], plan: KroneckerPlan) -> Result<()> {
        // Free the old factors first: they are as large as the new ones.
        self.kronecker = None;
        let (shards, model) = (self.shards.clone(), self.model_block(theta)?);
        let precision = if plan.single { Precision::Single } else { Precision::Double };
        let sums = self.asker.errand(move |scheduler| {
            ClassCurvature::of(scheduler, &shards, model, plan.sketch_rows, precision)
        });
        let ClassCurvature { mut classes, gram } = sums.await?;

        let k = classes.size();
        let mut gram = self.basis.hessian(gram, self.shards.weight().recip());
        gram.truncate(self.basis.size() / k);
        // The Gram matrix has the rows' curvature already, so the classes' gets a trace of one.
        classes.scale((0..k).map(|class| classes.diagonal(class)).sum::<f64>().recip());
        // The gradient has no part along a shift of all classes, so that gets the mean curvature.
        classes.values_mut().iter_mut().for_each(|entry| *entry += ((k * k) as f64).recip());
        let l2: Vec<f64> = self.penalty.l2().iter().step_by(k).copied().collect();
        self.kronecker = Kronecker::new(&gram, classes, &l2);
        let flops = self.kronecker.as_ref().map_or(0.0, Kronecker::flops);
        self.asker.tell(move |scheduler| scheduler.charge_host(flops));
        Ok(())
    }
}
