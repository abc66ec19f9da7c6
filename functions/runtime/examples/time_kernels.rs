//! Times each kernel under wasmtime on one core, and prints `name seconds` a line.
//! `tests/benchmarks/kernels.py` sets these beside native code. Arguments choose kernels by prefix.

use std::time::Instant;

use osn_kernels::{
    Block, BlockMut, Call, Curvature, Gradients, Loss, PassPlan, Precision, Shape, SketchCall,
    SketchPlan,
};
use osn_runtime::{Compiled, Instance};
use osn_task::Kernels;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const SQUARE: usize = 1024;
const ROWS: usize = 100_000;
const COLUMNS: usize = 1000;
/// The sparse matrix stores one entry in this many.
const SPARSITY: usize = 10;
const CLASSES: usize = 50;
const SHARDS: usize = 16;
const REPEATS: usize = 7;

fn random(shape: Shape) -> Result<Block> {
    let (mut block, mut random) = (BlockMut::zeroed(shape)?, fastrand::Rng::with_seed(1));
    let mut sections = block.sections();
    (0..shape.stored() as usize).for_each(|at| sections.values.set(at, 0.1 * random.f64()));
    sections.targets.fill_with(|| random.bool().into());
    let stored = shape.columns / SPARSITY;
    sections
        .row_starts
        .iter_mut()
        .enumerate()
        .for_each(|(row, start)| *start = (row * stored) as u32);
    for (at, index) in sections.indices.iter_mut().enumerate() {
        *index = (at % stored * SPARSITY + random.usize(..SPARSITY)) as u32;
    }
    Ok(block.freeze()?)
}

/// The embedded component, or the trial build that `OSN_TEST_COMPONENT` names.
fn compiled() -> Result<Compiled> {
    let Some(path) = std::env::var_os("OSN_TEST_COMPONENT") else { return Ok(Compiled::shared()?) };
    let engine = wasmtime::Engine::new(&Compiled::config())?;
    Ok(Compiled::from_component(wasmtime::component::Component::from_file(&engine, path)?))
}

/// The best time of `call` on each of `copies` resident copies of its first operand in turn.
fn time(call: &Call, operands: &[Shape], copies: usize) -> Result<f64> {
    let mut instance = Instance::new(&compiled()?)?;
    let blocks = operands.iter().map(|&shape| random(shape)).collect::<Result<Vec<_>>>()?;
    let handles = std::iter::repeat_n(&blocks[0], copies)
        .chain(&blocks[1..])
        .map(|block| Ok(instance.load(block)?));
    let handles = handles.collect::<Result<Vec<_>>>()?;
    let mut best = f64::INFINITY;
    for _ in 0..REPEATS {
        let start = Instant::now();
        for first in &handles[..copies] {
            let operands: Vec<_> = std::iter::once(first).chain(&handles[copies..]).collect();
            instance.run(call, &operands)?.into_iter().for_each(|result| instance.release(result));
        }
        best = best.min(start.elapsed().as_secs_f64());
    }
    Ok(best)
}

fn main() -> Result<()> {
    let square = |single| Shape { single, ..Shape::dense(SQUARE, SQUARE) };
    let shard = Shape { single: true, targets: true, ..Shape::dense(ROWS / SHARDS, COLUMNS) };
    let sparse = Shape { nonzeros: Some(shard.rows * COLUMNS / SPARSITY), ..shard };
    let narrow = Shape { rows: ROWS, columns: 300, nonzeros: Some(ROWS * 300 / SPARSITY), ..shard };
    let [model, by_column, by_row] =
        [COLUMNS + 1, COLUMNS, shard.rows].map(|rows| Shape::dense(rows, 1));
    let pass_of = |loss, precision| {
        let (gradients, curvature) = (Gradients::AtModel, Curvature::Omitted);
        Call::Pass(PassPlan {
            loss,
            precision,
            steps: Vec::new(),
            gradients,
            curvature,
            release: false,
        })
    };
    let pass = |precision| pass_of(Loss::Logistic, precision);
    let softmax = |precision| pass_of(Loss::Softmax, precision);
    let classes = Shape::dense(COLUMNS + 1, CLASSES);
    let buckets = (10 * COLUMNS / SHARDS) as u32;
    let plan = SketchPlan {
        seed: 0,
        iteration: 0,
        block: 0,
        buckets,
        draws: 1,
        precision: Precision::Single,
    };
    let kernels = [
        ("gemm-f32", Call::Product, vec![square(true); 2], 1),
        ("gemm-f64", Call::Product, vec![square(false); 2], 1),
        ("gram-f32", Call::Gram(Precision::Single), vec![square(true)], 1),
        ("gram-f64", Call::Gram(Precision::Double), vec![square(false)], 1),
        ("pass-f32", pass(Precision::Single), vec![shard, model], SHARDS),
        ("pass-f64", pass(Precision::Double), vec![shard, model], SHARDS),
        ("softmax-f32", softmax(Precision::Single), vec![shard, classes], 1),
        ("softmax-f64", softmax(Precision::Double), vec![shard, classes], 1),
        (
            "count-sketch",
            Call::CountSketch(SketchCall { plan, ones: true }),
            vec![shard, by_row],
            SHARDS,
        ),
        ("matvec", Call::Product, vec![shard, by_column], SHARDS),
        ("matvec-transposed", Call::TransposedProduct, vec![shard, by_row], SHARDS),
        ("parity", Call::Combine(vec![1.0; 4]), vec![shard; 4], SHARDS / 4),
        ("sparse-gram", Call::Gram(Precision::Double), vec![narrow], 1),
        ("sparse-pass", pass(Precision::Double), vec![sparse, model], SHARDS),
    ];
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    for (name, call, operands, copies) in kernels {
        if chosen.is_empty() || chosen.iter().any(|prefix| name.starts_with(prefix)) {
            println!("{name} {}", time(&call, &operands, copies)?);
        }
    }
    Ok(())
}
