//! A dense tall linear program: the regression that minimises the largest error.
//!
//! ```text
//! minimise t  subject to  a_i.w + t >= y_i  and  a_i.w - t <= y_i
//! ```

use std::io::{self, Write};
use std::path::Path;

use osn_base::files::write_file;
use osn_base::{Error, Result};

/// Features are whole millionths, so that the file states them exactly and briefly.
const MILLION: i32 = 1_000_000;

/// Writes the MPS file of a regression on `features` weights, with `rows` constraints: two for each
/// sample. Features, true weights and noise are uniform on [-1, 1].
pub fn write_chebyshev(path: &Path, rows: usize, features: usize, seed: u64) -> Result<()> {
    if rows < 2 {
        return Err(Error::Usage(
            "a Chebyshev regression has two constraints for each sample; give --rows 2 or more"
                .into(),
        ));
    }
    let mut targets = Vec::new();
    targets
        .try_reserve_exact(rows.div_ceil(2))
        .map_err(|_| Error::TooLarge(format!("{rows} rows do not fit in memory; give fewer")))?;
    let mut random = fastrand::Rng::with_seed(seed);
    let mut draw = move || random.i32(-MILLION..=MILLION);
    targets.extend((0..rows.div_ceil(2)).map(|_| real(draw())));
    write_file(path, |file| {
        writeln!(file, "NAME chebyshev\nROWS\n N error")?;
        (0..rows).try_for_each(|row| writeln!(file, " {} r{}", ["G", "L"][row % 2], row + 1))?;
        writeln!(file, "COLUMNS")?;
        for feature in 1..=features {
            let (name, weight) = (format!("w{feature}"), real(draw()));
            let column = targets.iter_mut().map(|target| {
                let value = real(draw());
                *target += weight * value;
                [value; 2]
            });
            write_column(file, &name, rows, column)?;
        }
        writeln!(file, " t error 1")?;
        write_column(file, "t", rows, targets.iter().map(|_| [1.0, -1.0]))?;
        writeln!(file, "RHS")?;
        write_column(file, "y", rows, targets.iter().map(|&target| [target; 2]))?;
        writeln!(file, "BOUNDS")?;
        (1..=features).try_for_each(|feature| writeln!(file, " FR free w{feature}"))?;
        writeln!(file, "ENDATA")
    })
}

fn real(millionths: i32) -> f64 {
    f64::from(millionths) / f64::from(MILLION)
}

/// One line for each sample, with its entries in its two rows. An odd last sample has one.
fn write_column(
    file: &mut impl Write,
    name: &str,
    rows: usize,
    samples: impl Iterator<Item = [f64; 2]>,
) -> io::Result<()> {
    samples.zip((1..).step_by(2)).try_for_each(|([above, below], row)| match row < rows {
        true => writeln!(file, " {name} r{row} {above} r{} {below}", row + 1),
        false => writeln!(file, " {name} r{row} {above}"),
    })
}
