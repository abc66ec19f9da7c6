use super::*;

const STOPPING: Stopping = Stopping {
    tolerance: 1e-8,
    max_iterations: 100,
    target: None,
    magnitude: 0.0,
    baseline: Some(1.0),
    separable_below: 0.0,
};
const SKETCH: Want = Want::Sketch { rows: 1000, number: 0, single: false };

fn plan(want: Want, cost_in_passes: f64) -> CurvaturePlan {
    CurvaturePlan {
        want,
        certifying: want,
        unsketched: Want::Exact,
        has_roots: true,
        max_sketch_rows: 4000,
        cost_in_passes,
        certifying_cost_in_passes: cost_in_passes,
        is_constant: false,
        single_passes: false,
        kronecker: None,
        has_opening: false,
    }
}

/// The queries of a run whose gap falls from `gap` by `rate` at every step, until the tolerance.
fn run(plan: &CurvaturePlan, mut gap: f64, rate: f64) -> Vec<Query> {
    let mut policy = Policy::default();
    let mut queries = vec![policy.first_query(plan)];
    while gap > STOPPING.tolerance {
        let outlook = Outlook { objective: 1.0 + gap / 2.0, bound: f64::INFINITY };
        let want = queries[queries.len() - 1].curvature;
        if want != Want::Nothing {
            policy.record_curvature(want, outlook.objective);
        }
        policy.record_gap(gap);
        queries.push(policy.next_query(plan, &outlook, &STOPPING));
        policy.record_step(1.0);
        gap *= rate;
    }
    queries
}

/// A mark for each pass that brings curvature.
fn marks(queries: &[Query]) -> String {
    queries.iter().map(|query| if query.curvature == Want::Nothing { '.' } else { 'H' }).collect()
}

#[test]
fn cheap_curvature_comes_with_every_pass() {
    assert_eq!(marks(&run(&plan(Want::Exact, 0.0), 0.3, 0.01)), "HHHHH");
}

#[test]
fn a_constant_hessian_is_taken_once() {
    let constant = CurvaturePlan { is_constant: true, ..plan(Want::Exact, 0.0) };
    assert_eq!(marks(&run(&constant, 0.3, 0.01)), "H....");
}

#[test]
fn a_dear_sketch_only_confirms_a_run_that_is_fast_without_one() {
    assert_eq!(marks(&run(&plan(SKETCH, 10.0), 0.3, 0.02)), ".....H");
}

#[test]
fn slow_progress_buys_curvature_the_sooner_the_cheaper_it_is() {
    let first_sketch = |cost| marks(&run(&plan(SKETCH, cost), 0.3, 0.9)).find('H').unwrap();
    assert_eq!([5.0, 20.0].map(first_sketch), [6, 21]);
}

#[test]
fn a_step_that_is_cut_short_brings_a_new_exact_hessian() {
    let (plan, mut policy) = (plan(Want::Exact, 10.0), Policy::default());
    policy.record_curvature(Want::Exact, 2.0);
    policy.record_gap(0.5);
    for (length, want) in [(1.0, Want::Nothing), (0.1, Want::Exact)] {
        policy.record_step(length);
        let outlook = Outlook { objective: 1.5, bound: f64::INFINITY };
        assert_eq!(policy.next_query(&plan, &outlook, &STOPPING).curvature, want);
    }
}

#[test]
fn a_slow_sketch_doubles_up_to_its_limit_and_never_repeats_a_hash() {
    let sketches =
        run(&plan(SKETCH, 0.0), 1e-3, 0.5).into_iter().map(|query| match query.curvature {
            Want::Sketch { rows, number, .. } => (rows, number),
            other => panic!("{other:?}"),
        });
    let (mut sizes, numbers): (Vec<_>, Vec<_>) = sketches.unzip();
    sizes.dedup();
    assert_eq!(sizes, [1000, 2000, 4000]);
    assert!(numbers.is_sorted_by(|earlier, later| earlier < later));
}

#[test]
fn f32_products_end_before_their_rounding_shows() {
    let rough = CurvaturePlan { single_passes: true, ..plan(SKETCH, 10.0) };
    let singles: Vec<bool> = run(&rough, 0.3, 0.02).iter().map(|query| query.single).collect();
    assert_eq!(singles, [true, true, true, true, false, false]);
}

#[test]
fn only_recent_curvature_of_the_certifying_kind_confirms_a_gap() {
    let (sketched, mut policy) = (plan(SKETCH, 10.0), Policy::default());
    assert_eq!(policy.currency(&sketched, 1.0, &STOPPING), Currency::Unfit);
    policy.record_curvature(SKETCH, 1.0 + 1e-7);
    assert_eq!(policy.currency(&sketched, 1.0, &STOPPING), Currency::Current);
    assert_eq!(policy.currency(&sketched, 0.999, &STOPPING), Currency::Unfit);
    let hinged = CurvaturePlan { certifying: Want::Exact, ..sketched };
    assert_eq!(policy.currency(&hinged, 1.0, &STOPPING), Currency::Unfit);
}

#[test]
fn more_steps_replace_curvature_where_they_cost_less() {
    let mut policy = Policy::default();
    [1e-7, 1e-8, 1e-9].into_iter().for_each(|gap| policy.record_gap(gap));
    // Four steps, at a tenth each, would bring this bound within the tolerance.
    let is_nearer = |cost| policy.bound_is_nearer(&plan(Want::Exact, cost), 5e-5, 1e-8);
    assert_eq!([3.0, 5.0].map(is_nearer), [false, true]);
}
