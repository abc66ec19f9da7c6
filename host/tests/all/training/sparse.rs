//! Fits under an l1 penalty, against their optimality conditions and published optima.

use std::fmt::Write;
use std::io::Read;

use fastrand::Rng;
use serde_json::Value;

use super::{number, numbers};
use crate::support::{Scratch, assert_close, repository};

const LOSSES: [&str; 5] = ["squared", "logistic", "squared-hinge", "poisson", "softmax"];
const CLASSES: usize = 4;

struct Problem {
    loss: &'static str,
    rows: Vec<Vec<f64>>,
    targets: Vec<f64>,
    weights: Vec<f64>,
}

impl Problem {
    /// Each cell is present with the chance `density`, and holds noise plus its row's common factor
    /// times `common`. The first columns decide the target.
    fn new(loss: &'static str, [count, width]: [usize; 2], density: f64, common: f64) -> Self {
        let mut random = Rng::with_seed(count as u64);
        let mut problem = Self { loss, rows: vec![], targets: vec![], weights: vec![1.0; count] };
        for index in 0..count {
            let factor = common * (random.f64() - 0.5);
            let mut cell = |_| f64::from(random.f64() < density) * (factor + random.f64() - 0.5);
            let row: Vec<f64> = (0..width).map(&mut cell).collect();
            let score = 3.0 * (row[0] - row[1] + row[2] - row[3]) + random.f64() - 0.5;
            let classes = if loss == "softmax" { CLASSES } else { 2 };
            problem.targets.push(match loss {
                "squared" => 10.0 + score,
                "poisson" => score.min(3.0).exp().floor(),
                _ if index < classes => index as f64,
                _ => (score + classes as f64 / 2.0).floor().clamp(0.0, classes as f64 - 1.0),
            });
            problem.rows.push(row);
        }
        problem
    }

    /// Writes it, and gives the arguments that read it.
    fn write(&self, scratch: &Scratch) -> String {
        let is_sparse = self.rows.iter().flatten().any(|&x| x == 0.0);
        let header: String = (0..self.rows[0].len()).map(|j| format!(",x{j}")).collect();
        let mut text = if is_sparse { String::new() } else { format!("y,weight{header}\n") };
        for ((row, target), weight) in self.rows.iter().zip(&self.targets).zip(&self.weights) {
            if is_sparse {
                let cells = (1..).zip(row).filter(|&(j, &x)| x != 0.0 || j == row.len());
                let cells: String = cells.map(|(j, x)| format!(" {j}:{x}")).collect();
                writeln!(text, "{target}{cells}").unwrap();
            } else {
                let cells: String = row.iter().map(|x| format!(",{x}")).collect();
                writeln!(text, "{target},{weight}{cells}").unwrap();
            }
        }
        let (name, roles) =
            if is_sparse { ("t.svm", "") } else { ("t.csv", "--target y --weights weight") };
        scratch.write(name, text);
        format!("{name} {roles} --loss {}", self.loss)
    }

    /// The derivative of one row's loss in each of its scores.
    fn slopes(&self, scores: &[f64], target: f64) -> Vec<f64> {
        let (z, sign) = (scores[0], 2.0 * target - 1.0);
        match self.loss {
            "squared" => vec![z - target],
            "logistic" => vec![-sign / (1.0 + (sign * z).exp())],
            "squared-hinge" => vec![-2.0 * sign * (1.0 - sign * z).max(0.0)],
            "poisson" => vec![z.exp() - target],
            _ => {
                let chance = |own: f64| scores.iter().map(|z| (z - own).exp()).sum::<f64>().recip();
                let own = |class: usize| f64::from(class as f64 == target);
                scores.iter().enumerate().map(|(class, &z)| chance(z) - own(class)).collect()
            }
        }
    }

