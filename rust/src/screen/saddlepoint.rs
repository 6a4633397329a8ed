//! The tails of U = Σ a_i R_i, where each R_i is drawn from the standardized residuals of its class.
//!
//! U has the cumulant function K(t) = Σ K_R(t a_i). With t the root of K′(t) = u, Barndorff-Nielsen's formula is
//!
//! ```text
//! P(U ≥ u) ≈ 1 - Φ(w + ln(v / w) / w),    w = √(2 (t u - K(t))),    v = t √K″(t)
//! ```

use std::f64::consts::SQRT_2;

use super::spread::Class;
use crate::control::Control;
use crate::error::Result;
use crate::simd::{Math, dot};
use crate::table::range;

/// K_R is tabulated at so many knots on each side of 0. They are evenly spread in t / (1 + |t|).
const KNOTS_A_SIDE: usize = 255;

const MOST_STEPS: usize = 60;
const TOLERANCE: f64 = 1e-6;

/// A score is held this far within the largest that U can be, where the formula has no root.
const MOST_OF_RANGE: f64 = 0.999;

/// A tail whose w² / 2 is above this is 0 in floats.
const NEGLIGIBLE: f64 = 750.0;

/// K, K′ and K″.
type Cumulants = [f64; 3];

/// From one knot to the next, K′ is the cubic that has the right values and slopes at both.
struct Piece {
    knot: f64,
    at_knot: Cumulants,
    /// The coefficients of the square and of the cube, in K′.
    higher: [f64; 2],
}

/// That of the values of one class, once they have the mean 0 and the variance 1.
pub(super) struct CumulantFunction {
    /// The first and the last go on for ever, as straight lines.
    pieces: Vec<Piece>,
}

fn knot(place: usize) -> f64 {
    let share = (place as f64 - KNOTS_A_SIDE as f64) / (KNOTS_A_SIDE + 1) as f64;
    share / (1.0 - share.abs())
}

/// `top` is the value that t × value is largest at.
#[inline(always)]
fn exact_cumulants<M: Math>(values: &[f64], top: f64, t: f64) -> Cumulants {
    let below = Vec::from_iter(values.iter().map(|value| value - top));
    let mut tilted = vec![0.0; values.len()];
    crate::simd::exp_scaled::<M>(&mut tilted, t, &below);
    let total: f64 = tilted.iter().sum();
    let mean = dot::<M>(&tilted, &below) / total;
    tilted.iter_mut().zip(&below).for_each(|(tilted, below)| *tilted *= below);
    [t * top + (total / values.len() as f64).ln(), top + mean, dot::<M>(&tilted, &below) / total - mean * mean]
}

impl CumulantFunction {
    pub fn new(control: &Control, values: &[f64]) -> Result<CumulantFunction> {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let deviation = (values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / count).sqrt();
        let values = Vec::from_iter(values.iter().map(|value| (value - mean) / deviation.max(f64::MIN_POSITIVE)));
        let ((least, most), level, last) = (range(&values), control.level, 2 * KNOTS_A_SIDE);
        let at_knots = control.map(0..=last, 10 * last * values.len(), |place| {
            dispatch!(level, exact_cumulants(&values, if knot(place) < 0.0 { least } else { most }, knot(place)))
        })?;

        let line = |place: usize| {
            let [value, slope, _] = at_knots[place];
            Piece { knot: knot(place), at_knot: [value, slope, 0.0], higher: [0.0; 2] }
        };
        let cubic = |place: usize| {
            let ([_, slope, curvature], [_, next_slope, next_curvature]) = (at_knots[place], at_knots[place + 1]);
            let width = knot(place + 1) - knot(place);
            let secant = (next_slope - slope) / width;
            let square = (3.0 * secant - 2.0 * curvature - next_curvature) / width;
            let cube = (curvature + next_curvature - 2.0 * secant) / (width * width);
            Piece { knot: knot(place), at_knot: at_knots[place], higher: [square, cube] }
        };
        Ok(CumulantFunction { pieces: [line(0)].into_iter().chain((0..last).map(cubic)).chain([line(last)]).collect() })
    }

    #[inline(always)]
    fn at(&self, t: f64) -> Cumulants {
        let place = (KNOTS_A_SIDE + 1) as f64 * (1.0 + t / (1.0 + t.abs()));
        let Piece { knot, at_knot: [value, slope, curvature], higher: [square, cube] } =
            self.pieces[(place as i32 as usize).min(self.pieces.len() - 1)];
        let d = t - knot;
        [
            value + d * (slope + d * (curvature * 0.5 + d * (square * (1.0 / 3.0) + d * (cube * 0.25)))),
            slope + d * (curvature + d * (square + d * cube)),
            curvature + d * (2.0 * square + d * (3.0 * cube)),
        ]
    }

