//! 128-bit vectors of f32 or f64, and the inner loops. All of the kernels' `unsafe` is here.
//!
//! Each loop checks its lengths once and then runs unchecked: Cranelift does not hoist bounds
//! checks, and they would cost more than the arithmetic.

mod coded;
mod dense;
mod sparse;

use std::arch::wasm32::*;
use std::ops::{Add, AddAssign, Mul, Sub};

pub use coded::{CodedColumns, Lines};
pub use dense::{add_centred, add_rows, dots, narrow, outer_products, widen};
pub use sparse::SparseRows;

/// A type that products are formed in.
pub trait Real:
    bytemuck::Pod
    + Default
    + Into<f64>
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + AddAssign
{
    const LANES: usize;
    fn from_f64(value: f64) -> Self;
    fn splat(self) -> v128;
    /// One lane of `vector` in every lane.
    fn spread(vector: v128, lane: usize) -> v128;
    fn subtract(a: v128, b: v128) -> v128;
    /// a b + c, fused where the build allows relaxed SIMD.
    fn madd(a: v128, b: v128, c: v128) -> v128;
    fn sum(vector: v128) -> Self;
}

impl Real for f32 {
    const LANES: usize = 4;

    /// Tiny values become zero, since subnormal products are slow on some processors.
    #[inline(always)]
    fn from_f64(value: f64) -> Self {
        if value.abs() < 1e-30 { 0.0 } else { value as f32 }
    }

    #[inline(always)]
    fn splat(self) -> v128 {
        f32x4_splat(self)
    }

    #[inline(always)]
    fn spread(vector: v128, lane: usize) -> v128 {
        match lane {
            0 => i32x4_shuffle::<0, 0, 0, 0>(vector, vector),
            1 => i32x4_shuffle::<1, 1, 1, 1>(vector, vector),
            2 => i32x4_shuffle::<2, 2, 2, 2>(vector, vector),
            _ => i32x4_shuffle::<3, 3, 3, 3>(vector, vector),
        }
    }

    #[inline(always)]
    fn subtract(a: v128, b: v128) -> v128 {
        f32x4_sub(a, b)
    }

    #[inline(always)]
    fn madd(a: v128, b: v128, c: v128) -> v128 {
        cfg_select! {
            target_feature = "relaxed-simd" => f32x4_relaxed_madd(a, b, c),
            _ => f32x4_add(f32x4_mul(a, b), c),
        }
    }

    #[inline(always)]
    fn sum(vector: v128) -> Self {
        let pairs = f32x4_add(vector, i32x4_shuffle::<2, 3, 0, 1>(vector, vector));
        f32x4_extract_lane::<0>(pairs) + f32x4_extract_lane::<1>(pairs)
    }
}

impl Real for f64 {
    const LANES: usize = 2;

    #[inline(always)]
    fn from_f64(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn splat(self) -> v128 {
        f64x2_splat(self)
    }

    #[inline(always)]
    fn spread(vector: v128, lane: usize) -> v128 {
        if lane == 0 {
            i64x2_shuffle::<0, 0>(vector, vector)
        } else {
            i64x2_shuffle::<1, 1>(vector, vector)
        }
    }

    #[inline(always)]
    fn subtract(a: v128, b: v128) -> v128 {
        f64x2_sub(a, b)
    }

    #[inline(always)]
    fn madd(a: v128, b: v128, c: v128) -> v128 {
        cfg_select! {
            target_feature = "relaxed-simd" => f64x2_relaxed_madd(a, b, c),
            _ => f64x2_add(f64x2_mul(a, b), c),
        }
    }

    #[inline(always)]
    fn sum(vector: v128) -> Self {
        f64x2_extract_lane::<0>(vector) + f64x2_extract_lane::<1>(vector)
    }
}

/// A stored type that widens to `T` without loss.
///
/// Loads are always of 16 bytes: Cranelift takes narrower ones through an integer register.
pub trait Source<T: Real>: Copy + Into<T> + 'static {
    /// The values in one load.
    const STEP: usize = 16 / size_of::<Self>();
    /// The vectors of `T` that they make.
    const PARTS: usize = size_of::<T>() / size_of::<Self>();
    fn part(loaded: v128, part: usize) -> v128;
}

impl<T: Real> Source<T> for T {
    #[inline(always)]
    fn part(loaded: v128, _: usize) -> v128 {
        loaded
    }
}

impl Source<f64> for f32 {
    #[inline(always)]
    fn part(loaded: v128, part: usize) -> v128 {
        f64x2_promote_low_f32x4(if part == 0 {
            loaded
        } else {
            i32x4_shuffle::<2, 3, 0, 1>(loaded, loaded)
        })
    }
}

/// # Safety
/// 16 bytes must be readable at `at`. They need no alignment.
#[inline(always)]
unsafe fn load<T>(at: *const T) -> v128 {
    // SAFETY: the caller's promise.
    unsafe { v128_load(at.cast()) }
}

const ZERO: v128 = u64x2(0, 0);

/// Runs `$step` with `$at` = 0, 1, 2, 3 and then `$advance`, over and over, for `$count` steps.
///
/// Cranelift's FMA overwrites a factor, so accumulators wander between registers and must be moved
/// back at the end of a loop's body. Unrolling spreads that cost. But Cranelift also hoists every
/// load in a block above the arithmetic, and spills; the exit after each step ends the block.
macro_rules! unrolled {
    (by TILE_UNROLL, $($rest:tt)*) => {
        unrolled!(@loop TILE_UNROLL, 0 1 2, $($rest)*);
    };
    (@loop $by:ident, $($index:literal)*, $count:expr, |$at:ident| $step:block, $advance:block) => {
        let mut left: usize = $count;
        while left != 0 {
            unrolled!(@steps left, $at, $step, $($index)*);
            $advance
            left -= $by;
        }
    };
    (@steps $left:ident, $at:ident, $step:block, $($index:literal)*) => {$(
        let $at: usize = $index;
        $step
        if $left == $index + 1 {
            break;
        }
    )*};
    ($count:expr, |$at:ident| $step:block, $advance:block) => {
        unrolled!(@loop UNROLL, 0 1 2 3, $count, |$at| $step, $advance);
    };
}
use unrolled;
const UNROLL: usize = 4;
/// For loops that carry a tile of eight accumulators. By two or four, Cranelift spills some of them,
/// which costs from a fifth to a half of the speed.
const TILE_UNROLL: usize = 3;