    /// Fits it, asserts that the model is optimal, and gives the summary.
    #[track_caller]
    fn fit(&self, [l1, l2]: [f64; 2], options: &str) -> Value {
        let scratch = Scratch::new();
        let arguments = format!("{} --l1 {l1} --l2 {l2} {options}", self.write(&scratch));
        let ran = scratch.osn(&format!("train {arguments} --tol 1e-12 --json -o model.json"));
        let (ran, model) = (ran.exits(0).says("working sets"), scratch.json("model.json"));
        let by_class: Vec<_> =
            model["coefficients"].as_array().unwrap().iter().map(numbers).collect();
        let (intercepts, total) = (numbers(&model["intercepts"]), self.weights.iter().sum::<f64>());
        let mut gradient = vec![vec![0.0; self.rows[0].len() + 1]; intercepts.len()];
        for ((row, &target), weight) in self.rows.iter().zip(&self.targets).zip(&self.weights) {
            let score =
                |(w, b): (&Vec<f64>, &f64)| w.iter().zip(row).fold(*b, |z, (w, x)| z + w * x);
            let scores: Vec<f64> = by_class.iter().zip(&intercepts).map(score).collect();
            for (sums, slope) in gradient.iter_mut().zip(self.slopes(&scores, target)) {
                let cells = sums.iter_mut().zip(row.iter().chain([&1.0]));
                cells.for_each(|(sum, x)| *sum += weight / total * slope * x);
            }
        }
        // A gap of 1e-12 leaves the slopes this far out at most.
        let allowed = 3e-6 * number(&ran.summary()["objective"]).sqrt();
        for (weights, slopes) in by_class.iter().zip(gradient) {
            let is_pinned = options.contains("--no-intercept");
            assert!(is_pinned || slopes[weights.len()].abs() < allowed, "{arguments}");
            for (&w, slope) in weights.iter().zip(slopes) {
                let smooth = slope + l2 * w;
                let excess =
                    if w == 0.0 { smooth.abs() - l1 } else { (smooth + l1.copysign(w)).abs() };
                assert!(excess < allowed, "{arguments}: {w} has the slope {slope}");
            }
        }
        ran.summary()
    }
}

#[test]
fn every_loss_reaches_its_optimum_on_dense_and_on_sparse_columns() {
    for loss in LOSSES {
        let mut dense = Problem::new(loss, [60, 400], 1.0, 1.0);
        dense.weights = (0..60).map(|row| f64::from((row + 1) % 7)).collect();
        let sparse = Problem::new(loss, [300, 1500], 0.03, 0.0);
        for (problem, l1) in [(dense, 3e-3), (sparse, 5e-4)] {
            let lasso = problem.fit([l1, 0.0], "--shards 3");
            assert!(
                number(&lasso["nonzeros"]) > 10.0 && number(&lasso["rounds"]) < 20.0,
                "{lasso}"
            );
            problem.fit([l1, 0.01], "--no-intercept");
        }
    }
}

#[test]
fn every_scheme_and_backend_reaches_the_same_optimum() {
    for loss in ["logistic", "softmax"] {
        let problem = Problem::new(loss, [80, 200], 1.0, 0.0);
        let optimum = number(&problem.fit([0.02, 0.0], "")["objective"]);
        for options in [
            "--scheme paper --shards 4",
            "--method newton",
            "--backend simulated --simulate heavy-tail,lost=0.05 --shards 4",
            // The columns then stay with the workers.
            "--sketch-size 2000 --shards 2",
        ] {
            assert_close(&problem.fit([0.02, 0.0], options)["objective"], optimum, 1e-11);
        }
    }
}

#[test]
fn columns_too_long_for_the_host_stay_with_the_workers() {
    let scratch = Scratch::new();
    scratch
        .osn("generate cube --rows 20000 --features 300 --seed 2 -o x.npy --labels y.npy")
        .exits(0);
    let rounds = ["", "--memory 16M"].map(|memory| {
        let summary = scratch.fit(&format!("x.npy --labels y.npy --l1 0.004 {memory}")).0;
        (number(&summary["rounds"]), number(&summary["objective"]))
    });
    let [(on_host, optimum), (on_workers, objective)] = rounds;
    assert!(on_host < on_workers && on_workers <= 25.0, "{rounds:?}");
    assert_close(&objective.into(), optimum, 1e-8);
}

#[test]
fn a_weak_penalty_on_columns_with_a_common_factor_takes_few_passes() {
    for (count, l1) in [(12, 1e-5), (400, 4e-5)] {
        let summary = Problem::new("softmax", [count, 150], 1.0, 10.0).fit([l1, 0.0], "");
        assert!(number(&summary["rounds"]) <= 10.0, "{summary}");
    }
}

