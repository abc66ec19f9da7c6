//! No parser panics, however its input is damaged.

use osn::data::{Dataset, ReadOptions};
use osn::model::Model;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::formats::gzip;
use super::refusals::npy;
use super::{fixture, lines};
use crate::support::Scratch;

/// Calls `read` on seeded mutations of `original`, which it must accept as it is.
fn check(original: &[u8], read: impl Fn(&std::path::Path) -> Result<(), osn::Error>) {
    let scratch = Scratch::new();
    let attempt = |bytes: &[u8]| read(&scratch.write("in", bytes).path("in"));
    attempt(original).unwrap();
    let byte = prop_oneof![any::<u8>(), select(&b"\n\r\t ,;:\"#.-e09\0"[..])];
    let edit = (
        any::<Index>(),
        prop_oneof![8 => 0..2_usize, 1 => 0..400_usize],
        prop::collection::vec(byte, 0..3),
    );
    let config = Config {
        cases: 600,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let outcome = TestRunner::new(config).run(
        &(prop::collection::vec(edit, 1..5), any::<bool>()),
        |(edits, keeps_length)| {
            let mut bytes = original.to_vec();
            for (at, removed, inserted) in edits {
                let at = at.index(bytes.len() + 1);
                let end = bytes.len().min(at + if keeps_length { inserted.len() } else { removed });
                bytes.splice(at..end, inserted);
            }
            let result = attempt(&bytes);
            prop_assert!(
                matches!(result, Ok(()) | Err(osn::Error::Input { .. } | osn::Error::Usage(_))),
                "{result:?}"
            );
            Ok(())
        },
    );
    outcome.unwrap();
}

fn check_data(original: impl AsRef<[u8]>, target: Option<&str>) {
    let mut options = ReadOptions::default();
    (options.threads, options.target) = (Some(1), target.map(String::from));
    check(original.as_ref(), |path| Dataset::open(path, &options).map(drop));
}

#[test]
fn damaged_text_never_panics() {
    check_data(lines("1 qid:3 1:0.5 7:-2e3 # note / -1 0:1 / 1 / -1 2:3 4:5"), None);
    check_data(lines("Title / id,\"a b\",c,y / 1,0.5,\"x\ny\",no / 2,,é,yes / 3,$4,NA,no"), None);
    check_data(lines("1,5;2;0 / 1.200,5;-3;1"), None);
    check_data(lines("# a  y / 1  0 / 2\t1"), None);
    check_data(
        "\u{feff}a\ty\r\n1\t0\r\n2\t1"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
        None,
    );
}

#[test]
fn damaged_binary_files_never_panic() {
    check_data(
        npy("<f4", "3, 2", &[1_f32, 0.0, 2.0, 1.0, 3.0, 1.0].map(f32::to_le_bytes).concat()),
        Some("2"),
    );
    check_data(gzip(lines("a,y / 1,0 / 2,1").as_bytes()), None);
    for name in ["table.parquet", "vectors.parquet", "vectors.arrow", "vectors.arrows"] {
        check_data(std::fs::read(fixture(name)).unwrap(), None);
    }
    let model = Model::load(fixture("model-v2-wide.json")).unwrap();
    let mut options = ReadOptions::default();
    options.threads = Some(1);
    let matrix = std::fs::read(fixture("matrix.npz")).unwrap();
    check(&matrix, |path| model.predict_file(path, &options).map(drop));
}

#[test]
fn a_damaged_model_never_panics() {
    let original = std::fs::read(fixture("model-v1.json")).unwrap();
    check(&original, |path| Model::load(path)?.predict(&[[1.0, 2.0, 3.0]]).map(drop));
}
