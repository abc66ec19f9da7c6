//! Hashed features: millions of columns, of which few are in use.

use serde_json::json;

use super::{number, numbers};
use crate::support::{Scratch, assert_close};

const INDEX_LIMIT: usize = 1 << 26;

/// Rows of five among 300 features, with `index` naming each feature. It must ascend.
fn rows(index: impl Fn(usize) -> usize) -> String {
    let mut random = fastrand::Rng::with_seed(1);
    let row = |_| {
        let features = (0..5).map(|fifth| 60 * fifth + random.usize(..60)).collect::<Vec<_>>();
        let label = if features[0] + random.usize(..40) > 50 { "1" } else { "-1" };
        let entries = features.iter().map(|&at| format!(" {}:{}", index(at), 1 + at % 3));
        format!("{label}{}\n", entries.collect::<String>())
    };
    (0..2000).map(row).collect()
}

#[test]
fn two_rows_train_at_any_index_up_to_the_limit() {
    let scratch = Scratch::new();
    let (narrow, expected) = scratch.table("t.svm", "1 1:1 3:1 / -1 2:1").fit("t.svm");
    for index in [1 << 22, INDEX_LIMIT] {
        let (summary, model) =
            scratch.table("t.svm", &format!("1 1:1 {index}:1 / -1 2:1")).fit("t.svm --memory 40M");
        assert_close(&summary["objective"], number(&narrow["objective"]), 1e-12);
        assert_eq!(summary["features"], index);
        assert_eq!(model["features"], json!(["1", "2", index.to_string()]));
        assert_close(&model["coefficients"][0][2], number(&expected["coefficients"][0][2]), 1e-9);
    }
    scratch.table("t.svm", &format!("1 1:1 {}:1 / -1 2:1", INDEX_LIMIT + 1));
    scratch.osn("train t.svm").exits(2).says("67108864");
}

#[test]
fn hashed_rows_give_the_model_of_their_columns_in_use_at_every_step() {
    let scratch = Scratch::new();
    scratch.write("narrow.svm", rows(|feature| feature + 1));
    let (_, narrow) = scratch.fit("narrow.svm --shards 4");
    let predicted = scratch.osn("predict model.json narrow.svm").exits(0).stdout;
    for width in [1 << 23, INDEX_LIMIT] {
        let index = |feature: usize| width - (299 - feature) * (width / 300);
        scratch.write("wide.svm", rows(index));
        scratch.osn(&format!("import wide.svm --shards 4 --store set-{width}")).exits(0);
        let saved = format!("--shards 4 --checkpoint saved-{width}");
        scratch.osn(&format!("train wide.svm {saved} --max-iter 1")).exits(3).says("300 in use");
        let (_, wide) = scratch.fit(&format!("set-{width} {saved}"));
        assert_eq!(numbers(&wide["coefficients"][0]), numbers(&narrow["coefficients"][0]));
        assert_eq!(wide["features"][7], index(7).to_string());
        assert_eq!(scratch.osn("predict model.json wide.svm").exits(0).stdout, predicted);
        scratch.osn("export model.json --format csv -o model.csv").exits(0);
        assert_eq!(scratch.read("model.csv").lines().count(), 302);
        for file in ["model.json".into(), format!("saved-{width}/checkpoint.json")] {
            assert!(scratch.read(&file).len() < 100_000, "{file}");
        }
    }
}

#[test]
fn a_model_that_lists_every_feature_has_zeros_for_those_that_no_row_has() {
    let scratch = Scratch::new();
    let (_, narrow) = scratch.write("t.svm", rows(|feature| feature + 1)).fit("t.svm --l1 0.002");
    scratch.write("t.svm", rows(|feature| 500 * feature + 1));
    for memory in ["1G", "20K"] {
        let (_, wide) = scratch.fit(&format!("t.svm --l1 0.002 --memory {memory}"));
        let mut expected = vec![0.0; 500 * 299 + 1];
        let coefficients = numbers(&narrow["coefficients"][0]);
        expected.iter_mut().step_by(500).zip(coefficients).for_each(|(to, from)| *to = from);
        assert!(numbers(&wide["coefficients"][0]) == expected);
    }
}

#[test]
fn an_imported_shard_too_large_for_the_workers_is_refused_with_a_remedy_that_works() {
    let scratch = Scratch::new();
    scratch.osn("generate cube --rows 30000 --features 20 -o x.npy --labels y.npy").exits(0);
    scratch.osn("import x.npy --labels y.npy --shards 1 --store set").exits(0);
    let train = "train set --backend simulated --simulate memory=4194304";
    scratch.osn(train).exits(2).says("a shard of 2.52 MiB").says("--shard-size 512K");
    scratch.osn("import x.npy --labels y.npy --shard-size 512K --store set --replace").exits(0);
    scratch.osn(train).exits(0);
}
