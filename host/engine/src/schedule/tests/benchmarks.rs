//! A measurement that needs a backend of its own. It checks the result, and only prints the time:
//!
//!     cargo test --release --lib benchmarks -- --ignored --nocapture --test-threads 1

use std::time::Instant;

use super::*;

#[test]
#[ignore = "a benchmark"]
fn scheduling_a_round_of_ten_thousand_tasks() {
    let mut scheduler = scripted(|task, attempt, _| match (task % 100, attempt) {
        (0, 0) => (1.0, Some(Fault::Lost("gone".into()))),
        (1 | 2, 0) => (10.0, None),
        _ => (1.0 + task as f64 * 1e-5, None),
    });
    let start = Instant::now();
    assert_eq!(scheduler.all("gradient", tasks(10_000)).unwrap().len(), 10_000);
    println!(
        "\n10,000 tasks, 1% lost and 2% late: {:.3} s of scheduling",
        start.elapsed().as_secs_f64()
    );
}
