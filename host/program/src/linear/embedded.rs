//! A scaled linear program on the workers, as the interior-point driver sees it.

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_engine::sharded::Sharded;
use osn_linalg::{SparseRows, zip_with};

use super::LinearProgram;
use super::scaling::Scales;
use crate::bounded::{BoundedSystem, Bounds, Kept};
use crate::interior::{Equations, Evaluation, Point, Program, Sides, Yardstick};
use crate::normal::{Method, Normal, Sketching, SparseNormal};

pub(super) struct Embedded {
    pub system: BoundedSystem,
    pub yardstick: Yardstick,
    /// Those of the variables, then those of the rows.
    bounds: Vec<Bounds>,
    /// What the user's 1 has become in each of them.
    units: Vec<f64>,
}

pub(super) struct Products {
    /// `A x`.
    pub activities: Vec<f64>,
    /// `A'y`, for the rows' net multipliers y.
    pub carried: Vec<f64>,
}

impl Embedded {
    /// Plans the normal equations and hands `matrix`, the scaled A', to the workers.
    pub fn place(
        scheduler: &mut Scheduler,
        matrix: SparseRows,
        program: &LinearProgram,
        scales: &Scales,
        sketching: &Sketching,
    ) -> Result<Self> {
        let variables = program.cost.len();
        let bounds: Vec<Bounds> = program
            .bounds
            .iter()
            .zip(&scales.items)
            .map(|(bounds, &scale)| bounds.scaled(scale))
            .collect();
        let kept = smaller_side(&bounds, variables);
        let normal = place_normal(scheduler, matrix, kept, sketching)?;
        let unknowns = if kept == Kept::Variables { "variables" } else { "constraints" };
        scheduler.note(format!("solving for the {unknowns}: {}", normal.describe()));
        let system = BoundedSystem::new(scheduler, normal, kept, variables, &bounds);
        let objective_scale = if program.maximise { -scales.objective } else { scales.objective };
        let cost_units: Vec<f64> = scales.items[..variables]
            .iter()
            .map(|scale| (scale * scales.objective).recip())
            .collect();
        let yardstick = Yardstick {
            cost: zip_with(&program.cost, &cost_units, |cost, unit| {
                objective_scale.signum() * cost * unit
            }),
            limits: system.limits(&bounds),
            units: Sides { x: cost_units, z: system.per_bound(|item, _| scales.items[item]) },
            objective_scale,
            objective_constant: program.constant,
        };
        Ok(Self { system, yardstick, bounds, units: scales.items.clone() })
    }

    /// The program with only these rows, which `matrix` holds.
    pub fn restricted(&self, scheduler: &Scheduler, rows: &[usize], matrix: Sharded) -> Self {
        let variables = self.yardstick.cost.len();
        let (bounds, units): (Vec<_>, Vec<_>) =
            items(variables, rows).map(|item| (self.bounds[item], self.units[item])).unzip();
        let system = BoundedSystem::new(
            scheduler,
            Normal::new(matrix, Method::Dense),
            Kept::Variables,
            variables,
            &bounds,
        );
        let yardstick = Yardstick {
            cost: self.yardstick.cost.clone(),
            limits: system.limits(&bounds),
            units: Sides {
                x: self.yardstick.units.x.clone(),
                z: system.per_bound(|item, _| units[item]),
            },
            ..self.yardstick
        };
        Self { system, yardstick, bounds, units }
    }

    /// A point of `part`, which has only these rows, as a point of this program. With it comes how
    /// far each row is outside its bounds.
    pub fn lift(
        &self,
        scheduler: &mut Scheduler,
        part: &Self,
        rows: &[usize],
        point: Point,
    ) -> Result<(Point, Vec<f64>)> {
        let (variables, tau) = (point.x.len(), point.tau);
        let mut multipliers = vec![0.0; self.bounds.len()];
        items(variables, rows)
            .zip(part.system.net(|at| point.z[at]))
            .for_each(|(item, net)| multipliers[item] = net);
        let (activities, _) =
            self.system.multiply(scheduler, &point.x, &multipliers[variables..])?;
        let mut z = self.system.per_bound(|item, sign| sign * multipliers[item]);
        let (mut s, values) = (vec![0.0; z.len()], self.system.bound_values(&point.x, &activities));
        for at in self.system.cone.linear() {
            (s[at], z[at]) =
                ((tau * self.yardstick.limits[at] - values[at]).max(0.0), z[at].max(0.0));
        }
        let excess = |(value, bounds): (&f64, &Bounds)| {
            (tau * bounds.lower - value).max(value - tau * bounds.upper)
        };
        Ok((
            Point { s, z, ..point },
            activities.iter().zip(&self.bounds[variables..]).map(excess).collect(),
        ))
    }