    /// The most that `a` × R can be.
    #[inline(always)]
    fn largest(&self, a: f64) -> f64 {
        (a * self.pieces[0].at_knot[1]).max(a * self.pieces[self.pieces.len() - 1].at_knot[1])
    }
}

/// P(|Z| ≥ |z|) for a standard normal Z.
pub(super) fn normal_p_value(z: f64) -> f64 {
    libm::erfc(z.abs() / SQRT_2)
}

/// `side` × U, where Σ a² = 1.
struct Sum<'a> {
    classes: &'a [Class],
    a: &'a [f64],
    side: f64,
}

impl Sum<'_> {
    #[inline(always)]
    fn cumulants(&self, t: f64) -> Cumulants {
        let mut sums = [0.0; 3];
        for Class { subjects, cumulants } in self.classes {
            for &a in &self.a[subjects.clone()] {
                let [value, slope, curvature] = cumulants.at(self.side * t * a);
                sums = [sums[0] + value, sums[1] + a * slope, sums[2] + a * a * curvature];
            }
        }
        [sums[0], self.side * sums[1], sums[2].max(f64::MIN_POSITIVE)]
    }

    #[inline(always)]
    fn largest(&self) -> f64 {
        let of_class = |own: &Class| -> f64 {
            self.a[own.subjects.clone()].iter().map(|a| own.cumulants.largest(self.side * a)).sum()
        };
        self.classes.iter().map(of_class).sum()
    }

    /// P(sum ≥ u), by Newton's method within a bracket.
    #[inline(always)]
    fn tail(&self, u: f64) -> f64 {
        let (mut t, mut below, mut above) = (u, 0.0, f64::INFINITY);
        let [mut value, mut slope, mut curvature] = self.cumulants(t);
        for _ in 0..MOST_STEPS {
            let step = (u - slope) / curvature;
            if step.abs() <= TOLERANCE * t || t * u - value > NEGLIGIBLE {
                break;
            }
            *if slope < u { &mut below } else { &mut above } = t;
            let next = (t + step).min(8.0 * t);
            t = if below < next && next < above { next } else { (below + above) / 2.0 };
            [value, slope, curvature] = self.cumulants(t);
        }
        let (w, v) = ((2.0 * (t * u - value)).max(f64::MIN_POSITIVE).sqrt(), t * curvature.sqrt());
        // Where a few draws decide the sum, the formula can pass Chernoff's bound.
        (libm::erfc((w + (v / w).ln() / w) / SQRT_2) / 2.0).min((-w * w / 2.0).exp())
    }
}

/// P(|U| ≥ |z|), where Σ a² = 1.
#[inline(always)]
pub(super) fn p_value(classes: &[Class], a: &[f64], z: f64) -> f64 {
    let [own, opposite] = [z.signum(), -z.signum()].map(|side| Sum { classes, a, side });
    let beyond = if z.abs() < MOST_OF_RANGE * opposite.largest() { opposite.tail(z.abs()) } else { 0.0 };
    (own.tail(z.abs().min(MOST_OF_RANGE * own.largest())) + beyond).min(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Scalar;

    #[test]
    fn the_table_holds_between_its_knots() {
        let values = [[2.0].as_slice(), &[-0.5; 4]].concat();
        let table = CumulantFunction::new(&Control::with_threads(1), &values).unwrap();
        for t in [-400.0, -7.3, -0.011, 0.0, 0.37, 2.9, 400.0] {
            let exact = exact_cumulants::<Scalar>(&values, if t < 0.0 { -0.5 } else { 2.0 }, t);
            assert!(table.at(t).iter().zip(exact).all(|(found, exact)| (found - exact).abs() < 1e-5), "{t}");
        }
    }

    #[test]
    fn the_tail_of_a_skewed_sum_is_that_of_its_gamma_distribution() {
        let count = 200_000;
        let quantiles = Vec::from_iter((0..count).map(|place| -((f64::from(place) + 0.5) / f64::from(count)).ln()));
        let cumulants = CumulantFunction::new(&Control::with_threads(1), &quantiles).unwrap();
        // 16 exponential draws add up to 32 or more as often as a Poisson count with that mean is under 16. Fewer
        // draws would need values beyond the last of these quantiles.
        let found = p_value(&[Class { subjects: 0..16, cumulants }], &[0.25; 16], 4.0);
        let exact: f64 = (0..16).map(f64::from).map(|k| (k * 32f64.ln() - 32.0 - libm::lgamma(k + 1.0)).exp()).sum();
        assert!((found / exact - 1.0).abs() < 0.03, "{found} for {exact}");
    }
}
