//! Survival curves of a fitted spline hazard.

use super::basis::{Term, time_class, time_knots};
use crate::control::Control;
use crate::error::{Result, require};
use crate::simd::{INVERSE_FACTORIALS, Math};

/// Keeps a hazard far outside the data finite.
const LARGEST_LOG_HAZARD: f64 = 200.0;
/// Across a segment whose log hazard changes by less than this, the closed form would cancel, and a series is used.
const GENTLE: f64 = 0.01;
const ROWS_A_TASK: usize = 64;

struct Job<'a> {
    terms: &'a [Term],
    beta: &'a [f64],
    knots: Vec<f64>,
    classes: Vec<usize>,
    times: &'a [f64],
    /// Where each segment's times end in `times`.
    ends: Vec<usize>,
}

/// Writes rows × times survival probabilities. `rows` is row-major, and `times` ascend from 0 or more.
pub fn predict(
    control: &Control,
    terms: &[Term],
    beta: &[f64],
    rows: &[f64],
    times: &[f64],
    out: &mut [f64],
) -> Result<()> {
    if out.is_empty() {
        return Ok(());
    }
    require(!times.is_empty() && times.is_sorted() && terms.len() == beta.len(), "times must ascend")?;
    let count = out.len() / times.len();
    let width = rows.len() / count.max(1);
    let columns_exist = terms.iter().flat_map(|term| [term.0, term.1]).all(|f| f.column().is_none_or(|j| j < width));
    require(out.len() == count * times.len() && columns_exist, "rows do not match the model")?;
    let knots = time_knots(terms);
    let classes = terms.iter().map(|term| time_class(term, &knots)).collect();
    let ends = knots.iter().map(|knot| times.partition_point(|time| time <= knot)).chain([times.len()]).collect();
    let job = Job { terms, beta, knots, classes, times, ends };
    let level = control.level;
    let cost = 2 * out.len();
    control.map(out.chunks_mut(ROWS_A_TASK * times.len()).enumerate(), cost, |(task, out)| {
        let mut scratch = Scratch::new(&job);
        for (row, out) in (ROWS_A_TASK * task..).zip(out.chunks_mut(times.len())) {
            dispatch!(level, curve(&job, &rows[row * width..][..width], &mut scratch, out));
        }
    })?;
    Ok(())
}

/// At each time, the cumulative hazard is `offsets` + `factors` × exp(`exponents`). The segments are short, so
/// they only fill these in, and the exponentials are then taken in one long loop.
struct Scratch {
    offsets: Vec<f64>,
    factors: Vec<f64>,
    exponents: Vec<f64>,
    /// By time class.
    coefficients: Vec<f64>,
}

impl Scratch {
    fn new(job: &Job) -> Scratch {
        let by_time = || vec![0.0; job.times.len()];
        Scratch {
            offsets: by_time(),
            factors: by_time(),
            exponents: by_time(),
            coefficients: vec![0.0; job.knots.len() + 1],
        }
    }
}

/// (e^x - 1) / x, for |x| up to `GENTLE`.
#[inline(always)]
fn mean_growth<M: Math>(x: f64) -> f64 {
    INVERSE_FACTORIALS[1..7].iter().rev().fold(0.0, |series, &coefficient| M::fma(series, x, coefficient))
}

#[inline(always)]
fn curve<M: Math>(job: &Job, row: &[f64], scratch: &mut Scratch, out: &mut [f64]) {
    let Scratch { offsets, factors, exponents, coefficients } = scratch;
    coefficients.fill(0.0);
    for ((term, &beta), &class) in job.terms.iter().zip(job.beta).zip(&job.classes) {
        let mut value = [beta];
        term.0.scale(&mut value, |j| &row[j..]);
        term.1.scale(&mut value, |j| &row[j..]);
        coefficients[class] += value[0];
    }
    let log_hazard = |t: f64| {
        let varying: f64 = job.knots.iter().zip(coefficients.iter()).map(|(knot, c)| c * (knot - t).max(0.0)).sum();
        (coefficients[job.knots.len()] + varying).min(LARGEST_LOG_HAZARD)
    };
    // The current segment starts at the time `low`, with this log hazard and cumulative hazard.
    let mut low = 0.0;
    let mut level = log_hazard(0.0);
    let mut before = 0.0;
    let mut start = 0;
    // From here on, every factor is 0.
    let mut steep_until = 0;
    for (segment, &end) in job.ends.iter().enumerate() {
        // Past the last knot the hazard is constant.
        let high = job.knots.get(segment).copied().unwrap_or(low + 1.0);
        let hazard = M::exp(level);
        let rise = log_hazard(high) - level;
        let slope = rise / (high - low);
        let times = &job.times[start..end];
        if rise.abs() > GENTLE {
            // ∫ λ = (λ(t) - λ(low)) / slope
            offsets[start..end].fill(before - hazard / slope);
            factors[start..end].fill(1.0 / slope);
            for (exponent, time) in exponents[start..end].iter_mut().zip(times) {
                *exponent = M::fma(slope, time - low, level);
            }
            before += (M::exp(level + rise) - hazard) / slope;
            steep_until = end;
        } else {
            // ∫ λ = λ(low) × length × the mean growth
            for (offset, time) in offsets[start..end].iter_mut().zip(times) {
                let length = time - low;
                *offset = M::fma(hazard * length, mean_growth::<M>(slope * length), before);
            }
            factors[start..end].fill(0.0);
            exponents[start..end].fill(0.0);
            before += hazard * (high - low) * mean_growth::<M>(rise);
        }
        low = high;
        level += rise;
        start = end;
    }
    for ((offset, &factor), &exponent) in
        offsets.iter_mut().zip(&*factors).zip(&*exponents).take(steep_until.next_multiple_of(8))
    {
        *offset = M::fma(factor, M::exp(exponent), *offset);
    }
    for (out, &cumulative) in out.iter_mut().zip(&*offsets) {
        *out = M::exp(if cumulative > 0.0 { -cumulative } else { 0.0 });
    }
    // Nothing has happened by time 0, whatever the rounding.
    out[..job.times.partition_point(|&time| time <= 0.0)].fill(1.0);
    level_out(out);
}

/// Rounding can lift a flat stretch by a unit in the last place.
#[inline(always)]
fn level_out(out: &mut [f64]) {
    let mut rises = 0;
    for (a, b) in out.iter().zip(&out[1..]) {
        rises += usize::from(b > a);
    }
    if rises > 0 {
        (1..out.len()).for_each(|k| out[k] = out[k].min(out[k - 1]));
    }
}
