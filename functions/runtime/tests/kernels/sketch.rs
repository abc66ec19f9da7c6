use osn_kernels::{Call, Curvature, Loss, Precision, SketchCall, SketchPlan};

use crate::pass::Case;
use crate::plain::{DENSE, KINDS, Matrix, sizes};
use crate::run;

fn plan(iteration: u32, buckets: u32) -> SketchPlan {
    SketchPlan { seed: 7, iteration, block: 2, buckets, draws: 2, precision: Precision::Double }
}

fn sketched_hessian(case: &Case, plan: SketchPlan) -> Matrix {
    let sketch = case
        .pass(case.plan(Curvature::Sketch(plan)), DENSE, &[&case.model, &case.no_centre()])
        .remove(2);
    sketch.transposed().times(&sketch)
}

#[test]
fn the_sketch_is_a_signed_hash_matrix_times_the_weighted_rows() {
    for (rows, columns) in sizes() {
        // Sketching the identity shows the hash matrix itself.
        let call = |ones, precision| {
            Call::CountSketch(SketchCall { plan: SketchPlan { precision, ..plan(0, 5) }, ones })
        };
        let identity = Matrix::from_fn(rows, rows, |i, j| f64::from(i == j));
        let unweighted = Matrix::from_fn(rows, 1, |_, _| 1.0);
        let hash = run(&call(false, Precision::Double), &[&identity.dense(), &unweighted.dense()])
            .remove(0);
        for row in 0..rows {
            let entries: Vec<f64> = (0..5)
                .map(|bucket| hash.at(bucket, row).abs())
                .filter(|&entry| entry != 0.0)
                .collect();
            assert_eq!(entries, [1.0]);
        }
        let (x, weights) = (
            Matrix::random(rows, columns, 1),
            Matrix::random(rows, 1, 2).map(|_, _, value| value.abs()),
        );
        for kind in KINDS {
            let centre = Matrix::random(1, columns, 3)
                .map(|_, _, value| if kind.sparse { 0.0 } else { value });
            let centred = x.map(|_, j, value| value - centre.at(0, j)).with_ones();
            let expected = hash.times(&centred.map(|i, _, value| weights.at(i, 0).sqrt() * value));
            for (precision, tolerance) in [(Precision::Double, 1e-14), (Precision::Single, 1e-6)] {
                let operands = [&x.block(kind), &weights.dense(), &centre.dense()];
                run(&call(true, precision), &operands)[0].assert_near(&expected, tolerance);
            }
        }
    }
}

#[test]
fn the_fused_pass_sketches_as_the_separate_kernel_does() {
    for case in [Loss::Logistic, Loss::Softmax].map(|loss| Case::new(loss, 600, 6)) {
        let others = [&case.model, &case.no_centre()];
        let curvature = case.pass(case.plan(Curvature::Rows), DENSE, &others).remove(2);
        let call = Call::CountSketch(SketchCall { plan: plan(1, 20), ones: true });
        let separate = run(&call, &[&case.x.dense(), &curvature.dense()]).remove(0);
        for kind in KINDS {
            case.pass(case.plan(Curvature::Sketch(plan(1, 20))), kind, &others)[2]
                .assert_near(&separate, 1e-13);
        }
    }
}

#[test]
fn the_sketch_is_unbiased() {
    for case in [Loss::Logistic, Loss::Softmax].map(|loss| Case::new(loss, 60, 3)) {
        let exact = case.hessian(DENSE, &case.no_centre());
        let errors: Vec<Matrix> = (0..1600)
            .map(|draw| sketched_hessian(&case, plan(draw, 8)).plus(-1.0, &exact))
            .collect();
        let mean =
            exact.map(|i, j, _| errors.iter().map(|error| error.at(i, j)).sum::<f64>() / 1600.0);
        let typical = errors.iter().map(Matrix::norm).sum::<f64>() / 1600.0;
        // Without bias, the mean of 1,600 errors is about a fortieth of one.
        assert!(mean.norm() < 2.0 * typical / 40.0, "{} against {typical}", mean.norm());
    }
}

fn spectral_norm(symmetric: &Matrix) -> f64 {
    let mut vector = Matrix::from_fn(symmetric.rows, 1, |_, _| 1.0);
    for _ in 0..100 {
        vector = symmetric.times(&vector.map(|_, _, value| value / vector.norm()));
    }
    vector.norm()
}

#[test]
fn the_spectral_error_falls_as_the_root_of_the_sketch_size() {
    let case = Case::new(Loss::Logistic, 8000, 8);
    let exact = case.hessian(DENSE, &case.no_centre());
    let error = |buckets| -> f64 {
        (0..30)
            .map(|draw| {
                spectral_norm(&sketched_hessian(&case, plan(draw, buckets)).plus(-1.0, &exact))
            })
            .sum()
    };
    let (small, medium, large) = (error(64), error(256), error(1024));
    for ratio in [small / medium, medium / large] {
        assert!((1.6..2.5).contains(&ratio), "four times the rows cut the error by {ratio}");
    }
}
