//! Data sets and models through the library.

use osn::data::{Dataset, Label, Missing, ReadOptions};
use osn::model::{ExportFormat, Model};

use super::{fit, fixture, lines, weights};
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

#[test]
fn every_row_gets_a_prediction_whatever_the_options_of_training_were() {
    let (scratch, model) = (Scratch::new(), Model::load(fixture("model-v1.json")).unwrap());
    scratch.write("in", lines("size,colour,shift / ,red,0 / 1,blue,0"));
    let mut options = ReadOptions::default();
    options.missing = Missing::Drop;
    let predictions = model.predict_file(scratch.path("in"), &options).unwrap();
    // The fixture fills in a size of 4, and scores 2 size + 3 red - blue + 0.5.
    assert_eq!([predictions.scores(0), predictions.scores(1)], [[11.5], [1.5]]);
}

#[test]
fn what_was_made_up_for_rows_in_memory_is_in_the_notes() {
    let model = Model::load(fixture("model-v1.json")).unwrap();
    let notes = model.predict(&[[f64::NAN, 7.0, 0.0]]).unwrap().notes().join("\n");
    assert!(notes.contains("filled 1 missing value") && notes.contains("unseen"), "{notes}");
}

#[tokio::test]
async fn asynchronous_code_can_open_train_and_predict() {
    let imported = Dataset::open(fixture("imported-v1"), &ReadOptions::default()).unwrap();
    assert_eq!(imported.row_count(), 8);
    let data = Dataset::from_rows(&[[0.0], [1.0]], &[3.0, 7.0], &ReadOptions::default()).unwrap();
    let model = osn::train(data, &osn::TrainOptions::default()).unwrap().model;
    assert_eq!(model.predict(&[[1.0]]).unwrap().class(0), Some(&Label::Number(7.0)));
}

#[test]
fn the_library_exports_what_the_command_does() {
    let (scratch, model) = (Scratch::new(), Model::load(fixture("model-v1.json")).unwrap());
    model.save(scratch.path("model.json")).unwrap();
    let mut exports = std::collections::BTreeSet::new();
    for (format, arguments) in [
        (ExportFormat::Csv, "csv"),
        (ExportFormat::Onnx, "onnx"),
        (ExportFormat::OnnxDouble, "onnx --input-type double"),
    ] {
        model.export(format, scratch.path("library")).unwrap();
        scratch.osn(&format!("export model.json --format {arguments} -o command")).exits(0);
        let [library, command] =
            ["library", "command"].map(|name| std::fs::read(scratch.path(name)).unwrap());
        assert_eq!(library, command);
        assert!(exports.insert(library));
    }
}

#[test]
fn the_library_trains_on_an_imported_set() {
    let data = Dataset::open(fixture("imported-v1"), &ReadOptions::default()).unwrap();
    let mut options = osn::TrainOptions::default();
    options.l2 = Some(osn::L2::Strength(0.0));
    // The odds are 1:3 where x is 0, and 3:1 where it is 1.
    let slope = osn::train(data, &options).unwrap().model.coefficients()[0][0];
    assert!((slope - 9_f64.ln()).abs() < 1e-3, "{slope}");
}
