//! QR a row at a time, by Givens rotations. The kernels reduce their shards with it, and the host
//! merges the results.

/// Below this a square would underflow, and beside any other entry it is nothing.
const NEGLIGIBLE: f64 = 1e-150;

/// Changes the square upper `triangle` R so that R^T R grows by `row` `row`^T. It uses `row` up.
pub fn absorb_row(triangle: &mut [f64], row: &mut [f64]) {
    let size = row.len();
    for j in 0..size {
        if row[j].abs() < NEGLIGIBLE {
            continue;
        }
        let (upper, lower) = (&mut triangle[j * size..][j..size], &mut row[j..]);
        let length = (upper[0] * upper[0] + lower[0] * lower[0]).sqrt();
        let (cosine, sine) = (upper[0] / length, lower[0] / length);
        for (upper, lower) in upper.iter_mut().zip(lower) {
            (*upper, *lower) = (cosine * *upper + sine * *lower, cosine * *lower - sine * *upper);
        }
    }
}