#[test]
fn a_penalty_that_zeroes_everything_needs_no_iteration() {
    let summary = Problem::new("logistic", [40, 200], 1.0, 0.0).fit([10.0, 0.0], "");
    assert_eq!((&summary["nonzeros"], &summary["iterations"]), (&0.into(), &0.into()));
}

/// A row that the model gets right by a wide margin costs nothing, so it changes no optimum but for
/// its share of the weight.
#[test]
fn a_huge_cell_on_the_right_side_hides_nothing() {
    for loss in ["logistic", "squared-hinge"] {
        let (mut problem, scratch) = (Problem::new(loss, [50, 120], 1.0, 0.0), Scratch::new());
        let without = number(&problem.fit([0.02, 0.0], "")["objective"]);
        problem.rows.push(problem.rows[0].clone());
        problem.targets.push(1.0);
        problem.weights.push(1.0);
        for sentinel in [1e6, 1e10, 1e15] {
            problem.rows[50][0] = sentinel;
            let arguments = format!("{} --l1 {}", problem.write(&scratch), 0.02 * 50.0 / 51.0);
            assert_close(&scratch.fit(&arguments).0["objective"], without * 50.0 / 51.0, 1e-8);
        }
    }
}

/// The rows that hold the code cost nothing at the optimum, and must not cost the others' digits.
#[test]
fn a_code_for_missing_values_in_most_rows_hides_nothing() {
    let (mut problem, scratch) = (Problem::new("logistic", [30, 120], 1.0, 0.0), Scratch::new());
    let without = number(&problem.fit([0.02, 0.0], "")["objective"]);
    let coded = [&[1e13], &problem.rows[0][1..]].concat();
    problem.rows.resize(90, coded);
    problem.targets.resize(90, 1.0);
    problem.weights.resize(90, 1.0);
    let arguments = format!("{} --l1 {}", problem.write(&scratch), 0.02 / 3.0);
    assert_close(&scratch.fit(&arguments).0["objective"], without / 3.0, 1e-8);
}

#[test]
fn with_offsets_the_intercept_is_fitted_even_if_no_column_is() {
    let scratch = Scratch::new();
    scratch.table("t.csv", "a,b,c,e,y / 1,0,2,1,2 / 0,1,1,2,7 / 1,1,0,0,3");
    let (_, model) = scratch.fit("t.csv --loss squared --offset e --l1 100");
    assert_close(&model["intercepts"][0], 3.0, 1e-9);
}

#[test]
fn a_resumed_fit_equals_the_unbroken_one() {
    let scratch = Scratch::new();
    let run = Problem::new("logistic", [300, 1500], 0.03, 0.0).write(&scratch) + " --l1 3e-4";
    let (summary, unbroken) = scratch.fit(&run);
    let iterations = number(&summary["iterations"]) as u64;
    assert!(iterations > 1);
    for limit in 1..iterations {
        scratch.osn(&format!("train {run} --checkpoint saved --max-iter {limit}")).exits(3);
    }
    let (resumed_summary, resumed) = scratch.fit(&format!("{run} --checkpoint saved"));
    assert_eq!(resumed, unbroken);
    assert!(number(&resumed_summary["rounds"]) < number(&summary["rounds"]));
    let tighter = scratch.fit(&format!("{run} --checkpoint saved --tol 1e-13")).0;
    assert!(number(&tighter["gap"]) <= 1e-13);
}

/// Proximal Newton on all the columns wrote it, and went on to the objective below.
#[test]
fn a_checkpoint_from_before_working_sets_resumes() {
    let (scratch, fixture) =
        (Scratch::new(), repository().join("host/tests/fixtures/checkpoint-v1-l1"));
    for name in ["rows.svm", "checkpoint.json"] {
        std::fs::copy(fixture.join(name), scratch.path(name)).unwrap();
    }
    let saved = number(&scratch.json("checkpoint.json")["point"]["objective"]);
    let train = "train rows.svm --l1 0.02 --checkpoint . --json";
    let held = scratch.osn(&format!("{train} --max-iter 2")).exits(3).says("working sets");
    assert_close(&held.says("after iteration 2").summary()["objective"], saved, 1e-12);
    assert_close(&scratch.osn(train).exits(0).summary()["objective"], 0.13166418454951578, 1e-8);
}

