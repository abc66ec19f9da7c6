//! Softmax with enough classes that rows are converted before they are multiplied.

use osn_kernels::{Call, Curvature, Loss, PassPlan, Precision, SketchCall, SketchPlan};

use crate::pass::Case;
use crate::plain::{KINDS, Matrix, sizes};
use crate::run;

fn cases() -> impl Iterator<Item = Case> {
    sizes().zip([4, 5, 8, 11].into_iter().cycle()).map(|((rows, columns), classes)| {
        let case = Case::new(Loss::Softmax, rows, columns);
        let labels =
            case.labels.map(|i, j, value| if j == 0 { (i % classes) as f64 } else { value });
        Case { labels, model: Matrix::random(columns + 1, classes, 3), ..case }
    })
}

fn probabilities(case: &Case) -> Matrix {
    let odds = case.scores(&case.model).map(|_, _, score| score.exp());
    odds.map(|i, _, own| own / (0..odds.columns).map(|k| odds.at(i, k)).sum::<f64>())
}

/// Sparse kinds cannot be centred.
fn centre(case: &Case, is_sparse: bool) -> Matrix {
    if is_sparse { case.no_centre() } else { Matrix::random(1, case.x.columns, 5) }
}

#[test]
fn gradients_match_plain_loops_in_both_precisions() {
    for case in cases() {
        let slopes = probabilities(&case).map(|i, k, probability| {
            case.labels.at(i, 1) * (probability - f64::from(case.labels.at(i, 0) == k as f64))
        });
        let expected = case.x.with_ones().transposed().times(&slopes);
        for (precision, tolerance) in [(Precision::Double, 1e-13), (Precision::Single, 1e-5)] {
            for kind in KINDS {
                let plan = PassPlan { precision, ..case.plan(Curvature::Omitted) };
                case.pass(plan, kind, &[&case.model])[1].assert_near(&expected, tolerance);
            }
        }
    }
}

#[test]
fn moments_match_plain_loops() {
    for case in cases() {
        let diagonal = probabilities(&case).map(|i, _, p| case.labels.at(i, 1) * p * (1.0 - p));
        for kind in KINDS {
            let centre = centre(&case, kind.sparse);
            let centred = case.x.map(|_, j, value| value - centre.at(0, j)).with_ones();
            let results = case.pass(case.plan(Curvature::Rows), kind, &[&case.model, &centre]);
            for (power, moments) in (1..).zip(&results[3..]) {
                let powers = centred.map(|_, _, value| value.powi(power));
                moments.assert_near(&powers.transposed().times(&diagonal), 1e-12);
            }
        }
    }
}

#[test]
fn class_curvature_sums_the_rows_hessians_and_sketches_by_their_traces() {
    let precision = Precision::Double;
    let plan = SketchPlan { seed: 7, iteration: 0, block: 2, buckets: 5, draws: 1, precision };
    for case in cases() {
        let (p, k) = (probabilities(&case), case.model.columns);
        let entry = |i: usize, c: usize, e: usize| {
            case.labels.at(i, 1) * p.at(i, c) * (f64::from(c == e) - p.at(i, e))
        };
        let classes = Matrix::from_fn(k, k, |c, e| (0..p.rows).map(|i| entry(i, c, e)).sum());
        let traces = Matrix::from_fn(p.rows, 1, |i, _| (0..k).map(|c| entry(i, c, c)).sum());
        for kind in KINDS {
            let shard = case.x.labelled(kind, Some(&case.labels));
            let centre = centre(&case, kind.sparse).dense();
            let results = run(&Call::ClassCurvature(plan), &[&shard, &case.model.dense(), &centre]);
            results[0].assert_near(&classes, 1e-12);
            let sketch = Call::CountSketch(SketchCall { plan, ones: true });
            results[1].assert_near(&run(&sketch, &[&shard, &traces.dense(), &centre])[0], 1e-9);
        }
    }
}
