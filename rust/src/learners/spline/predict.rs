//! Survival curves of a fitted spline hazard.

use super::basis::{Term, time_class, time_knots};
use super::likelihood::unit_moments;
use crate::control::Control;
use crate::error::{Result, require};
use crate::simd::Math;

/// Keeps a hazard far outside the data finite.
const LARGEST_LOG_HAZARD: f64 = 200.0;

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
    let (job, level, cost) = (Job { terms, beta, knots, classes, times, ends }, control.level, 2 * out.len());
    control.map(out.chunks_mut(64 * times.len()).enumerate(), cost, |(task, out)| {
        for (i, out) in out.chunks_mut(times.len()).enumerate() {
            dispatch!(level, curve(&job, &rows[(64 * task + i) * width..][..width], out));
        }
    })?;
    Ok(())
}

#[inline(always)]
fn curve<M: Math>(job: &Job, row: &[f64], out: &mut [f64]) {
    let mut coefficients = vec![0.0; job.knots.len() + 1];
    for ((term, &beta), &class) in job.terms.iter().zip(job.beta).zip(&job.classes) {
        let mut value = [beta];
        term.0.scale(&mut value, |j| &row[j..]);
        term.1.scale(&mut value, |j| &row[j..]);
        coefficients[class] += value[0];
    }
    let log_hazard = |t: f64| {
        let varying: f64 = job.knots.iter().zip(&coefficients).map(|(knot, c)| c * (knot - t).max(0.0)).sum();
        (coefficients[job.knots.len()] + varying).min(LARGEST_LOG_HAZARD)
    };
    let (mut low, mut start, mut before) = (0.0, 0, 0.0);
    for (segment, &end) in job.ends.iter().enumerate() {
        let (level, high) = (log_hazard(low), job.knots.get(segment).copied().unwrap_or(low + 1.0));
        let slope = (log_hazard(high) - level) / (high - low);
        for (out, time) in out[start..end].iter_mut().zip(&job.times[start..end]) {
            let length = time - low;
            *out = M::exp(-before - length * unit_moments::<M>(level, slope * length)[0]);
        }
        before += (high - low) * unit_moments::<M>(level, slope * (high - low))[0];
        (low, start) = (high, end);
    }
    // Rounding can lift a flat stretch by a unit in the last place.
    let mut rises = 0;
    for (a, b) in out.iter().zip(&out[1..]) {
        rises += usize::from(b > a);
    }
    if rises > 0 {
        (1..out.len()).for_each(|k| out[k] = out[k].min(out[k - 1]));
    }
}
