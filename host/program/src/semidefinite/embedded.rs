//! A scaled semidefinite program on the workers, as the interior-point driver sees it.

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_engine::sharded::Sharded;
use osn_linalg::{Cholesky, SparseRows, Symmetric, Threads, add_scaled, largest, zip_with};

use super::schur::{Position, Schur};
use super::{Entry, SemidefiniteProgram};
use crate::capacity::{check_memory, check_reply, shard_count};
use crate::interior::{
    Cone, Equations, Evaluation, Point, Program, Scaling, Sides, Solved, Yardstick,
};

/// The most vectors shaped like s that exist at once, which is during refinement.
const LIVE_VECTORS: u64 = 80;

/// What the user's values are multiplied by.
pub(super) struct Scales {
    pub variables: Vec<f64>,
    pub entries: f64,
}

pub(super) struct Embedded {
    pub yardstick: Yardstick,
    pub scales: Scales,
    /// Where each of the file's blocks is in the cone.
    pub starts: Vec<usize>,
    cone: Cone,
    positions: Vec<Position>,
    matrix: Sharded,
    schur: Schur,
    factor: Cholesky,
    /// z / s for each inequality.
    weights: Vec<f64>,
}

impl Embedded {
    pub fn place(
        scheduler: &mut Scheduler,
        program: &SemidefiniteProgram,
        shards: Option<usize>,
    ) -> Result<Self> {
        let variables = program.cost.len();
        check_size(scheduler, program)?;
        let (cone, starts) = lay_out(scheduler, program);
        let position_of = |entry: &Entry| {
            let (start, shape) = (starts[entry.block], program.blocks[entry.block]);
            let stride = if shape.is_linear() { 0 } else { shape.order };
            Position {
                at: start + entry.row + stride * entry.column,
                mirror: start + entry.column + stride * entry.row,
            }
        };
        let scales = Scales::equilibrate(program);
        let (mut limits, mut positions, mut matrix) =
            (vec![0.0; cone.len()], Vec::new(), SparseRows::new(variables));
        for entries in
            program.entries.chunk_by(|left, right| position_of(left).at == position_of(right).at)
        {
            let position = position_of(&entries[0]);
            for entry in entries {
                let value = -entry.value * scales.entries;
                match entry.matrix.checked_sub(1) {
                    None => (limits[position.at], limits[position.mirror]) = (value, value),
                    Some(variable) => matrix.push(variable, value / scales.variables[variable]),
                }
            }
            if entries.iter().any(|entry| entry.matrix > 0) {
                matrix.end_row();
                positions.push(position);
            }
        }
        let cost = zip_with(&program.cost, &scales.variables, |cost, scale| cost / scale);
        let objective_scale = nonzero(largest(cost.iter().copied()));
        let cost_units =
            scales.variables.iter().map(|scale| (scale * objective_scale).recip()).collect();
        let yardstick = Yardstick {
            cost: cost.iter().map(|cost| cost / objective_scale).collect(),
            limits,
            units: Sides { x: cost_units, z: vec![scales.entries; cone.len()] },
            objective_scale,
            objective_constant: 0.0,
        };
        let schur = Schur::place(scheduler, &cone, &positions, &matrix)?;
        // A task of the normal matrix takes in a dense matrix of its shard's shape.
        let dense_bytes = 8 * (positions.len() * variables) as u64;
        let count = shard_count(scheduler, shards, dense_bytes, 8 * (variables as u64).pow(2));
        let matrix = Sharded::place(scheduler, matrix.blocks(count), variables)?;
        scheduler.note(format!(
            "solving for the variables: {variables} x {variables} normal matrix, exact; {}",
            matrix.describe()
        ));
        Ok(Self {
            yardstick,
            scales,
            starts,
            cone,
            positions,
            matrix,
            schur,
            factor: Cholesky::default(),
            weights: Vec::new(),
        })
    }

    /// Identity matrices, which are on the central path.
    pub fn start(&self) -> Point {
        let mut identity = vec![0.0; self.cone.len()];
        identity[self.cone.linear()].fill(1.0);
        for (at, order) in self.cone.matrices().zip(&self.cone.blocks) {
            identity[at].iter_mut().step_by(order + 1).for_each(|entry| *entry = 1.0);
        }
        Point {
            x: vec![0.0; self.matrix.columns],
            s: identity.clone(),
            z: identity,
            tau: 1.0,
            kappa: 1.0,
        }
    }

    /// `G x` for each x and `G'z` for each z, in one round.
    fn multiply(
        &self,
        scheduler: &mut Scheduler,
        label: &str,
        xs: &[Vec<f64>],
        zs: &[Vec<f64>],
    ) -> Result<[Vec<Vec<f64>>; 2]> {
        let pack = |z: &Vec<f64>| -> Vec<f64> {
            self.positions
                .iter()
                .map(
                    |&Position { at, mirror }| if at == mirror { z[at] } else { z[at] + z[mirror] },
                )
                .collect()
        };
        let unpack = |values: Vec<f64>| {
            let mut s = vec![0.0; self.cone.len()];
            self.positions.iter().zip(values).for_each(|(position, value)| {
                (s[position.at], s[position.mirror]) = (value, value)
            });
            s
        };
        let packed: Vec<Vec<f64>> = zs.iter().map(pack).collect();
        let [short, long] =
            [xs, &packed].map(|vectors| vectors.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let products = self.matrix.multiply(scheduler, label, &short, &long)?;
        Ok([products.long.into_iter().map(unpack).collect(), products.short])
    }

    /// Applies the inverse of H.
    fn weigh(&self, scaling: &Scaling, mut values: Vec<f64>) -> Vec<f64> {
        values.iter_mut().zip(&self.weights).for_each(|(value, weight)| *value *= weight);
        scaling
            .blocks
            .iter()
            .zip(self.cone.matrices())
            .for_each(|(block, at)| block.weigh(&mut values[at]));
        values
    }
}

impl Program for Embedded {
    type Details = ();

