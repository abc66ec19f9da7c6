//! The second-order expansion of the objective's smooth part, in some coordinates.

use osn_kernels::Bend;
use osn_linalg::{Quadratic, Symmetric};

use super::column::Column;
use super::rows::Rows;

/// Where a column's rows are all far on the wrong side, it has slope and no curvature. It gets this
/// share of the slopes as curvature, so that the step is one that a line search can cut to size.
const LEAST_CURVATURE: f64 = 1e-10;
/// Rows of dense columns that are multiplied at a time.
const PANEL_ROWS: usize = 512;
/// A matrix product does this many multiplications in the time that a sweep reads one value.
const PRODUCTS_PER_ENTRY: f64 = 8.0;

/// One class of one column.
pub struct Coordinate<'a> {
    pub column: &'a Column,
    pub class: usize,
    /// With the penalty's.
    pub curvature: f64,
    /// The part of the curvature that is not the rows', and the slope that comes with it.
    ridge: f64,
    ridge_slope: f64,
}

impl<'a> Coordinate<'a> {
    /// `is_steep` is the answer of [`has_steep_rows`].
    pub fn new(
        column: &'a Column,
        class: usize,
        rows: &Rows,
        is_steep: bool,
        l2: f64,
        weight: f64,
    ) -> Self {
        let squares = |of: &[f64]| column.sum(of, rows.k, class, |x, term| x * x * term.abs());
        let of_rows = squares(rows.curvature());
        let least = if is_steep { LEAST_CURVATURE * squares(rows.slopes()) } else { 0.0 };
        let ridge = l2.max(least - of_rows);
        Self { column, class, curvature: of_rows + ridge, ridge, ridge_slope: l2 * weight }
    }
}

/// Whether some row has slope and next to no curvature.
pub fn has_steep_rows(rows: &Rows) -> bool {
    let is_steep = |(slope, &curvature): (&f64, &f64)| LEAST_CURVATURE * slope.abs() > curvature;
    rows.bend() == Bend::Smooth && rows.slopes().iter().zip(rows.curvature()).any(is_steep)
}

pub struct Expansion<'a> {
    pub rows: &'a Rows<'a>,
    pub coordinates: Vec<Coordinate<'a>>,
    /// The rows' slopes as the expansion predicts them. At its minimum they are a dual point.
    pub slopes: Vec<f64>,
    /// The largest matrix that there is room for.
    pub max_order: usize,
}

impl Expansion<'_> {
    fn dense_columns(&self, face: &[usize]) -> Option<Vec<&[f64]>> {
        let dense =
            |&at: &usize| self.coordinates[at].column.as_dense().filter(|_| self.rows.k == 1);
        face.iter().map(dense).collect()
    }

    fn dense_matrix(&self, columns: &[&[f64]]) -> Symmetric {
        let (mut matrix, mut panel) = (Symmetric::zeros(columns.len()), Vec::new());
        for (index, curvature) in self.rows.curvature().chunks(PANEL_ROWS).enumerate() {
            let roots: Vec<f64> = curvature.iter().map(|curvature| curvature.sqrt()).collect();
            panel.clear();
            for column in columns {
                panel.extend(column[index * PANEL_ROWS..].iter().zip(&roots).map(|(x, y)| x * y));
            }
            matrix.add_products_of(&panel);
        }
        matrix
    }

    fn any_matrix(&self, face: &[usize]) -> Symmetric {
        let (k, mut matrix) = (self.rows.k, Symmetric::zeros(face.len()));
        let mut response = vec![0.0; self.slopes.len()];
        for (line, &at) in face.iter().enumerate() {
            let own = &self.coordinates[at];
            add_response(self.rows, own, 1.0, &mut response);
            for (place, other) in face[..=line].iter().map(|&at| &self.coordinates[at]).enumerate()
            {
                matrix.add(line, place, other.column.dot(&response, k, other.class));
            }
            own.column.for_each(|row, _| response[row * k..][..k].fill(0.0));
        }
        matrix
    }
}

impl Quadratic for Expansion<'_> {
    fn curvature(&self, at: usize) -> f64 {
        self.coordinates[at].curvature
    }

    fn slope(&self, at: usize) -> f64 {
        let Coordinate { column, class, ridge_slope, .. } = self.coordinates[at];
        column.dot(&self.slopes, self.rows.k, class) + ridge_slope
    }

    fn shift(&mut self, at: usize, change: f64) {
        let coordinate = &mut self.coordinates[at];
        coordinate.ridge_slope += coordinate.ridge * change;
        add_response(self.rows, coordinate, change, &mut self.slopes);
    }

    fn times(&mut self, face: &[usize], vector: &[f64]) -> Vec<f64> {
        let (k, mut changes) = (self.rows.k, vec![0.0; self.slopes.len()]);
        let terms = || face.iter().map(|&at| &self.coordinates[at]).zip(vector);
        for (coordinate, &value) in terms().filter(|(_, value)| **value != 0.0) {
            coordinate.column.add_to(&mut changes, k, coordinate.class, value);
        }
        self.rows.respond(&mut changes);
        terms().map(|(at, value)| at.column.dot(&changes, k, at.class) + at.ridge * value).collect()
    }

    fn matrix(&self, face: &[usize]) -> Symmetric {
        let mut matrix = match self.dense_columns(face) {
            Some(columns) => self.dense_matrix(&columns),
            None => self.any_matrix(face),
        };
        matrix.mirror();
        matrix.add_to_diagonal(
            &face.iter().map(|&at| self.coordinates[at].ridge).collect::<Vec<_>>(),
        );
        matrix
    }

    fn entries(&self, at: usize) -> usize {
        self.coordinates[at].column.entries()
    }

    fn matrix_time(&self, face: &[usize]) -> f64 {
        if face.len() > self.max_order {
            return f64::INFINITY;
        }
        let entries: usize = face.iter().map(|&at| self.entries(at)).sum();
        let speed = if self.dense_columns(face).is_some() { PRODUCTS_PER_ENTRY } else { 1.0 };
        entries as f64 * (2.0 + face.len() as f64 / (2.0 * speed))
    }
}

/// Adds what a change of one coordinate does to the rows' slopes.
fn add_response(rows: &Rows, coordinate: &Coordinate, change: f64, slopes: &mut [f64]) {
    let Coordinate { column, class, .. } = *coordinate;
    match rows.k {
        1 => column.add_weighted_to(slopes, rows.curvature(), change),
        _ => column.for_each(|row, value| rows.add_response(slopes, row, class, change * value)),
    }
}
