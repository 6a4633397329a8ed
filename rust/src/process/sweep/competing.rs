//! The recurrence with competing causes, each of which has a failure model and steps of its own.
//!
//! ```text
//! dF_c = λ_c (H - Y / G(t-)),    H ← H - Σ_c dF_c
//! ```
//!
//! As with one cause, a failure is an exit drop ahead of the next knot. Hazards that add up to over 1 are
//! scaled down to that. The drops are numbered through one cause's steps after another, and then the final one.
//!
//! Under left truncation, the process is W H, with W a weight of the row's own that falls with the time since its entry.
//! W acts as a last cause. It takes its share κ of what the others leave, has no part in Y, and its drops are no
//! failures. What the sweep is given as G is then G / W.

use std::ops::Range;

use super::input::{Cause, Exits, HazardScale, Sweep, Weights};
use super::lanes::{DEPTH, LANES, Lanes, Run, Scratch, pieces};
use super::reader::Reader;
use crate::simd::Math;

impl Cause {
    #[inline(always)]
    fn steps_within(&self, knots: &Range<usize>) -> Range<usize> {
        self.steps_before[knots.start]..self.steps_before[knots.end]
    }

    /// If it steps at `knot`: that step's place among its steps within `run`.
    #[inline(always)]
    fn place(&self, knot: usize, run: &Range<usize>) -> Option<usize> {
        let step = self.steps_before[knot];
        (self.steps_before[knot + 1] > step).then(|| step - self.steps_before[run.start])
    }
}

/// Divides `exposed` by the causes' total hazard at a knot, where that is over 1.
#[inline(always)]
fn scale_to_one(exposed: &mut Lanes, causes: &[Cause], hazards: &[Run], knot: usize, run: &Range<usize>) {
    let mut total = [0.0; LANES];
    for (cause, hazards) in causes.iter().zip(hazards).filter(|(cause, _)| !cause.is_weight) {
        let Some(place) = cause.place(knot, run) else { continue };
        for lane in 0..LANES {
            total[lane] += hazards.0[place][lane];
        }
    }
    if total.iter().fold(false, |any, &total| any | (total > 1.0)) {
        for lane in 0..LANES {
            exposed[lane] /= total[lane].max(1.0);
        }
    }
}

/// As the plain sweep of one strip.
#[inline(always)]
pub fn competing<M: Math>(
    sweep: &Sweep,
    scratch: &mut Scratch,
    (causes, waited, hazard_scale): (&[Cause], &[usize], HazardScale),
    strip: Range<usize>,
    mut consume: impl FnMut(usize, &[Lanes]),
) {
    let knots = sweep.knots.len();
    let exits = Exits::of(sweep, &strip);
    let censoring = Weights::new(sweep, &sweep.censoring, &strip);
    let mut readers: Vec<Reader> = causes.iter().map(|cause| Reader::new(&cause.curves, &strip)).collect();
    // Each cause's run holds its hazards, and then its drops in their place.
    scratch.by_cause.resize_with(causes.len(), || Run::ZEROS);

    let mut h = [1.0; LANES];
    h[..strip.len()].copy_from_slice(&sweep.passages.entry_value[strip.clone()]);
    let mut knots_waited = [0.0; LANES];
    for (lane, &waited) in waited.iter().skip(strip.start).take(strip.len()).enumerate() {
        knots_waited[lane] = waited as f64;
    }
    let once_entered = |values: &mut Lanes, knot: usize| {
        for lane in 0..LANES {
            values[lane] = if (knot as f64) < knots_waited[lane] { 0.0 } else { values[lane] };
        }
    };
    for run in pieces(&(0..knots), DEPTH) {
        for (index, cause) in causes.iter().enumerate() {
            let steps = cause.steps_within(&run);
            let cells = &mut scratch.by_cause[index].0[..steps.len()];
            readers[index].ratios::<M>(steps.start, cells);
            let scale = hazard_scale.of(index);
            for cell in cells.as_flattened_mut() {
                *cell = M::fma(-scale, *cell, scale); // λ_c
            }
        }
        // Once every row has left, the weights are not read, and what is in the buffer is not used.
        let inverse_weights = &mut scratch.inverse_weights.0[..run.len()];
        if run.start < exits.latest {
            censoring.read::<M>(run.start, inverse_weights);
        }

        for (i, knot) in run.clone().enumerate() {
            // H - Y / G, which each cause's hazard multiplies.
            let mut exposed = h;
            if knot <= exits.latest {
                for lane in 0..LANES {
                    let weighted_at_risk = if exits.is_at_risk(lane, knot) { inverse_weights[i][lane] } else { 0.0 };
                    h[lane] -= exits.drop_before(lane, knot);
                    exposed[lane] = h[lane] - weighted_at_risk;
                }
            }
            once_entered(&mut exposed, knot);
            if causes.iter().filter(|cause| cause.place(knot, &run).is_some()).count() > 1 {
                scale_to_one(&mut exposed, causes, &scratch.by_cause, knot, &run);
            }
            for (cause, cells) in causes.iter().zip(&mut scratch.by_cause) {
                let Some(place) = cause.place(knot, &run) else { continue };
                if cause.is_weight {
                    exposed = h;
                    once_entered(&mut exposed, knot);
                }
                for lane in 0..LANES {
                    let drop = cells.0[place][lane] * exposed[lane];
                    cells.0[place][lane] = drop;
                    h[lane] -= drop;
                }
            }
        }

        let mut earlier_causes_steps = 0;
        for (cause, drops) in causes.iter().zip(&scratch.by_cause) {
            let steps = cause.steps_within(&run);
            consume(earlier_causes_steps + steps.start, &drops.0[..steps.len()]);
            earlier_causes_steps += cause.curves.knots();
        }
    }

    let final_drop = &mut scratch.drops.0[..1];
    for lane in 0..LANES {
        final_drop[0][lane] = h[lane] - exits.drop_before(lane, knots);
    }
    consume(sweep.steps() - 1, final_drop);
}
