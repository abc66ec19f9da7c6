//! Bounds on x and on `A x` as a cone, and their Newton equations as normal equations.
//!
//! An *item* is a variable or a row. Each finite bound of an item is one row of G. Its bounds
//! together give it a weight W, the sum of z / s, and tie the change t in its value to the change y
//! in its net multiplier by `y = W t - pull`. What remains is `A'y_rows + y_variables = side`.
//! Eliminating the rows leaves `W_variables + A'W_rows A`; eliminating the variables leaves
//! `1 / W_rows + A (1 / W_variables) A'`.

use osn_base::Result;
use osn_engine::schedule::Scheduler;
use osn_linalg::{Threads, add_scaled, entrywise, scaled, zip_with};

use super::interior::{Cone, Equations, Point, Scaling, Sides, Solved};
use super::normal::{Normal, RightSide, Unknowns};

/// The weight of a fixed variable, and its inverse that of a row without bounds.
const RIGID: f64 = 1e60;
/// How much an eliminated free variable or equality is regularised, relative to an item that the
/// barrier holds loosely. Less would swamp the rest of the normal matrix. Tuned on Netlib.
const ELIMINATED_SHARE: f64 = 0.1;
/// The same for one that is kept, where it only guards against an empty row or column.
const KEPT_SHARE: f64 = 1e-8;

/// An interval, whose ends may be infinite.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Bounds {
    pub lower: f64,
    pub upper: f64,
}

impl Bounds {
    pub const FREE: Self = Self { lower: f64::NEG_INFINITY, upper: f64::INFINITY };

    pub fn scaled(self, factor: f64) -> Self {
        Self { lower: factor * self.lower, upper: factor * self.upper }
    }
}

/// Where an item's bounds are in s and z.
#[derive(Debug, Clone, Copy)]
enum Item {
    Free,
    Fixed(usize),
    /// With the sign of its row of G: -1 for a lower bound, 1 for an upper one.
    OneSided(usize, f64),
    /// The lower bound. The upper one follows it.
    TwoSided(usize),
}

impl Item {
    /// Calls `visit` with the position and the sign of each bound.
    fn each_bound(self, mut visit: impl FnMut(usize, f64)) {
        match self {
            Self::Free => {}
            Self::Fixed(at) => visit(at, 1.0),
            Self::OneSided(at, sign) => visit(at, sign),
            Self::TwoSided(at) => {
                visit(at, -1.0);
                visit(at + 1, 1.0);
            }
        }
    }
}

/// Whose changes the normal equations are solved for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kept {
    /// The sharded matrix is A.
    Variables,
    /// The sharded matrix is A'.
    Rows,
}

pub(super) struct BoundedSystem {
    pub normal: Normal,
    pub cone: Cone,
    /// The diagonal of a quadratic term in the objective, or nothing. It needs [`Kept::Variables`].
    pub curvature: Vec<f64>,
    kept: Kept,
    variables: usize,
    /// The variables, then the rows.
    items: Vec<Item>,
    item_weights: Vec<f64>,
    /// z / s for each inequality, and the item's weight for an equality.
    bound_weights: Vec<f64>,
}

impl BoundedSystem {
    /// `bounds` has those of the variables, then those of the rows.
    pub fn new(
        scheduler: &Scheduler,
        normal: Normal,
        kept: Kept,
        variables: usize,
        bounds: &[Bounds],
    ) -> Self {
        let equalities = bounds.iter().filter(|bounds| bounds.lower == bounds.upper).count();
        let (mut next_equality, mut next_inequality) = (0, equalities);
        let take = |next: &mut usize, count: usize| std::mem::replace(next, *next + count);
        let items = bounds.iter().map(|bounds| {
            match (bounds.lower.is_finite(), bounds.upper.is_finite()) {
                _ if bounds.lower == bounds.upper => Item::Fixed(take(&mut next_equality, 1)),
                (true, true) => Item::TwoSided(take(&mut next_inequality, 2)),
                (true, false) => Item::OneSided(take(&mut next_inequality, 1), -1.0),
                (false, true) => Item::OneSided(take(&mut next_inequality, 1), 1.0),
                (false, false) => Item::Free,
            }
        });
        let items = items.collect();
        let cone = Cone {
            equalities,
            inequalities: next_inequality - equalities,
            blocks: Vec::new(),
            threads: Threads(scheduler.host_threads()),
        };
        Self {
            normal,
            cone,
            curvature: Vec::new(),
            kept,
            variables,
            items,
            item_weights: Vec::new(),
            bound_weights: Vec::new(),
        }
    }

