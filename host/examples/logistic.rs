//! Fits a logistic regression to rows in memory, and predicts with it.

use osn::data::{Dataset, ReadOptions};
use osn::{L2, TrainOptions};

fn main() -> Result<(), osn::Error> {
    let hours_and_sleep = [[1.0, 8.0], [2.0, 5.0], [3.0, 7.0], [4.0, 4.0], [5.0, 8.0], [6.0, 6.0]];
    let passed = [0.0, 0.0, 1.0, 0.0, 1.0, 1.0];
    let data = Dataset::from_rows(&hours_and_sleep, &passed, &ReadOptions::default())?;

    let mut options = TrainOptions::default();
    options.l2 = Some(L2::C(10.0));
    let fit = osn::train(data, &options)?;
    println!("{}", fit.summary);

    let predictions = fit.model.predict(&[[4.5, 7.0]])?;
    println!(
        "chances of failing and passing: {:.3?}",
        predictions.probabilities(0).unwrap_or_default()
    );
    Ok(())
}
