//! Synthetic classification data for benchmarks.
//!
//! `cube` is the set of Gupta et al., "OverSketched Newton": x uniform on [-1, 1]^d, w and b
//! standard normal, and P(y = 1) = 1 / (1 + exp(x.w + b)). `correlated` multiplies those rows by
//! Q diag(1/k) Q^T for a random rotation Q, so that their Gram matrix has condition number d^2.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatMut, MatRef, Par};
use fastrand::Rng;
use osn_base::files::PendingFile;
use osn_base::{Error, Result};

use super::limits;
use super::parallel::Workers;

/// Values in a block of rows: enough for an efficient product, and few enough to stream.
const BLOCK_VALUES: usize = 1 << 20;

/// The mixing matrix of `correlated` is d x d, and takes d^3 steps to make.
const MOST_CORRELATED_FEATURES: usize = 20_000;

/// The standard deviation of x.w in `correlated`.
const SCORE_DEVIATION: f64 = 4.0;

pub struct Recipe {
    pub is_correlated: bool,
    pub rows: usize,
    pub features: usize,
    /// With more than two, each has a weight vector and labels follow their softmax.
    pub classes: usize,
    pub seed: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Npy,
    Csv,
    Libsvm,
}

/// Writes the rows to `path` in the format that its extension names. An NPY matrix has its
/// targets in `labels`.
pub fn write(recipe: &Recipe, path: &Path, labels: Option<&Path>) -> Result<()> {
    let format = choose_format(path, labels)?;
    let most = if recipe.is_correlated { MOST_CORRELATED_FEATURES } else { limits::COLUMNS - 1 };
    if recipe.features > most
        || !(2..=limits::CLASSES).contains(&recipe.classes)
        || recipe.features * recipe.classes > limits::FEATURES
    {
        return Err(Error::Usage(format!(
            "this kind takes up to {most} features and 2 to {} classes, with a product of at most {}",
            limits::CLASSES,
            limits::FEATURES
        )));
    }
    let mut file = PendingFile::create(path)?;
    let mut labels =
        labels.map(|path| PendingFile::create(path).map(|file| (path, file))).transpose()?;
    let mut append = |rows: &[u8], targets: &[u8]| {
        file.write_all(rows).map_err(|source| Error::write(path, source))?;
        labels.iter_mut().try_for_each(|(path, file)| {
            file.write_all(targets).map_err(|source| Error::write(*path, source))
        })
    };
    let Recipe { rows, features, .. } = *recipe;
    let heading = match format {
        Format::Npy => npy_header("<f4", &format!("{rows}, {features}")),
        Format::Csv => (1..=features)
            .map(|feature| format!("x{feature},"))
            .chain(["y\n".into()])
            .collect::<String>()
            .into_bytes(),
        Format::Libsvm => Vec::new(),
    };
    append(&heading, &npy_header("<i4", &format!("{rows},")))?;

    let (truth, block_rows) = (Truth::draw(recipe), (BLOCK_VALUES / features).max(1));
    let blocks = (0..rows).step_by(block_rows).map(|start| Ok(start..rows.min(start + block_rows)));
    let render = |rows| {
        let (values, classes) = truth.sample(rows);
        let bytes =
            render(format, &values, &classes).map_err(|source| Error::write(path, source))?;
        Ok((bytes, classes.iter().flat_map(|class| class.to_le_bytes()).collect::<Vec<u8>>()))
    };
    Workers::start(None)?.in_order(blocks, render, |(rows, targets)| append(&rows, &targets))?;
    file.commit()?;
    labels.map_or(Ok(()), |(_, file)| file.commit())
}

fn choose_format(path: &Path, labels: Option<&Path>) -> Result<Format> {
    let extension =
        |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let problem = match (extension(path).as_str(), labels) {
        ("npy", Some(labels)) if extension(labels) == "npy" => return Ok(Format::Npy),
        ("csv", None) => return Ok(Format::Csv),
        ("svm" | "libsvm" | "svmlight", None) => return Ok(Format::Libsvm),
        ("npy", _) => "an NPY matrix keeps its targets in a second file; pass --labels FILE.npy",
        ("csv" | "svm" | "libsvm" | "svmlight", _) => {
            "this format holds the targets itself; remove --labels"
        }
        _ => "the extension names the format; end it with .npy, .csv, .svm or .libsvm",
    };
    Err(Error::Usage(format!("{}: {problem}", path.display())))
}

fn npy_header(element: &str, shape: &str) -> Vec<u8> {
    const PREFIX_BYTES: usize = 10;
    let text = format!("{{'descr': '{element}', 'fortran_order': False, 'shape': ({shape}), }}");
    let length = (PREFIX_BYTES + text.len() + 1).next_multiple_of(64) - PREFIX_BYTES;
    [
        b"\x93NUMPY\x01\x00",
        &(length as u16).to_le_bytes()[..],
        format!("{text:<0$}\n", length - 1).as_bytes(),
    ]
    .concat()
}