/// scikit-learn's default tf-idf of the counts, with the groups split in two.
fn news_under_tf_idf(scratch: &Scratch) -> String {
    let file = std::fs::File::open(scratch.path("data/multiclass/news20.bz2")).unwrap();
    let mut text = String::new();
    bzip2::read::MultiBzDecoder::new(file).read_to_string(&mut text).unwrap();
    let parse = |line: &str| {
        let mut words = line.split_whitespace();
        let group: u32 = words.next().unwrap().parse().unwrap();
        let cells = words.map(|word| word.split_once(':').unwrap());
        (group, cells.map(|(j, count)| (j.parse().unwrap(), count.parse().unwrap())).collect())
    };
    let documents: Vec<(u32, Vec<(usize, f64)>)> = text.lines().map(parse).collect();
    let mut frequencies = vec![1.0; 1 << 16];
    documents.iter().flat_map(|(_, cells)| cells).for_each(|&(j, _)| frequencies[j] += 1.0);
    let rarity = |j: usize| 1.0 + ((documents.len() + 1) as f64 / frequencies[j]).ln();
    let line = |(group, cells): &(u32, Vec<(usize, f64)>)| {
        let norm = cells.iter().map(|&(j, count)| (count * rarity(j)).powi(2)).sum::<f64>().sqrt();
        let cells = cells.iter().map(|&(j, count)| format!(" {j}:{}", count * rarity(j) / norm));
        format!("{}{}\n", u8::from(group % 3 == 0), cells.collect::<String>())
    };
    documents.iter().map(line).collect()
}

#[test]
fn logistic_regression_on_text_reaches_liblinears_optimum_in_few_rounds() {
    let Some(scratch) = Scratch::with_data() else { return };
    scratch.write("news.svm", news_under_tf_idf(&scratch));
    for (options, optimum) in
        [("--l1 1e-5", 0.20831514974), ("--l1 2e-5 --backend simulated", 0.2866164125)]
    {
        let summary = scratch.fit(&format!("news.svm --no-intercept {options}")).0;
        assert_close(&summary["objective"], optimum, 1e-8);
        assert!(number(&summary["rounds"]) <= 25.0, "{summary}");
    }
}

#[test]
fn the_lasso_on_leukemia_has_the_references_objective_and_38_nonzeros() {
    let Some(scratch) = Scratch::with_data() else { return };
    let summary = scratch.fit("data/wide/leukemia_golub.csv --target y --loss squared --l1 100").0;
    assert_close(&summary["objective"], 0.0602311023182, 1e-8);
    assert_eq!(summary["nonzeros"], 38);
}

#[test]
fn a_table_with_many_levels_gives_the_model_of_its_one_hot_columns() {
    let (scratch, mut random) = (Scratch::new(), Rng::with_seed(5));
    let (mut table, mut one_hot) = (String::from("a,b,x,y\n"), String::new());
    for _ in 0..3000 {
        let (a, b, x) = (random.usize(..600), random.usize(..5), random.f64());
        let y = (a % 3 + b) as f64 * x + random.f64();
        writeln!(table, "a{a},b{b},{x},{y}").unwrap();
        writeln!(one_hot, "{y} 1:{x} {}:1 {}:1", 2 + b, 7 + a).unwrap();
    }
    scratch.write("t.csv", table).write("t.svm", one_hot);
    let options = "--loss poisson --l1 2e-4";
    let ran = scratch.osn(&format!("train t.csv {options} --json")).exits(0).says("working sets");
    let optimum =
        number(&scratch.fit(&format!("t.svm {options} --sketch-size 6000")).0["objective"]);
    assert_close(&ran.summary()["objective"], optimum, 1e-8);
}

#[test]
fn the_dual_barrier_says_what_it_cannot_do() {
    let scratch = Scratch::with_cube(30, 3);
    for (options, reason) in [
        ("--loss squared", "give --l1"),
        ("--loss squared --l1 0.1 --l2 0.1", "no l2 penalty"),
        ("--l1 0.1", "give --loss squared"),
        ("--loss squared --l1 0.1 --checkpoint saved", "no checkpoints"),
        ("--loss squared --l1 0.1 --scheme paper", "its own tasks"),
    ] {
        scratch
            .osn(&format!("train cube.csv --method dual-barrier {options}"))
            .exits(2)
            .says(reason);
    }
}
