//! The factor L D L' of a sparse symmetric matrix whose pattern never changes.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};
use osn_base::Result;

use crate::cholesky::{DIAGONAL_SHIFT, NOISY_PIVOT, REPLACEMENT_PIVOT, broken_factor, unit_scale};
use crate::{SparseRows, Threads, entrywise};

/// Without its border a matrix may be singular, and a pivot as small as the usual shift would blow
/// the border up. This costs the border's pivots eleven digits at most, which refinement restores.
const BORDERED_SHIFT: f64 = 1e-11;
/// A factor with fewer entries gains nothing from threads.
const SMALLEST_PARALLEL_FACTOR: usize = 1 << 20;

/// The matrix is positive semidefinite, but for a negative definite border after its first rows.
/// It is regularised as [`crate::Cholesky::regularised`] is.
pub struct SparseFactor {
    symbolic: SymbolicCholesky<u32>,
    values: Vec<f64>,
    scales: Vec<f64>,
}

impl SparseFactor {
    /// Orders the elimination. `upper` has the upper triangle by columns, each ending with its
    /// diagonal. `None` if the factor is too large to index.
    pub fn plan(upper: &SparseRows) -> Option<Self> {
        let symbolic = factorize_symbolic_cholesky(
            pattern(upper, &starts(upper)),
            Side::Upper,
            SymmetricOrdering::Amd,
            Default::default(),
        );
        Some(Self { symbolic: symbolic.ok()?, values: Vec::new(), scales: Vec::new() })
    }

    pub fn entries(&self) -> usize {
        self.symbolic.len_val()
    }

    /// Factors the matrix that has `values` in the pattern of `upper`, and `order` rows before its
    /// border. Each row is scaled as if its diagonal entry were the one in `sizes`.
    pub fn factor(
        &mut self,
        upper: &SparseRows,
        mut values: Vec<f64>,
        order: usize,
        sizes: &[f64],
        threads: Threads,
    ) -> Result<()> {
        self.scales = sizes.iter().copied().map(unit_scale).collect();
        for (column, scale) in self.scales.iter().enumerate() {
            for at in upper.span(column) {
                values[at] *= scale * self.scales[upper.indices[at] as usize];
            }
        }
        let shift = if order == upper.rows() { DIAGONAL_SHIFT } else { BORDERED_SHIFT };
        (0..order).for_each(|column| values[upper.span(column).end - 1] += shift);

        let signs: Vec<i8> =
            (0..upper.rows()).map(|column| if column < order { 1 } else { -1 }).collect();
        let regularisation = LdltRegularization {
            dynamic_regularization_signs: Some(&signs),
            dynamic_regularization_delta: REPLACEMENT_PIVOT,
            dynamic_regularization_epsilon: NOISY_PIVOT,
        };
        let threads = threads.only_if(self.entries() >= SMALLEST_PARALLEL_FACTOR).for_faer();
        let mut scratch = MemBuffer::new(
            self.symbolic.factorize_numeric_ldlt_scratch::<f64>(threads, Default::default()),
        );
        let (starts, stack) = (starts(upper), MemStack::new(&mut scratch));
        self.values.resize(self.entries(), 0.0);
        let factored = self.symbolic.factorize_numeric_ldlt(
            &mut self.values,
            SparseColMatRef::new(pattern(upper, &starts), &values),
            Side::Upper,
            regularisation,
            threads,
            stack,
            Default::default(),
        );
        factored.map(drop).map_err(|_| broken_factor())
    }

    /// The right side is zero on the border, and the solution there is left out.
    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let mut solution = entrywise(right, &self.scales);
        solution.resize(self.scales.len(), 0.0);
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let column = MatMut::from_column_major_slice_mut(&mut solution, self.scales.len(), 1);
        LdltRef::new(&self.symbolic, &self.values).solve_in_place_with_conj(
            Conj::No,
            column,
            Par::Seq,
            MemStack::new(&mut scratch),
        );
        entrywise(&solution[..right.len()], &self.scales)
    }
}

fn starts(upper: &SparseRows) -> Vec<u32> {
    upper.starts.iter().map(|&start| start as u32).collect()
}

fn pattern<'a>(upper: &'a SparseRows, starts: &'a [u32]) -> SymbolicSparseColMatRef<'a, u32> {
    SymbolicSparseColMatRef::new_checked(upper.rows(), upper.rows(), starts, None, &upper.indices)
}
