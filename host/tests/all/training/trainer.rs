//! Many fits on rows that are placed once.

use osn::data::{Dataset, ReadOptions};
use osn::{BackendKind, Compute, Fit, L2, Loss, Status, TrainOptions, Trainer};

use crate::support::Scratch;

fn cube(loss: Loss, features: usize) -> Dataset {
    let mut reading = ReadOptions::default();
    reading.loss = Some(loss);
    Dataset::open(Scratch::with_cube(3000, features).path("cube.csv"), &reading).unwrap()
}

fn on(backend: BackendKind) -> Compute {
    let mut compute = Compute::default();
    compute.backend = backend;
    compute
}

/// Eight strengths of l2, an elastic net, and a fit without an intercept.
fn ten_fits(compute: &Compute) -> Vec<TrainOptions> {
    let fit = |index: i32| {
        let mut options = TrainOptions::default();
        options.l2 = Some(L2::Strength(0.3_f64.powi(index)));
        (options.l1, options.intercept) = (if index == 3 { 0.01 } else { 0.0 }, index != 6);
        options.compute = compute.clone();
        options
    };
    (0..10).map(fit).collect()
}

#[test]
fn each_of_ten_fits_on_one_trainer_equals_a_separate_fit() {
    let (data, compute) = (cube(Loss::Logistic, 20), on(BackendKind::Local));
    let mut trainer = Trainer::new(data.clone(), &compute).unwrap();
    for options in ten_fits(&compute) {
        let (shared, alone) = (trainer.fit(&options), osn::train(data.clone(), &options));
        let (shared, alone) = (shared.unwrap(), alone.unwrap());
        assert_eq!(shared.summary.status, Status::Converged);
        assert_eq!(shared.model, alone.model);
        assert_eq!(shared.summary.objective, alone.summary.objective);
    }
}

#[test]
fn only_the_first_of_ten_fits_pays_for_placing_the_rows() {
    let (data, compute) = (cube(Loss::Logistic, 20), on(BackendKind::Simulated));
    let mut trainer = Trainer::new(data.clone(), &compute).unwrap();
    let puts = |fit: &Fit| fit.summary.cost.unwrap().store_puts;
    for (index, options) in ten_fits(&compute).iter().enumerate() {
        let (shared, alone) = (trainer.fit(options), osn::train(data.clone(), options));
        let (shared, alone) = (shared.unwrap(), alone.unwrap());
        assert!(puts(&alone) > 0);
        assert_eq!(puts(&shared), if index == 0 { puts(&alone) } else { 0 });
        assert_eq!(shared.summary.seconds.load > 0.0, index == 0);
        let [shared, alone] = [shared, alone].map(|fit| fit.summary.objective.unwrap());
        assert!((shared - alone).abs() <= 1e-8 * alone, "{shared} and {alone}");
    }
}

#[test]
fn a_start_near_the_optimum_reaches_it_in_fewer_steps() {
    for (loss, l1) in [(Loss::Logistic, 0.0), (Loss::Logistic, 1e-3), (Loss::Softmax, 0.0)] {
        let mut trainer = Trainer::new(cube(loss, 20), &Compute::default()).unwrap();
        let mut options = TrainOptions::default();
        (options.l1, options.l2) = (l1, Some(L2::Strength(1e-4)));
        let near = trainer.fit(&options).unwrap().model;
        options.l2 = Some(L2::Strength(0.9e-4));
        let cold = trainer.fit(&options).unwrap().summary;
        let warm = trainer.fit_from(&near, &options).unwrap().summary;
        assert_eq!(warm.status, Status::Converged);
        assert!(warm.iterations < cold.iterations, "{warm} and {cold}");
        assert!((warm.objective.unwrap() / cold.objective.unwrap() - 1.0).abs() <= 1e-8);
    }
}

#[test]
fn a_trainer_carries_on_after_a_refusal() {
    let options = TrainOptions::default();
    let narrow = osn::train(cube(Loss::Logistic, 3), &options).unwrap().model;
    let mut trainer = Trainer::new(cube(Loss::Logistic, 4), &Compute::default()).unwrap();
    let refusal = trainer.fit_from(&narrow, &options).unwrap_err().to_string();
    assert!(refusal.contains("the starting model has other features"), "{refusal}");
    let mut negative = options.clone();
    negative.l1 = -1.0;
    assert!(trainer.fit(&negative).is_err());
    assert_eq!(trainer.fit(&options).unwrap().summary.status, Status::Converged);
}

#[test]
fn a_checkpoint_of_a_single_fit_resumes_on_a_trainer() {
    let (data, scratch) = (cube(Loss::Logistic, 20), Scratch::new());
    let mut options = TrainOptions::default();
    let unbroken = osn::train(data.clone(), &options).unwrap();
    (options.checkpoint, options.max_iterations) = (Some(scratch.path("saved")), Some(2));
    let stopped = osn::train(data.clone(), &options).unwrap();
    assert_eq!(stopped.summary.status, Status::IterationLimit);
    let mut trainer = Trainer::new(data, &Compute::default()).unwrap();
    options.max_iterations = Some(1);
    assert_eq!(trainer.fit(&options).unwrap().model, stopped.model);
    options.max_iterations = None;
    assert_eq!(trainer.fit(&options).unwrap().model, unbroken.model);
}