    pub fn rows(&self) -> usize {
        self.items.len() - self.variables
    }

    /// For each bound, `value` of its item and its sign.
    pub fn per_bound(&self, value: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let mut values = vec![0.0; self.cone.len()];
        for (index, item) in self.items.iter().enumerate() {
            item.each_bound(|at, sign| values[at] = value(index, sign));
        }
        values
    }

    /// The vector h.
    pub fn limits(&self, bounds: &[Bounds]) -> Vec<f64> {
        self.per_bound(
            |item, sign| if sign > 0.0 { bounds[item].upper } else { -bounds[item].lower },
        )
    }

    /// For each item, `value` at its upper bound less that at its lower one.
    pub fn net(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let net = |item: &Item| {
            let mut net = 0.0;
            item.each_bound(|at, sign| net += sign * value(at));
            net
        };
        self.items.iter().map(net).collect()
    }

    /// `A x` and `A'y`, in one round.
    pub fn multiply(
        &self,
        scheduler: &mut Scheduler,
        x: &[f64],
        y: &[f64],
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let (short, long) = if self.kept == Kept::Variables { (x, y) } else { (y, x) };
        let mut products =
            self.normal.matrix.multiply(scheduler, "residuals", &[short], &[long])?;
        let (long, short) = (products.long.remove(0), products.short.remove(0));
        Ok(if self.kept == Kept::Variables { (long, short) } else { (short, long) })
    }

    /// `G x`, given `A x`.
    pub fn bound_values(&self, x: &[f64], activities: &[f64]) -> Vec<f64> {
        self.per_bound(|item, sign| {
            sign * item.checked_sub(self.variables).map_or_else(|| x[item], |row| activities[row])
        })
    }

    fn reduce(&self, sides: &Sides) -> RightSide {
        let mut rows = self.net(|at| self.bound_weights[at] * sides.z[at]);
        let mut variables: Vec<f64> = rows.drain(..self.variables).collect();
        add_scaled(&mut variables, 1.0, &sides.x);
        let (variable_weights, row_weights) = self.item_weights.split_at(self.variables);
        match self.kept {
            Kept::Variables => RightSide { direct: variables, through: rows },
            Kept::Rows => RightSide {
                direct: zip_with(&rows, row_weights, |pull, weight| -pull / weight),
                through: zip_with(&variables, variable_weights, |pull, weight| pull / weight),
            },
        }
    }

    fn expand(&self, Unknowns { short, long, there, back }: Unknowns, sides: &Sides) -> Solved {
        let (x, row_multipliers, activities, carried) = match self.kept {
            Kept::Variables => (short, long, there, back),
            Kept::Rows => (scaled(-1.0, &long), short, scaled(-1.0, &back), there),
        };
        let zeros = || vec![0.0; sides.z.len()];
        // Until a variable's bounds take their part, its error is all that they have to balance.
        let mut error =
            Sides { x: zip_with(&sides.x, &carried, |side, carried| side - carried), z: zeros() };
        add_scaled(&mut error.x, -1.0, &entrywise(&self.curvature, &x));
        let (mut z, mut s, weights) = (zeros(), zeros(), &self.bound_weights);
        for (index, &item) in self.items.iter().enumerate() {
            let row = index.checked_sub(self.variables);
            let value = row.map_or_else(|| x[index], |row| activities[row]);
            let implied = |at: usize, sign: f64| weights[at] * (sign * value - sides.z[at]);
            let is_eliminated = row.is_some() == (self.kept == Kept::Variables);
            let net = match (row, item) {
                (Some(row), _) => row_multipliers[row],
                (None, Item::Free) => 0.0,
                (None, Item::OneSided(at, sign)) if !is_eliminated => sign * implied(at, sign),
                (None, Item::TwoSided(at)) if !is_eliminated => {
                    implied(at + 1, 1.0) - implied(at, -1.0)
                }
                (None, _) => error.x[index],
            };
            if row.is_none() {
                error.x[index] -= net;
            }
            match item {
                Item::Free => {}
                Item::Fixed(at) => z[at] = net,
                Item::OneSided(at, sign) => z[at] = sign * net,
                // The nearer bound takes what is left, since its weight would amplify any rounding.
                Item::TwoSided(at) if weights[at] > weights[at + 1] => {
                    (z[at], z[at + 1]) = (implied(at + 1, 1.0) - net, implied(at + 1, 1.0))
                }
                Item::TwoSided(at) => {
                    (z[at], z[at + 1]) = (implied(at, -1.0), net + implied(at, -1.0))
                }
            }
            item.each_bound(|at, sign| match item {
                Item::Fixed(_) if row.is_some() => error.z[at] = sides.z[at] - value,
                Item::Fixed(_) => {}
                _ => {
                    s[at] = -z[at] / weights[at];
                    // What was eliminated holds by construction. Saying so saves refinement a round.
                    if row.is_some() && !is_eliminated {
                        error.z[at] = sides.z[at] - sign * value - s[at];
                    }
                }
            });
        }
        Solved { x, z, s, error }
    }
}

