//! Vector instructions chosen at run time.
//!
//! Kernels are plain loops, generic over [`Math`] and marked `#[inline(always)]`. `dispatch!`
//! inlines one into a function compiled for the widest instruction set the processor has, where
//! the compiler vectorises it. The wheel itself assumes nothing beyond the platform's baseline.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Set {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

/// An instruction set that this processor is known to have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Level(Set);

impl Level {
    /// No vector instructions.
    pub const SCALAR: Level = Level(Set::Scalar);

    /// The usable instruction sets, narrowest first.
    pub fn available() -> Vec<Level> {
        #[allow(unused_mut)]
        let mut levels = vec![Level::SCALAR];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            levels.push(Level(Set::Avx2));
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512dq") {
                levels.push(Level(Set::Avx512));
            }
        }
        #[cfg(target_arch = "aarch64")]
        levels.push(Level(Set::Neon));
        levels
    }

    /// The last of those.
    pub fn widest() -> Level {
        Level::available().pop().unwrap_or(Level::SCALAR)
    }

    /// In lower case, as in "avx2".
    pub fn name(self) -> String {
        format!("{:?}", self.0).to_lowercase()
    }

    /// Runs `kernel`, which must be `#[inline(always)]`, with this level's instructions enabled.
    #[inline(always)]
    pub fn enable<R>(self, kernel: impl FnOnce() -> R) -> R {
        match self.0 {
            // SAFETY: a `Level` is only ever built from features detected in `available`.
            #[cfg(target_arch = "x86_64")]
            Set::Avx2 => unsafe { with_avx2(kernel) },
            #[cfg(target_arch = "x86_64")]
            Set::Avx512 => unsafe { with_avx512(kernel) },
            _ => kernel(),
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma")]
fn with_avx2<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,avx512f,avx512dq")]
fn with_avx512<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// Calls `kernel::<M>(args)` with the [`Math`] and the instructions that suit `level`.
#[macro_export]
macro_rules! dispatch {
    ($level:expr, $kernel:ident($($argument:expr),* $(,)?)) => {
        if $level == $crate::simd::Level::SCALAR {
            $kernel::<$crate::simd::Scalar>($($argument),*)
        } else {
            $level.enable(
                #[inline(always)]
                || $kernel::<$crate::simd::Vector>($($argument),*),
            )
        }
    };
}

/// The operations that differ between the scalar and the vector path.
pub trait Math {
    /// e to the power x.
    fn exp(x: f64) -> f64;
    /// `exp` for |x| up to [`SMALL`].
    fn exp_small(x: f64) -> f64;
    /// The logarithm of a positive, normal number.
    fn ln(x: f64) -> f64;
    /// `a * b + c`.
    fn fma(a: f64, b: f64, c: f64) -> f64;

    /// Turns four rows into four columns.
    #[inline(always)]
    fn transpose(rows: [&[f64; 4]; 4]) -> [[f64; 4]; 4] {
        std::array::from_fn(|column| rows.map(|row| row[column]))
    }
}

/// The platform's `exp`, one value at a time.
pub struct Scalar;

impl Math for Scalar {
    #[inline(always)]
    fn exp(x: f64) -> f64 {
        x.exp()
    }

    #[inline(always)]
    fn exp_small(x: f64) -> f64 {
        x.exp()
    }

    #[inline(always)]
    fn ln(x: f64) -> f64 {
        x.ln()
    }

    #[inline(always)]
    fn fma(a: f64, b: f64, c: f64) -> f64 {
        a * b + c
    }
}

/// Branch-free arithmetic that the compiler can spread over vector lanes.
pub struct Vector;

/// 1 / k! for k = 0, 1, ...
pub const INVERSE_FACTORIALS: [f64; 13] = {
    let mut table = [1.0; 13];
    let (mut k, mut factorial) = (1, 1.0);
    while k < 13 {
        factorial *= k as f64;
        table[k] = 1.0 / factorial;
        k += 1;
    }
    table
};

/// Up to here, nine Taylor terms give e^x to rounding error.
pub const SMALL: f64 = 0.0625;

/// The Taylor series of e^x up to an even degree. Its odd and even terms are summed apart, which
/// halves the chain of dependent operations.
#[inline(always)]
fn taylor<const DEGREE: usize>(x: f64) -> f64 {
    let square = x * x;
    let (mut even, mut odd) = (INVERSE_FACTORIALS[DEGREE], INVERSE_FACTORIALS[DEGREE - 1]);
    for k in (1..DEGREE / 2).rev() {
        even = even.mul_add(square, INVERSE_FACTORIALS[2 * k]);
        odd = odd.mul_add(square, INVERSE_FACTORIALS[2 * k - 1]);
    }
    even.mul_add(x, odd).mul_add(x, 1.0)
}

impl Math for Vector {
    /// e^x = 2^m e^r with m the integer nearest x / ln 2, so |r| < 0.35 and thirteen Taylor terms
    /// reach rounding error. Gives 0 below -708 and saturates above 709.
    #[inline(always)]
    fn exp(x: f64) -> f64 {
        // Adding 1.5 * 2^52 rounds to an integer and leaves it, plus the exponent bias, in the low bits.
        const ROUNDER: f64 = 6_755_399_441_055_744.0 + 1023.0;
        const LN_2_REMAINDER: f64 = 2.319_046_813_846_299_6e-17;
        let bounded = if x > 709.0 { 709.0 } else { x };
        let shifted = bounded.mul_add(std::f64::consts::LOG2_E, ROUNDER);
        let m = shifted - ROUNDER;
        let r = m.mul_add(-LN_2_REMAINDER, m.mul_add(-std::f64::consts::LN_2, bounded));
        let value = taylor::<12>(r) * f64::from_bits(shifted.to_bits() << 52);
        if x < -708.0 { 0.0 } else { value }
    }

    #[inline(always)]
    fn exp_small(x: f64) -> f64 {
        taylor::<8>(x)
    }

    /// With x = 2^e m and m within a factor √2 of 1, ln m = 2 (s + s³/3 + …) for s = (m - 1) / (m + 1) < 0.18.
    #[inline(always)]
    fn ln(x: f64) -> f64 {
        const LEAST_M: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
        const TWO_TO_52: f64 = (1u64 << 52) as f64;
        // Adding the distance from √½ to 1 carries into the exponent exactly when m would pass √2.
        let bits = x.to_bits().wrapping_add(1f64.to_bits() - LEAST_M);
        let e = f64::from_bits(bits >> 52 | TWO_TO_52.to_bits()) - (TWO_TO_52 + 1023.0);
        let m = f64::from_bits((bits & ((1 << 52) - 1)) + LEAST_M);
        let s = (m - 1.0) / (m + 1.0);
        let mut series = 0f64;
        for k in (0..10).rev() {
            series = series.mul_add(s * s, 2.0 / f64::from(2 * k + 1));
        }
        e.mul_add(std::f64::consts::LN_2, s * series)
    }

    #[inline(always)]
    fn fma(a: f64, b: f64, c: f64) -> f64 {
        a.mul_add(b, c)
    }

    /// The compiler would move the sixteen values one at a time.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    fn transpose([a, b, c, d]: [&[f64; 4]; 4]) -> [[f64; 4]; 4] {
        use std::arch::x86_64::{__m256d, _mm256_loadu2_m128d, _mm256_unpackhi_pd, _mm256_unpacklo_pd};
        // SAFETY: `dispatch!` uses `Vector` only where AVX2 was detected, and each load reads half of a row.
        unsafe {
            let (ac, bd) = (_mm256_loadu2_m128d(c.as_ptr(), a.as_ptr()), _mm256_loadu2_m128d(d.as_ptr(), b.as_ptr()));
            let (ac2, bd2) = (
                _mm256_loadu2_m128d(c.as_ptr().add(2), a.as_ptr().add(2)),
                _mm256_loadu2_m128d(d.as_ptr().add(2), b.as_ptr().add(2)),
            );
            let columns = [
                _mm256_unpacklo_pd(ac, bd),
                _mm256_unpackhi_pd(ac, bd),
                _mm256_unpacklo_pd(ac2, bd2),
                _mm256_unpackhi_pd(ac2, bd2),
            ];
            std::mem::transmute::<[__m256d; 4], [[f64; 4]; 4]>(columns)
        }
    }
}

/// Sums eight partial sums in a fixed order.
#[inline(always)]
pub fn total(v: [f64; 8]) -> f64 {
    ((v[0] + v[4]) + (v[2] + v[6])) + ((v[1] + v[5]) + (v[3] + v[7]))
}

/// The inner product, in an order that depends on the length alone.
#[inline(always)]
pub fn dot<M: Math>(a: &[f64], b: &[f64]) -> f64 {
    let length = a.len().min(b.len());
    let ((a, a_rest), (b, b_rest)) = (a[..length].as_chunks::<32>(), b[..length].as_chunks::<32>());
    let mut sums = [0.0; 32];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..32 {
            sums[lane] = M::fma(a[lane], b[lane], sums[lane]);
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    let mut eight = [0.0; 8];
    for lane in 0..8 {
        eight[lane] = (sums[lane] + sums[lane + 8]) + (sums[lane + 16] + sums[lane + 24]);
    }
    total(std::hint::black_box(eight)) + rest
}

/// `out += factor * values`.
#[inline(always)]
pub fn add_scaled<M: Math>(out: &mut [f64], factor: f64, values: &[f64]) {
    for (out, &value) in out.iter_mut().zip(values) {
        *out = M::fma(factor, value, *out);
    }
}

/// `out = exp(factor * values)`.
#[inline(always)]
pub fn exp_scaled<M: Math>(out: &mut [f64], factor: f64, values: &[f64]) {
    for (out, &value) in out.iter_mut().zip(values) {
        *out = M::exp(factor * value);
    }
}

/// Asks for the cache line at `index`, which may lie past the end.
#[inline(always)]
#[allow(unused_variables)]
pub fn prefetch<T>(values: &[T], index: usize) {
    // SAFETY: a prefetch is a hint; it reads nothing and cannot fault.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(values.as_ptr().wrapping_add(index).cast());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vector_exp_matches_the_platform_on_every_level() {
        let x: Vec<f64> = (-70_000..70_000).map(|i| f64::from(i) * 0.0101).collect();
        for level in Level::available() {
            let mut out = vec![0.0; x.len()];
            dispatch!(level, exp_scaled(&mut out, 1.0, &x));
            for (x, value) in x.iter().zip(out) {
                assert!((value / x.exp() - 1.0).abs() < 1e-15, "{level:?} at {x}");
            }
        }
    }

    #[test]
    fn vector_exp_is_exact_at_zero_and_safe_at_the_extremes() {
        assert_eq!(Vector::exp(0.0), 1.0);
        assert_eq!(Vector::exp(-1e300), 0.0);
        assert_eq!(Vector::exp(f64::NEG_INFINITY), 0.0);
        assert!(Vector::exp(f64::INFINITY) > 1e307);
    }

    #[test]
    fn the_short_series_is_exact_on_its_range() {
        for x in (-100..=100).map(|i| f64::from(i) * SMALL / 100.0) {
            assert!((Vector::exp_small(x) / x.exp() - 1.0).abs() < 3e-16);
        }
    }

    #[test]
    fn dot_covers_the_remainder() {
        let a: Vec<f64> = (1..=75).map(f64::from).collect();
        assert_eq!(dot::<Scalar>(&a, &a), 75.0 * 76.0 * 151.0 / 6.0);
    }

    #[test]
    fn the_vector_logarithm_is_exact_but_for_rounding() {
        let values = (1..4000).map(|i| f64::from(i) / 1000.0).chain([1e-100, 1.0 - 1e-12, 1e100]);
        for x in values {
            assert!((Vector::ln(x) - x.ln()).abs() <= 1e-15 * x.ln().abs(), "{x}");
        }
    }
}
