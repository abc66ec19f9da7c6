//! The normal equations `(P + M'D M) u = b + M'e`, for diagonal P and D and a sharded matrix M.

mod sketch;
mod sparse;

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_engine::sharded::Sharded;
use osn_linalg::{
    Cholesky, Krylov, KrylovKind, Symmetric, Threads, add_scaled, entrywise, zip_with,
};
use osn_task::Value;
use sketch::OverSketch;
pub use sketch::Sketching;
pub(super) use sparse::SparseNormal;

use super::capacity::{check_memory, check_reply, shard_count};

/// Conjugate gradients stop at this relative error in the energy norm. Refinement goes on from there.
const CONJUGATE_GRADIENT_TOLERANCE: f64 = 1e-4;
const MAX_CONJUGATE_GRADIENT_STEPS: usize = 200;

/// How `M'D M` is formed.
pub(super) enum Method {
    Dense,
    Sparse(Box<SparseNormal>),
    /// As the preconditioner of conjugate gradients.
    Sketched(OverSketch),
}

impl Method {
    /// Chooses between the exact dense matrix and a sketch, and checks that it fits. M has `stored`
    /// entries in `rows` rows of `order` columns.
    pub fn dense_or_sketched(
        scheduler: &Scheduler,
        sketching: &Sketching,
        rows: usize,
        order: usize,
        stored: u64,
    ) -> Result<Self> {
        let method = OverSketch::plan(scheduler, sketching, rows, order, stored)
            .map_or(Self::Dense, Self::Sketched);
        let (what, square) = (
            format!("the {order} x {order} normal matrix"),
            (order as u64).saturating_pow(2).saturating_mul(8),
        );
        let working = match &method {
            Self::Sketched(sketch) => sketch.bytes(order).saturating_mul(4),
            // A reply exists in its instance and again on the host.
            _ => square.saturating_mul(2),
        };
        check_memory(scheduler, square.saturating_add(working).saturating_add(12 * stored), &what)?;
        match &method {
            Self::Sketched(sketch) => check_reply(
                scheduler,
                sketch.block_bytes(order),
                "one sketch block (--block-size)",
            )?,
            _ => check_reply(scheduler, square, &what)?,
        }
        Ok(method)
    }

    /// How many shards suit `bytes` of matrix with `order` columns.
    pub fn shard_count(
        &self,
        scheduler: &Scheduler,
        sketching: &Sketching,
        bytes: u64,
        order: usize,
    ) -> usize {
        let reply_bytes = match self {
            Self::Dense => 8 * (order as u64).pow(2),
            Self::Sparse(_) => 8 * order as u64,
            Self::Sketched(sketch) => sketch.bytes(order),
        };
        shard_count(scheduler, sketching.shards, bytes, reply_bytes)
    }
}

/// One right side: b is short, and e is long.
pub(super) struct RightSide {
    pub direct: Vec<f64>,
    pub through: Vec<f64>,
}

/// A solution u, with `v = D M u - e`.
pub(super) struct Unknowns {
    pub short: Vec<f64>,
    pub long: Vec<f64>,
    /// `M u`.
    pub there: Vec<f64>,
    /// `M'v`.
    pub back: Vec<f64>,
}

pub(super) struct Normal {
    pub matrix: Sharded,
    method: Method,
    factor: Cholesky,
    diagonal: Vec<f64>,
    weights: Vec<f64>,
    weight_blocks: Vec<Value>,
}

impl Normal {
    pub fn new(matrix: Sharded, method: Method) -> Self {
        let factor = Cholesky::default();
        Self {
            matrix,
            method,
            factor,
            diagonal: Vec::new(),
            weights: Vec::new(),
            weight_blocks: Vec::new(),
        }
    }

    /// The plan, for the user.
    pub fn describe(&self) -> String {
        let (order, shards) = (self.matrix.columns, self.matrix.describe());
        let how = match &self.method {
            Method::Dense => "exact".into(),
            Method::Sparse(sparse) => {
                format!("exact and sparse ({} entries in its factor)", sparse.factor_entries())
            }
            Method::Sketched(sketch) => {
                format!("sketched ({sketch}) to precondition conjugate gradients")
            }
        };
        format!("{order} x {order} normal matrix, {how}; {shards}")
    }