impl Equations for BoundedSystem {
    fn cone(&self) -> &Cone {
        &self.cone
    }

    fn factor(&mut self, scheduler: &mut Scheduler, point: &Point, _: &Scaling) -> Result<()> {
        let mu = self.cone.mean_product(point);
        self.bound_weights = zip_with(&point.z, &point.s, |z, s| z / s);
        // A free variable has no weight and an equality an infinite one. They get that of a variable
        // far from its bounds, or of a constraint that is met, and refinement removes the difference.
        let (x_floor, z_floor) = (typical(&point.x, point.tau), typical(&point.z, point.tau));
        let slight =
            |value: f64, floor: f64, share: f64| share * mu / (value * value + floor * floor);
        let (variable_share, row_share) = if self.kept == Kept::Rows {
            (ELIMINATED_SHARE, KEPT_SHARE)
        } else {
            (KEPT_SHARE, ELIMINATED_SHARE)
        };
        self.item_weights.clear();
        for (index, &item) in self.items.iter().enumerate() {
            let weight = match (item, index < self.variables) {
                (Item::Free, true) if self.curvature.is_empty() => {
                    slight(point.x[index], x_floor, variable_share)
                }
                (Item::Free, _) => RIGID.recip(),
                (Item::Fixed(_), true) => RIGID,
                (Item::Fixed(at), false) => slight(point.z[at], z_floor, row_share).recip(),
                (Item::OneSided(at, _), _) => self.bound_weights[at],
                (Item::TwoSided(at), _) => self.bound_weights[at] + self.bound_weights[at + 1],
            };
            if let Item::Fixed(at) = item {
                self.bound_weights[at] = weight;
            }
            self.item_weights.push(weight);
        }
        let (variables, rows) = self.item_weights.split_at(self.variables);
        let inverted = |weights: &[f64]| weights.iter().map(|weight| weight.recip()).collect();
        let (mut diagonal, weights) = match self.kept {
            Kept::Variables => (variables.to_vec(), rows.to_vec()),
            Kept::Rows => (inverted(rows), inverted(variables)),
        };
        add_scaled(&mut diagonal, 1.0, &self.curvature);
        self.normal.factor(scheduler, diagonal, weights)
    }

    fn solve(
        &self,
        scheduler: &mut Scheduler,
        _: &Scaling,
        sides: &[Sides],
    ) -> Result<Vec<Solved>> {
        let reduced: Vec<RightSide> = sides.iter().map(|sides| self.reduce(sides)).collect();
        let unknowns = self.normal.solve(scheduler, &reduced)?;
        Ok(unknowns
            .into_iter()
            .zip(sides)
            .map(|(unknowns, sides)| self.expand(unknowns, sides))
            .collect())
    }
}

/// The mean magnitude, and never zero.
fn typical(values: &[f64], tau: f64) -> f64 {
    (values.iter().map(|value| value.abs()).sum::<f64>() / values.len() as f64).max(0.01 * tau)
}