    fn equations(&mut self) -> &mut dyn Equations {
        self
    }

    fn evaluate(&self, scheduler: &mut Scheduler, point: &Point) -> Result<Evaluation<()>> {
        let [mut primal, mut dual] = self.multiply(
            scheduler,
            "residuals",
            std::slice::from_ref(&point.x),
            std::slice::from_ref(&point.z),
        )?;
        let (residuals, measures) =
            self.yardstick.measure(point, &Sides { x: dual.remove(0), z: primal.remove(0) });
        Ok(Evaluation { residuals, measures, details: () })
    }
}

impl Equations for Embedded {
    fn cone(&self) -> &Cone {
        &self.cone
    }

    fn factor(
        &mut self,
        scheduler: &mut Scheduler,
        point: &Point,
        scaling: &Scaling,
    ) -> Result<()> {
        self.weights = zip_with(&point.z[self.cone.linear()], &point.s, |z, s| z / s);
        self.factor = Cholesky::default();
        let mut normal = Symmetric::zeros(self.matrix.columns);
        if !self.weights.is_empty() {
            let weights: Vec<f64> = self
                .positions
                .iter()
                .map(|position| self.weights.get(position.at).copied().unwrap_or(0.0))
                .collect();
            self.matrix.add_gram(scheduler, &weights, normal.values_mut())?;
        }
        self.schur.add(scheduler, &self.matrix, scaling, normal.values_mut())?;
        self.factor = Cholesky::regularised(normal, self.cone.threads)?;
        Ok(())
    }

    fn solve(
        &self,
        scheduler: &mut Scheduler,
        scaling: &Scaling,
        sides: &[Sides],
    ) -> Result<Vec<Solved>> {
        let weighed: Vec<_> =
            sides.iter().map(|sides| self.weigh(scaling, sides.z.clone())).collect();
        let [_, mut reduced] = self.multiply(scheduler, "right side", &[], &weighed)?;
        reduced
            .iter_mut()
            .zip(sides)
            .for_each(|(reduced, sides)| add_scaled(reduced, 1.0, &sides.x));
        let xs: Vec<_> = reduced.iter().map(|side| self.factor.solve(side)).collect();
        let [mut excesses, _] = self.multiply(scheduler, "step", &xs, &[])?;
        excesses
            .iter_mut()
            .zip(sides)
            .for_each(|(excess, sides)| add_scaled(excess, -1.0, &sides.z));
        let zs: Vec<_> =
            excesses.iter().map(|excess| self.weigh(scaling, excess.clone())).collect();
        let [_, carried] = self.multiply(scheduler, "step", &[], &zs)?;
        let solved = xs.into_iter().zip(zs).zip(excesses).zip(carried).zip(sides).map(
            |((((x, z), mut s), carried), sides)| {
                s.iter_mut().for_each(|excess| *excess = -*excess);
                let error = Sides {
                    x: zip_with(&sides.x, &carried, |side, carried| side - carried),
                    z: vec![0.0; s.len()],
                };
                Solved { x, z, s, error }
            },
        );
        Ok(solved.collect())
    }
}

impl Scales {
    /// Gives each Fi, and F0, a largest entry of 1.
    fn equilibrate(program: &SemidefiniteProgram) -> Self {
        let mut sizes = vec![0.0_f64; program.cost.len() + 1];
        program
            .entries
            .iter()
            .for_each(|entry| sizes[entry.matrix] = sizes[entry.matrix].max(entry.value.abs()));
        let constant = nonzero(sizes[0]);
        Self {
            variables: sizes[1..].iter().map(|&size| nonzero(size) / constant).collect(),
            entries: constant.recip(),
        }
    }
}

fn nonzero(size: f64) -> f64 {
    if size.is_normal() { size } else { 1.0 }
}

fn check_size(scheduler: &Scheduler, program: &SemidefiniteProgram) -> Result<()> {
    let lengths = program
        .blocks
        .iter()
        .map(|block| (block.order as u64).pow(if block.is_diagonal { 1 } else { 2 }));
    let vectors = lengths.fold(0, u64::saturating_add).saturating_mul(8 * LIVE_VECTORS);
    let normal = 8 * (program.cost.len() as u64).pow(2);
    check_memory(scheduler, vectors.saturating_add(3 * normal), "this semidefinite program")?;
    check_reply(scheduler, normal, "the normal matrix")
}

/// The cone, with the inequalities first, and where each block starts in it.
fn lay_out(scheduler: &Scheduler, program: &SemidefiniteProgram) -> (Cone, Vec<usize>) {
    let orders = |is_linear: bool| {
        program
            .blocks
            .iter()
            .filter(move |block| block.is_linear() == is_linear)
            .map(|block| block.order)
    };
    let cone = Cone {
        equalities: 0,
        inequalities: orders(true).sum(),
        blocks: orders(false).collect(),
        threads: Threads(scheduler.host_threads()),
    };
    let (mut next_inequality, mut next_matrix) = (0, cone.inequalities);
    let starts = program.blocks.iter().map(|block| {
        let (next, length) = if block.is_linear() {
            (&mut next_inequality, block.order)
        } else {
            (&mut next_matrix, block.order.pow(2))
        };
        std::mem::replace(next, *next + length)
    });
    (cone, starts.collect())
}