    /// Forms and factors the matrix for P = `diagonal` and D = `weights`.
    pub fn factor(
        &mut self,
        scheduler: &mut Scheduler,
        diagonal: Vec<f64>,
        weights: Vec<f64>,
    ) -> Result<()> {
        self.weight_blocks = self.matrix.diagonals(&weights)?;
        (self.diagonal, self.weights, self.factor) = (diagonal, weights, Cholesky::default());
        let order = self.matrix.columns;
        let mut normal = match &mut self.method {
            Method::Sparse(sparse) => {
                return sparse.factor(scheduler, &self.diagonal, &self.weights);
            }
            Method::Sketched(sketch) => sketch.gram(scheduler, &self.matrix, &self.weights)?,
            Method::Dense => {
                let mut sum = Symmetric::zeros(order);
                self.matrix.add_gram(scheduler, &self.weights, sum.values_mut())?;
                sum
            }
        };
        normal.add_to_diagonal(&self.diagonal);
        self.factor = Cholesky::regularised(normal, Threads(scheduler.host_threads()))?;
        Ok(())
    }

    /// Solves for several right sides at once: in two rounds, or with a sketch one more for each
    /// step of conjugate gradients.
    pub fn solve(&self, scheduler: &mut Scheduler, sides: &[RightSide]) -> Result<Vec<Unknowns>> {
        let through: Vec<&[f64]> = sides.iter().map(|side| &side.through[..]).collect();
        let carried = match through.iter().all(|vector| vector.iter().all(|&entry| entry == 0.0)) {
            true => vec![vec![0.0; self.matrix.columns]; sides.len()],
            false => self.matrix.multiply(scheduler, "right side", &[], &through)?.short,
        };
        let residuals = sides
            .iter()
            .zip(&carried)
            .map(|(side, carried)| zip_with(&side.direct, carried, |b, e| b + e));
        let short = match self.method {
            Method::Sketched(_) => self.conjugate_gradients(scheduler, residuals.collect())?,
            _ => residuals.map(|residual| self.precondition(&residual)).collect(),
        };
        // `M'v` is taken of v as it was rounded, so that refinement sees that error too.
        let products =
            self.matrix.there_and_back(scheduler, &self.weight_blocks, &short, &through)?;
        let unknowns = short.into_iter().zip(products.long).zip(products.short).zip(through).map(
            |(((short, there), back), through)| {
                let long = there
                    .iter()
                    .zip(&self.weights)
                    .zip(through)
                    .map(|((there, weight), e)| weight * there - e)
                    .collect();
                Unknowns { short, long, there, back }
            },
        );
        Ok(unknowns.collect())
    }

    fn precondition(&self, residual: &[f64]) -> Vec<f64> {
        match &self.method {
            Method::Sparse(sparse) => sparse.solve(residual),
            _ => self.factor.solve(residual),
        }
    }

    /// The systems share their rounds.
    fn conjugate_gradients(
        &self,
        scheduler: &mut Scheduler,
        residuals: Vec<Vec<f64>>,
    ) -> Result<Vec<Vec<f64>>> {
        let precondition =
            |residual: &[f64], out: &mut [f64]| out.copy_from_slice(&self.precondition(residual));
        let start = |right| Krylov::start(KrylovKind::ConjugateGradients, right, precondition);
        let mut systems: Vec<_> = residuals.into_iter().map(start).collect();
        for _ in 0..MAX_CONJUGATE_GRADIENT_STEPS {
            let (open, directions): (Vec<_>, Vec<_>) = systems
                .iter_mut()
                .filter(|system| system.residual_share() > CONJUGATE_GRADIENT_TOLERANCE)
                .filter_map(|system| system.wanted().map(<[f64]>::to_vec).map(|way| (system, way)))
                .unzip();
            if open.is_empty() {
                break;
            }
            let products =
                self.matrix.there_and_back(scheduler, &self.weight_blocks, &directions, &[])?;
            for ((system, direction), mut image) in
                open.into_iter().zip(directions).zip(products.short)
            {
                add_scaled(&mut image, 1.0, &entrywise(&self.diagonal, &direction));
                system.step(image);
            }
        }
        Ok(systems.into_iter().map(Krylov::into_solution).collect())
    }
}
