use osn_kernels::{Call, Precision};

use crate::plain::{DENSE_SINGLE, KINDS, Kind, Matrix, sizes};
use crate::run;

#[test]
fn products_match_plain_loops_on_ragged_shapes() {
    for ((rows, columns), width) in
        sizes().flat_map(|size| [0, 1, 3, 17, 25, 37].map(|width| (size, width)))
    {
        let (a, right, left) = (
            Matrix::random(rows, columns, 1),
            Matrix::random(columns, width, 2),
            Matrix::random(rows, width, 3),
        );
        let (product, transposed) = (a.times(&right), a.transposed().times(&left));
        for kind in KINDS {
            run(&Call::Product, &[&a.block(kind), &right.dense()])[0].assert_near(&product, 1e-14);
            run(&Call::TransposedProduct, &[&a.block(kind), &left.dense()])[0]
                .assert_near(&transposed, 1e-14);
        }
        let a = a.block(DENSE_SINGLE);
        run(&Call::Product, &[&a, &right.block(DENSE_SINGLE)])[0].assert_near(&product, 1e-6);
        run(&Call::TransposedProduct, &[&a, &left.block(DENSE_SINGLE)])[0]
            .assert_near(&transposed, 1e-6);
    }
}

#[test]
fn a_hessian_product_is_right_when_only_some_rows_have_curvature() {
    let (x, vector) = (Matrix::random(300, 150, 1), Matrix::random(151, 1, 2));
    for threshold in [-0.2, 0.3, 2.0] {
        let curvature = Matrix::random(300, 1, 3).map(|_, _, value| (value - threshold).max(0.0));
        let changes = x.with_ones().times(&vector).map(|i, _, value| curvature.at(i, 0) * value);
        let expected = x.with_ones().transposed().times(&changes);
        for kind in KINDS {
            run(&Call::HessianProduct, &[&x.block(kind), &curvature.dense(), &vector.dense()])[0]
                .assert_near(&expected, 1e-13);
        }
    }
}

#[test]
fn gram_matches_plain_loops_on_ragged_shapes() {
    for (rows, columns) in sizes().chain([(2, 2051)]) {
        let (a, weights) = (Matrix::random(rows, columns, 1), Matrix::random(rows, 1, 2));
        let weighted = a.transposed().times(&a.map(|i, _, value| weights.at(i, 0) * value));
        for kind in KINDS {
            run(&Call::Gram(Precision::Double), &[&a.block(kind), &weights.dense()])[0]
                .assert_near(&weighted, 1e-14);
        }
        run(&Call::Gram(Precision::Single), &[&a.block(DENSE_SINGLE)])[0]
            .assert_near(&a.transposed().times(&a), 1e-6);
    }
}

#[test]
fn a_parity_is_the_padded_sum_in_f64() {
    for (rows, columns) in sizes() {
        let (a, b) = (Matrix::random(rows, columns + 1, 1), Matrix::random(rows + 2, columns, 2));
        let padded = |m: &Matrix, i, j| if i < m.rows && j < m.columns { m.at(i, j) } else { 0.0 };
        let expected = Matrix::from_fn(rows + 2, columns + 1, |i, j| {
            padded(&a, i, j) - 0.1 * padded(&b, i, j)
        });
        for (first, second) in KINDS.into_iter().flat_map(|kind| [(kind, kind), (kind, KINDS[2])]) {
            run(&Call::Combine(vec![1.0, -0.1]), &[&a.block(first), &b.block(second)])[0]
                .assert_near(&expected, 1e-16);
        }
    }
}

#[test]
fn gather_transpose_and_labels_move_values_unchanged() {
    for (rows, columns) in sizes() {
        let (a, b, labels) = (
            Matrix::random(rows, columns, 1),
            Matrix::random(2, columns, 2),
            Matrix::random(rows, 3, 3),
        );
        let even: Vec<u32> = (0..columns as u32).step_by(2).collect();
        let stacked = Matrix::from_fn(rows + 2, even.len(), |i, j| {
            if i < rows { a.at(i, 2 * j) } else { b.at(i - rows, 2 * j) }
        });
        let stacked_labels = Matrix::from_fn(rows + 2, 3, |i, j| {
            if i < rows { labels.at(i, j) } else { [0.0, 1.0, 0.0][j] }
        });
        for (first, second) in KINDS.into_iter().flat_map(|kind| [(kind, kind), (kind, KINDS[0])]) {
            let (shard, gather) = (a.labelled(first, Some(&labels)), Call::Gather(even.clone()));
            assert_eq!(run(&gather, &[&shard, &b.block(second)])[0], stacked);
            let gathered = crate::try_run(&gather, &[&shard, &b.block(second)]).unwrap();
            assert_eq!(run(&Call::Labels, &[&gathered[0]])[0], stacked_labels);
            assert_eq!(run(&Call::Transpose, &[&shard])[0], a.transposed());
        }
    }
}

#[test]
fn column_summaries_match_two_plain_passes() {
    for (rows, columns) in sizes().filter(|&(rows, _)| rows > 0) {
        let (a, labels) = (
            Matrix::random(rows, columns, 1),
            Matrix::random(rows, 3, 2).map(|_, _, value| value + 1.5),
        );
        let weighted =
            |term: &dyn Fn(usize) -> f64| (0..rows).map(|i| labels.at(i, 1) * term(i)).sum::<f64>();
        for kind in KINDS {
            let expected = Matrix::from_fn(4, columns, |statistic, j| {
                let mean = weighted(&|i| a.at(i, j)) / weighted(&|_| 1.0);
                let largest = (0..rows).map(|i| a.at(i, j).abs()).fold(0.0, f64::max);
                let stored = (0..rows).filter(|&i| !kind.sparse || a.at(i, j) != 0.0).count();
                [mean, weighted(&|i| (a.at(i, j) - mean).powi(2)), largest, stored as f64]
                    [statistic]
            });
            run(&Call::Summarise, &[&a.labelled(kind, Some(&labels))])[0]
                .assert_near(&expected, 1e-14);
        }
    }
}

#[test]
fn indicator_columns_are_summarised_by_their_counts() {
    let a = Matrix::from_fn(4, 3, |i, j| f64::from(i < [0, 1, 4][j]));
    let summary = &run(&Call::Summarise, &[&a.block(Kind { sparse: true, single: true })])[0];
    assert_eq!(summary.values, [0.0, 0.25, 1.0, 0.0, 0.75, 0.0, 0.0, 1.0, 1.0, 0.0, 1.0, 4.0]);
}

#[test]
fn the_spread_of_a_column_far_from_zero_does_not_cancel() {
    let timestamps = Matrix::from_fn(3, 1, |i, _| 1.7e15 + i as f64);
    assert_eq!(run(&Call::Summarise, &[&timestamps.dense()])[0].values[..2], [1.7e15 + 1.0, 2.0]);
}

#[test]
fn solve_inverts_the_shifted_matrix() {
    for size in [0, 1, 2, 7, 40] {
        let (a, x) = (Matrix::random(size + 3, size, 1), Matrix::random(size, 1, 2));
        let (gram, shift) = (a.transposed().times(&a), x.map(|i, _, _| 0.1 + i as f64));
        let b = gram
            .map(|i, j, value| 2.0 * value + if i == j { shift.at(i, 0) } else { 0.0 })
            .times(&x);
        run(&Call::Solve(2.0), &[&gram.dense(), &shift.dense(), &b.dense()])[0]
            .assert_near(&x, 1e-12);
    }
}
