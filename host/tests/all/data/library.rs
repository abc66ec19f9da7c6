//! Data sets and models through the library.

use osn::data::{Dataset, Label, ReadOptions};
use osn::model::Model;

use super::{fit, lines, weights};
use crate::support::Scratch;

#[test]
fn rows_in_memory_give_the_model_of_the_file_and_it_survives_saving() {
    let (scratch, rows) = (Scratch::new(), [[1.0, 0.5], [2.0, f64::NAN], [8.0, 1.5], [9.0, 1.0]]);
    let data = Dataset::from_rows(&rows, &[3.0, 3.0, 7.0, 7.0], &ReadOptions::default()).unwrap();
    let model = osn::train(data, &osn::TrainOptions::default()).unwrap().model;
    let expected =
        weights(&fit(scratch.write("in", lines("1,0.5,3 / 2,,3 / 8,1.5,7 / 9,1,7")), "in"));
    assert_eq!([&model.coefficients()[0], model.intercepts()].concat(), expected);

    model.save(scratch.path("saved.json")).unwrap();
    assert_eq!(Model::load(scratch.path("saved.json")).unwrap(), model);

    let predictions = model.predict(&rows).unwrap();
    assert_eq!(
        [predictions.class(0), predictions.class(3)],
        [Some(&Label::Number(3.0)), Some(&Label::Number(7.0))]
    );
    let score = expected[0] * 2.0 + expected[1] * 1.0 + expected[2];
    assert!(
        (predictions.probabilities(1).unwrap()[1] - 1.0 / (1.0 + (-score).exp())).abs() < 1e-14
    );
    let from_file = model.predict_file(scratch.path("in"), &ReadOptions::default()).unwrap();
    assert_eq!((from_file.len(), from_file.scores(1)), (4, predictions.scores(1)));
}

#[test]
fn rows_of_the_wrong_shape_are_an_error() {
    let refusal = |rows: &[&[f64]], targets| {
        Dataset::from_rows(rows, targets, &ReadOptions::default()).unwrap_err().to_string()
    };
    assert!(refusal(&[&[1.0, 2.0], &[3.0]], &[0.0, 1.0]).contains("row 2 has 1 value"));
    assert!(refusal(&[&[1.0], &[3.0]], &[0.0]).contains("1 target for 2 rows"));
}
