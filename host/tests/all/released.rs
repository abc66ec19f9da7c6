//! The public interface of release 0.1.0, item by item. What would break a program written against
//! that release fails to compile here. Add to this file at each release, and never change a line.

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, FromArgMatches, ValueEnum};
use osn::data::{Dataset, Decimal, Label, Missing, ReadOptions, TextOptions};
use osn::model::{ExportFormat, Model, Predictions};
use osn::{
    BackendKind, Compute, Cost, Error, Fit, L2, Loss, Method, Remote, Scheme, Seconds, Status,
    Stragglers, Summary, TaskCounts, TrainOptions,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::support::repository;

/// Each type has the listed traits, and those that every public type but `Error` has.
macro_rules! implements {
    ($($type:ty),+: $($bounds:tt)+) => {
        const _: () = {
            const fn check<T>()
            where
                T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + $($bounds)+,
            {
            }
            $(check::<$type>();)+
        };
    };
}

implements!(Dataset, Fit, Predictions<'static>: Sized);
implements!(Compute, ReadOptions, TrainOptions: Default);
implements!(Model: PartialEq);
implements!(TextOptions: Default + Eq);
implements!(Remote: Default + Args + FromArgMatches);
implements!(L2: Copy + PartialEq);
implements!(Label: Display + Ord + Serialize + DeserializeOwned);
implements!(Summary: Display + PartialEq + Serialize + DeserializeOwned);
implements!(Cost, Seconds, TaskCounts: Copy + Default + PartialEq + Serialize + DeserializeOwned);
implements!(TaskCounts: Eq);
implements!(Status: Copy + Eq + Display + Serialize + DeserializeOwned);
implements!(BackendKind, Decimal, ExportFormat, Loss: Copy + Eq + ValueEnum);
implements!(Method, Missing, Scheme, Stragglers: Copy + Eq + ValueEnum);
implements!(BackendKind, Loss, Method, Scheme, Stragglers: Display + Serialize);
implements!(BackendKind, Decimal, Loss: Serialize + DeserializeOwned);
implements!(BackendKind, Method, Missing, Scheme: Default);

const _: () = {
    const fn is_error<T: std::error::Error + Send + Sync + Unpin + 'static>() {}
    is_error::<Error>();
};

/// The struct has these public fields, with exactly these types.
macro_rules! has_fields {
    ($struct:ty { $($field:ident: $type:ty),+ $(,)? }) => {
        $(const _: fn(&mut $struct) -> *mut $type = |value| &raw mut value.$field;)+
    };
}

has_fields!(ReadOptions {
    loss: Option<Loss>,
    target: Option<String>,
    labels: Option<PathBuf>,
    ignore: Vec<String>,
    categorical: Vec<String>,
    weights: Option<String>,
    offset: Option<String>,
    balance_classes: bool,
    missing: Missing,
    text: TextOptions,
    seed: u64,
    shards: Option<usize>,
    max_shard_bytes: Option<u64>,
    memory_bytes: Option<u64>,
    threads: Option<usize>,
});
has_fields!(TextOptions {
    delimiter: Option<u8>,
    decimal: Option<Decimal>,
    header: Option<bool>,
    encoding: Option<String>,
    skip_lines: Option<usize>,
});
has_fields!(TrainOptions {
    l2: Option<L2>,
    l1: f64,
    intercept: bool,
    tolerance: f64,
    max_iterations: Option<u64>,
    seed: u64,
    method: Method,
    scheme: Scheme,
    stragglers: Option<Stragglers>,
    sketch_size: Option<usize>,
    block_size: Option<usize>,
    spare_blocks: Option<usize>,
    checkpoint: Option<PathBuf>,
    compute: Compute,
});
has_fields!(Compute {
    backend: BackendKind,
    remote: Remote,
    threads: Option<usize>,
    memory_bytes: Option<u64>,
    concurrency: Option<usize>,
    max_dollars: Option<f64>,
    max_time: Option<Duration>,
});
has_fields!(Remote {
    function: Option<String>,
    endpoint: Option<String>,
    store: Option<String>,
    insecure_http: bool,
    prices: Option<String>,
});
has_fields!(Fit { model: Model, summary: Summary });
has_fields!(Summary {
    status: Status,
    objective: Option<f64>,
    gap: Option<f64>,
    iterations: u64,
    rounds: u64,
    rows: u64,
    features: u64,
    nonzeros: Option<u64>,
    seconds: Seconds,
    tasks: TaskCounts,
    cost: Option<Cost>,
});
has_fields!(Seconds { load: f64, solve: f64, total: f64, simulated: Option<f64> });
has_fields!(TaskCounts {
    launched: u64,
    retried: u64,
    abandoned: u64,
    backups: u64,
    throttled: u64
});
has_fields!(Cost {
    billed_gb_seconds: f64,
    requests: u64,
    store_gets: u64,
    store_puts: u64,
    bytes: u64,
    dollars: f64,
});

/// The enum starts with these variants. Their order counts, since `as` gives a variant's place.
macro_rules! has_variants {
    ($enum:ident: $($variant:ident),+) => {
        const _: () = {
            let (places, mut place) = ([$($enum::$variant as usize),+], 0);
            while place < places.len() {
                assert!(places[place] == place);
                place += 1;
            }
        };
    };
}

has_variants!(BackendKind: Local, Lambda, Http, Simulated);
has_variants!(Decimal: Point, Comma);
has_variants!(ExportFormat: Liblinear, Csv, Onnx, OnnxDouble);
has_variants!(Loss: Logistic, Softmax, Squared, SquaredHinge, Poisson);
has_variants!(Method: Osn, Newton, Giant, Gd, Nag, Sgd);
has_variants!(Missing: Mean, Drop, Error);
has_variants!(Scheme: Auto, Fused, Paper);
has_variants!(Status: Converged, IterationLimit, BudgetSpent, Stalled, Infeasible, Unbounded, Interrupted);
has_variants!(Stragglers: Coded, Speculate, Wait, Ignore, GradientCode);

const _: [fn(f64) -> L2; 2] = [L2::Strength, L2::C];
const _: fn(f64) -> Label = Label::Number;
const _: fn(String) -> Label = Label::Text;
const _: [fn(String) -> Error; 4] =
    [Error::Usage, Error::Backend, Error::TooLarge, Error::Numerical];
const _: fn(Status) -> Error = Error::Stopped;
const _: fn(Error) = |error| match error {
    Error::Input { place, problem, .. } => drop::<[String; 2]>([place, problem]),
    Error::Task { task, cause, .. } => drop::<[String; 2]>([task, cause]),
    Error::Write { path, source, .. } => drop::<(PathBuf, std::io::Error)>((path, source)),
    _ => {}
};

type Outcome<T> = Result<T, Error>;

const _: fn(Dataset, &TrainOptions) -> Outcome<Fit> = osn::train;
const _: [fn(&Dataset) -> usize; 2] = [Dataset::row_count, Dataset::feature_count];
const _: fn(&Dataset) -> Loss = Dataset::loss;
const _: fn(&Dataset) -> &[String] = Dataset::notes;
const _: fn(&Model) -> Loss = Model::loss;
const _: fn(&Model) -> &[Label] = Model::classes;
const _: fn(&Model) -> &[Vec<f64>] = Model::coefficients;
const _: fn(&Model) -> &[f64] = Model::intercepts;
const _: fn(&Model) -> Box<dyn Iterator<Item = String> + '_> =
    |model| Box::new(model.feature_names());

/// Signatures with a generic argument or a named lifetime, which a constant cannot spell.
#[expect(dead_code, reason = "compiling it is the test")]
fn generic_signatures<'a, P: AsRef<Path>, Row: AsRef<[f64]>>(_: &'a Model) {
    let _: fn(P, &ReadOptions) -> Outcome<Dataset> = Dataset::open;
    let _: fn(&[Row], &[f64], &ReadOptions) -> Outcome<Dataset> = Dataset::from_rows;
    let _: fn(P) -> Outcome<Model> = Model::load;
    let _: fn(&Model, P) -> Outcome<()> = Model::save;
    let _: fn(&Model, ExportFormat, P) -> Outcome<Vec<String>> = Model::export;
    let _: fn(&'a Model, &[Row]) -> Outcome<Predictions<'a>> = Model::predict;
    let _: fn(&'a Model, P, &ReadOptions) -> Outcome<Predictions<'a>> = Model::predict_file;
    let _: fn(&Predictions<'a>) -> usize = Predictions::len;
    let _: fn(&Predictions<'a>) -> bool = Predictions::is_empty;
    let _: for<'b> fn(&'b Predictions<'a>, usize) -> &'b [f64] = Predictions::scores;
    let _: fn(&Predictions<'a>, usize) -> Option<&'a Label> = Predictions::class;
    let _: fn(&Predictions<'a>, usize) -> Option<f64> = Predictions::quantity;
    let _: fn(&Predictions<'a>, usize) -> Option<Vec<f64>> = Predictions::probabilities;
    let _: for<'b> fn(&'b Predictions<'a>) -> &'b [String] = Predictions::notes;
}

/// `cargo test` runs the example, and the tests of each format open the others. That proves nothing
/// once a file has been edited to suit.
#[test]
fn the_releases_example_and_stored_files_are_unchanged() {
    for (digest, file) in [
        ("8ea10cf0", "examples/logistic.rs"),
        ("667ccf73", "tests/fixtures/checkpoint-v1/checkpoint.json"),
        ("9b63f0e2", "tests/fixtures/imported-v1/osn-dataset.json"),
        ("667a8829", "tests/fixtures/model-v1.json"),
        ("511dec34", "tests/fixtures/programs/solution-v1.json"),
        ("602bac7c", "tests/fixtures/request-v1.bin"),
        ("9870352b", "tests/fixtures/trace-v1.jsonl"),
    ] {
        let bytes = std::fs::read(repository().join("host").join(file)).unwrap();
        assert_eq!(&blake3::hash(&bytes).to_hex()[..8], digest, "{file}");
    }
}

#[test]
fn the_defaults_are_those_of_the_release() {
    let (read, train) = (ReadOptions::default(), TrainOptions::default());
    assert_eq!((read.loss, read.missing, read.seed), (None, Missing::Mean, 0));
    assert_eq!((train.l2, train.l1, train.intercept, train.tolerance), (None, 0.0, true, 1e-8));
    assert_eq!((train.method, train.scheme), (Method::Osn, Scheme::Auto));
    assert_eq!(train.compute.backend, BackendKind::Local);
}

#[test]
fn a_programs_own_parser_reads_the_released_names() {
    fn reads<T: ValueEnum>(names: &str) {
        for name in names.split(' ') {
            assert!(T::from_str(name, false).is_ok(), "{name}");
        }
    }
    reads::<BackendKind>("local lambda http simulated");
    reads::<Decimal>("point comma");
    reads::<ExportFormat>("liblinear csv onnx");
    reads::<Loss>("logistic softmax squared squared-hinge poisson");
    reads::<Method>("osn newton giant gd nag sgd");
    reads::<Missing>("mean drop error");
    reads::<Scheme>("auto fused paper");
    reads::<Stragglers>("coded speculate wait ignore gradient-code");

    let line = "program --function f --endpoint e --store s --insecure-http --prices put=0";
    let command = Remote::augment_args(clap::Command::new("program"));
    let remote = Remote::from_arg_matches(&command.try_get_matches_from(line.split(' ')).unwrap());
    let Remote { function, endpoint, store, prices, insecure_http, .. } = remote.unwrap();
    assert_eq!([function, endpoint, store, prices].map(Option::unwrap), ["f", "e", "s", "put=0"]);
    assert!(insecure_http);
}