    /// Leaves the problem of finding any feasible point.
    pub fn drop_objective(&mut self) {
        self.yardstick.cost.fill(0.0);
    }

    /// A point on the central path. It is inside the variables' bounds, as all later ones then are.
    pub fn start(&self, scheduler: &mut Scheduler) -> Result<Point> {
        let inside = |&Bounds { lower, upper }: &Bounds| match upper - lower > 2.0 {
            true => 0.0_f64.max(lower + 1.0).min(upper - 1.0),
            false => lower.midpoint(upper),
        };
        let x: Vec<f64> = self.bounds[..self.yardstick.cost.len()].iter().map(inside).collect();
        let (activities, _) =
            self.system.multiply(scheduler, &x, &vec![0.0; self.system.rows()])?;
        let is_row = self.system.per_bound(|item, _| f64::from(item >= x.len()));
        let values = self.system.bound_values(&x, &activities);
        let (mut s, mut z) = (vec![0.0; values.len()], vec![0.0; values.len()]);
        for at in self.system.cone.linear() {
            let slack = self.yardstick.limits[at] - values[at];
            s[at] = if is_row[at] == 0.0 && slack > 0.0 { slack } else { slack.abs().max(1.0) };
            z[at] = s[at].recip();
        }
        Ok(Point { x, s, z, tau: 1.0, kappa: 1.0 })
    }
}

impl Program for Embedded {
    type Details = Products;

    fn equations(&mut self) -> &mut dyn Equations {
        &mut self.system
    }

    fn evaluate(&self, scheduler: &mut Scheduler, point: &Point) -> Result<Evaluation<Products>> {
        let multipliers = self.system.net(|at| point.z[at]);
        let (of_variables, of_rows) = multipliers.split_at(point.x.len());
        let (activities, carried) = self.system.multiply(scheduler, &point.x, of_rows)?;
        let products = Sides {
            x: zip_with(&carried, of_variables, |carried, own| carried + own),
            z: self.system.bound_values(&point.x, &activities),
        };
        let (residuals, measures) = self.yardstick.measure(point, &products);
        Ok(Evaluation { residuals, measures, details: Products { activities, carried } })
    }
}

/// All variables, then these rows.
fn items(variables: usize, rows: &[usize]) -> impl Iterator<Item = usize> {
    (0..variables).chain(rows.iter().map(move |row| variables + row))
}

/// The side with the smaller normal matrix. Eliminating an equality or a free variable takes
/// regularisation, so between sides of similar size these count against it.
fn smaller_side(bounds: &[Bounds], variables: usize) -> Kept {
    let (of_variables, of_rows) = bounds.split_at(variables);
    let free = of_variables.iter().filter(|&&bounds| bounds == Bounds::FREE).count();
    let equalities = of_rows.iter().filter(|bounds| bounds.lower == bounds.upper).count();
    let rows = of_rows.len();
    let is_tall =
        2 * variables <= rows || (variables < rows && variables + equalities < rows + free);
    if is_tall || rows == 0 { Kept::Variables } else { Kept::Rows }
}

fn place_normal(
    scheduler: &mut Scheduler,
    mut matrix: SparseRows,
    kept: Kept,
    sketching: &Sketching,
) -> Result<Normal> {
    // A large dense matrix is transposed a shard at a time instead.
    let is_crosswise = kept == Kept::Variables && matrix.is_dense();
    if kept == Kept::Variables && !is_crosswise {
        matrix = matrix.transposed();
    }
    let (rows, order) = if is_crosswise {
        (matrix.columns, matrix.rows())
    } else {
        (matrix.rows(), matrix.columns)
    };
    let sparse = if matrix.is_dense() || sketching.rows.is_some() {
        None
    } else {
        SparseNormal::plan(scheduler, &matrix)?
    };
    let method = match sparse {
        Some(sparse) => Method::Sparse(Box::new(sparse)),
        None => Method::dense_or_sketched(
            scheduler,
            sketching,
            rows,
            order,
            matrix.values.len() as u64,
        )?,
    };
    let count = method.shard_count(scheduler, sketching, matrix.block_bytes(), order);
    let sharded = match is_crosswise {
        true => Sharded::place(scheduler, matrix.dense_column_blocks(count), order)?,
        false => Sharded::place(scheduler, matrix.blocks(count), order)?,
    };
    Ok(Normal::new(sharded, method))
}
