//! The recurrences of AIPCW and of IPCW, with one cause of failure.

use std::ops::Range;

use super::input::{Exits, Sweep, Weights};
use super::lanes::{DEPTH, LANES, Lanes, Scratch, pieces};
use super::reader::Reader;
use crate::curves::Curves;
use crate::simd::Math;

/// AIPCW. At each knot, H_k = H_{k-1} - λ_k (H_{k-1} - Y_k / G(t_k-)), once any exit drop is taken off.
#[inline(always)]
pub fn augmented<M: Math>(
    sweep: &Sweep,
    scratch: &mut Scratch,
    (failure, scale): (&Curves, f64),
    strip: Range<usize>,
    mut consume: impl FnMut(usize, &[Lanes]),
) {
    let knots = sweep.knots.len();
    let exits = Exits::of(sweep, &strip);
    let missed = failure.lag.as_ref().and_then(|lag| lag.knots_missed[strip.clone()].iter().min());
    let earliest_entry = missed.copied().unwrap_or(0);
    let mut failure = Reader::new(failure, &strip);
    let censoring = Weights::new(sweep, &sweep.censoring, &strip);
    // λ = 1 - S_k / S_{k-1}, times the scale.
    let hazard_of = |survival_ratio: f64| M::fma(-scale, survival_ratio, scale);

    // Before its entry a row has λ = 0, so its H just waits, and the runs before every entry can be skipped.
    let mut h = [1.0; LANES];
    h[..strip.len()].copy_from_slice(&sweep.passages.entry_value[strip.clone()]);
    for run in pieces(&(earliest_entry / DEPTH * DEPTH..knots), DEPTH) {
        let survival_ratios = &mut scratch.survival_ratios.0[..run.len()];
        let drops = &mut scratch.drops.0[..run.len()];
        failure.ratios::<M>(run.start, survival_ratios);
        if run.start <= exits.latest {
            let inverse_weights = &mut scratch.inverse_weights.0[..run.len()];
            censoring.read::<M>(run.start, inverse_weights);
            for (i, knot) in run.clone().enumerate() {
                for lane in 0..LANES {
                    let hazard = hazard_of(survival_ratios[i][lane]); // λ
                    let inverse_weight = inverse_weights[i][lane]; // 1 / G(t-)
                    let weighted_at_risk = if exits.is_at_risk(lane, knot) { inverse_weight } else { 0.0 };
                    let h_before = h[lane] - exits.drop_before(lane, knot);
                    let drop = hazard * (h_before - weighted_at_risk);
                    drops[i][lane] = drop;
                    h[lane] = h_before - drop;
                }
            }
        } else {
            // Every row has left, so G is not needed and H decays with S.
            for i in 0..run.len() {
                for lane in 0..LANES {
                    let drop = hazard_of(survival_ratios[i][lane]) * h[lane];
                    drops[i][lane] = drop;
                    h[lane] -= drop;
                }
            }
        }
        consume(run.start, drops);
    }

    let final_drop = &mut scratch.drops.0[..1];
    for lane in 0..LANES {
        final_drop[0][lane] = h[lane] - exits.drop_before(lane, knots);
    }
    consume(knots, final_drop);
}

/// IPCW. H is 1 / G while the row is at risk, so its drops are negative; the exit drop takes all that is left.
#[inline(always)]
pub fn weighted<M: Math>(
    sweep: &Sweep,
    scratch: &mut Scratch,
    strip: Range<usize>,
    mut consume: impl FnMut(usize, &[Lanes]),
) {
    let exits = Exits::of(sweep, &strip);
    let censoring = Weights::new(sweep, &sweep.censoring, &strip);

    let mut h = [1.0; LANES];
    for run in pieces(&(0..exits.latest), DEPTH) {
        let inverse_weights = &mut scratch.inverse_weights.0[..run.len()];
        let drops = &mut scratch.drops.0[..run.len()];
        censoring.read::<M>(run.start, inverse_weights);
        for (i, knot) in run.clone().enumerate() {
            for lane in 0..LANES {
                let inverse_weight = inverse_weights[i][lane];
                let h_after = if exits.is_at_risk(lane, knot) { inverse_weight } else { h[lane] };
                drops[i][lane] = h[lane] - h_after;
                h[lane] = h_after;
            }
        }
        consume(run.start, drops);
    }
}