/// Text has every digit of the widened f32, so that all formats hold the same numbers.
fn render(format: Format, values: &[f32], classes: &[u32]) -> io::Result<Vec<u8>> {
    if format == Format::Npy {
        return Ok(values
            .iter()
            .map(|value| value.to_le_bytes())
            .collect::<Vec<_>>()
            .into_flattened());
    }
    let mut text = Vec::with_capacity(24 * values.len());
    for (row, class) in values.chunks_exact(values.len() / classes.len()).zip(classes) {
        if format == Format::Libsvm {
            write!(text, "{class}")?;
        }
        for (index, &value) in (1_usize..).zip(row) {
            if format == Format::Libsvm {
                text.push(b' ');
                serde_json::to_writer(&mut text, &index)?;
                text.push(b':');
            }
            serde_json::to_writer(&mut text, &f64::from(value))?;
            text.extend((format == Format::Csv).then_some(b','));
        }
        if format == Format::Csv {
            write!(text, "{class}")?;
        }
        text.push(b'\n');
    }
    Ok(text)
}

/// The distribution that rows are drawn from.
struct Truth {
    features: usize,
    mixing: Option<Mat<f32>>,
    /// A weight vector and an intercept: one pair for two classes, else one a class.
    scorers: Vec<(Vec<f64>, f64)>,
    row_seed: u64,
}

impl Truth {
    fn draw(recipe: &Recipe) -> Self {
        let (d, mut rng) = (recipe.features, Rng::with_seed(recipe.seed));
        let row_seed = rng.u64(..);
        let count = if recipe.classes == 2 { 1 } else { recipe.classes };
        let mut scorers: Vec<(Vec<f64>, f64)> = (0..count)
            .map(|_| ((0..d).map(|_| normal(&mut rng)).collect(), normal(&mut rng)))
            .collect();
        let mixing = recipe.is_correlated.then(|| {
            let rotation = Mat::from_fn(d, d, |_, _| normal(&mut rng)).qr().compute_Q();
            // A uniform value on [-1, 1] has variance 1/3.
            let mean_variance =
                (1..=d).map(|k| (k as f64).powi(-2)).sum::<f64>() / (3.0 * d as f64);
            let scaled = Mat::from_fn(d, d, |row, k| {
                rotation[(row, k)] / ((k + 1) as f64 * mean_variance.sqrt())
            });
            let mixing = scaled * rotation.transpose();
            for (weights, _) in &mut scorers {
                let deviation =
                    (&mixing * faer::ColRef::from_slice(weights)).norm_l2() / 3_f64.sqrt();
                weights.iter_mut().for_each(|weight| *weight *= SCORE_DEVIATION / deviation);
            }
            Mat::from_fn(d, d, |row, column| mixing[(row, column)] as f32)
        });
        Self { features: d, mixing, scorers, row_seed }
    }

    /// The values of `rows` in row order, and their classes. Each row has a generator of its own,
    /// so a longer file starts with a shorter one.
    fn sample(&self, rows: Range<usize>) -> (Vec<f32>, Vec<u32>) {
        let (n, d) = (rows.len(), self.features);
        let mut values = vec![0.0; n * d];
        let draw = |(row, values): (usize, &mut [f32])| {
            let mut rng = Rng::with_seed(self.row_seed ^ row as u64).fork();
            values.fill_with(|| (rng.i32(..) >> 8) as f32 / (1 << 23) as f32);
            rng.f64()
        };
        let chances: Vec<f64> = rows.zip(values.chunks_exact_mut(d)).map(draw).collect();
        if let Some(mixing) = &self.mixing {
            // Rows in row order are the columns of a column-major matrix, and `mixing` is symmetric.
            let mut mixed = vec![0.0; n * d];
            let (into, cube) = (
                MatMut::from_column_major_slice_mut(&mut mixed, d, n),
                MatRef::from_column_major_slice(&values, d, n),
            );
            matmul(into, Accum::Replace, mixing, cube, 1.0, Par::Seq);
            values = mixed;
        }
        let classes = values
            .chunks_exact(d)
            .zip(chances)
            .map(|(row, chance)| self.class(row, chance))
            .collect();
        (values, classes)
    }

    fn class(&self, row: &[f32], chance: f64) -> u32 {
        let scores: Vec<f64> =
            self.scorers.iter().map(|(weights, intercept)| dot(row, weights) + intercept).collect();
        if let [score] = scores[..] {
            return u32::from(chance < 1.0 / (1.0 + score.exp()));
        }
        let largest = scores.iter().copied().fold(f64::MIN, f64::max);
        let odds = || scores.iter().map(|score| (score - largest).exp());
        let mut left = chance * odds().sum::<f64>();
        let class = odds().position(|odds| {
            left -= odds;
            left < 0.0
        });
        class.unwrap_or(scores.len() - 1) as u32
    }
}

/// Eight running sums, which the compiler can keep in vectors.
fn dot(row: &[f32], weights: &[f64]) -> f64 {
    let ((row, row_rest), (weights, weights_rest)) =
        (row.as_chunks::<8>(), weights.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (values, weights) in row.iter().zip(weights) {
        (0..8).for_each(|lane| sums[lane] += f64::from(values[lane]) * weights[lane]);
    }
    row_rest
        .iter()
        .zip(weights_rest)
        .map(|(&value, weight)| f64::from(value) * weight)
        .chain(sums)
        .sum()
}

/// The Box-Muller transform.
fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}
