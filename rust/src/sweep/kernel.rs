//! The recurrence itself, for a tile of rows side by side in vector lanes.

use std::ops::Range;

use super::curves::{Curves, Reader};
use crate::simd::{Math, add_scaled, dot};

/// Rows in a tile: enough independent recurrences to fill the vector units.
pub const LANES: usize = 32;
/// Knots in a run: few enough that the working set stays in the first-level cache.
pub const DEPTH: usize = 32;

pub type Lanes = [f64; LANES];

#[repr(align(64))]
struct Buffer([Lanes; DEPTH]);

/// Validated curves and exits for some rows.
pub struct Sweep<'a> {
    /// S at each knot; `None` for IPCW.
    pub failure: Option<Curves<'a>>,
    /// G just before each knot for AIPCW, and at each knot for IPCW.
    pub censoring: Curves<'a>,
    /// How many knots each row passes before its exit.
    pub exit: &'a [i64],
    pub exit_drop: &'a [f64],
    /// Multiplies every λ of the failure model; 1 except when the slope in that is wanted.
    pub hazard_scale: f64,
}

impl Sweep<'_> {
    /// The number of drops swept per row: one a knot, and the final one.
    pub fn steps(&self) -> usize {
        self.censoring.knots() + 1
    }
}

pub fn pieces(rows: &Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    let end = rows.end;
    rows.clone().step_by(length).map(move |start| start..end.min(start + length))
}

/// Σ loading × drop over `rows`, as steps × channels. `loading` takes a row and a channel.
#[inline(always)]
pub fn sum_rows<M: Math>(
    sweep: &Sweep,
    rows: &Range<usize>,
    loading: impl Fn(usize, usize) -> f64,
    channels: usize,
) -> Vec<f64> {
    let mut sums = vec![0.0; sweep.steps() * channels];
    for tile in pieces(rows, LANES) {
        let mut lanes = vec![[0.0; LANES]; channels];
        for (lane, row) in tile.clone().enumerate() {
            (0..channels).for_each(|channel| lanes[channel][lane] = loading(row, channel));
        }
        sweep_tile::<M>(
            sweep,
            tile,
            #[inline(always)]
            |first, drops| {
                for (channel, loading) in lanes.iter().enumerate() {
                    for (step, drop) in drops.iter().enumerate() {
                        sums[(first + step) * channels + channel] += dot::<M>(loading, drop);
                    }
                }
            },
        );
    }
    sums
}

/// Σ value × drop over the steps of each of `rows`, as rows × channels. `value` takes a step and a channel.
#[inline(always)]
pub fn project_rows<M: Math>(
    sweep: &Sweep,
    rows: &Range<usize>,
    value: impl Fn(usize, usize) -> f64,
    channels: usize,
) -> Vec<f64> {
    let mut out = Vec::with_capacity(rows.len() * channels);
    for tile in pieces(rows, LANES) {
        let mut totals = vec![[0.0; LANES]; channels];
        sweep_tile::<M>(
            sweep,
            tile.clone(),
            #[inline(always)]
            |first, drops| {
                for (channel, total) in totals.iter_mut().enumerate() {
                    let mut sum = *total;
                    for (step, drop) in drops.iter().enumerate() {
                        add_scaled::<M>(&mut sum, value(first + step, channel), drop);
                    }
                    *total = sum;
                }
            },
        );
        for lane in 0..tile.len() {
            out.extend(totals.iter().map(|total| total[lane]));
        }
    }
    out
}

/// Runs the recurrence for one tile, handing `consume` each run of drops and its first step.
#[inline(always)]
fn sweep_tile<M: Math>(sweep: &Sweep, tile: Range<usize>, mut consume: impl FnMut(usize, &[Lanes])) {
    let knots = sweep.censoring.knots();
    let (mut exit, mut exit_drop, mut h) = ([0.0; LANES], [0.0; LANES], [1.0; LANES]);
    for (lane, row) in tile.clone().enumerate() {
        (exit[lane], exit_drop[lane]) = (sweep.exit[row] as f64, sweep.exit_drop[row]);
    }
    let last_exit = sweep.exit[tile.clone()].iter().max().map_or(0, |&exit| exit as usize);
    let censoring = Reader::new(sweep.censoring, tile.clone());
    let (mut drops, mut inverses) = (Buffer([[0.0; LANES]; DEPTH]), Buffer([[0.0; LANES]; DEPTH]));

    let Some(failure) = sweep.failure else {
        for run in pieces(&(0..last_exit), DEPTH) {
            let drops = &mut drops.0[..run.len()];
            censoring.inverses::<M>(run.start, drops);
            for (knot, drop) in run.clone().zip(drops.iter_mut()) {
                for lane in 0..LANES {
                    let next = if (knot as f64) < exit[lane] { drop[lane] } else { h[lane] };
                    (drop[lane], h[lane]) = (h[lane] - next, next);
                }
            }
            consume(run.start, drops);
        }
        return;
    };

    let (mut failure, scale) = (Reader::new(failure, tile), sweep.hazard_scale);
    for run in pieces(&(0..knots), DEPTH) {
        let drops = &mut drops.0[..run.len()];
        failure.ratios::<M>(run.start, drops);
        if run.start <= last_exit {
            let inverses = &mut inverses.0[..run.len()];
            censoring.inverses::<M>(run.start, inverses);
            for ((knot, drop), inverse) in run.clone().zip(drops.iter_mut()).zip(inverses.iter()) {
                let knot = knot as f64;
                for lane in 0..LANES {
                    let (own, inverse) = (exit_drop[lane], inverse[lane]);
                    let before = h[lane] - if knot == exit[lane] { own } else { 0.0 };
                    let weight = if knot < exit[lane] { inverse } else { 0.0 };
                    drop[lane] = M::fma(-scale, drop[lane], scale) * (before - weight);
                    h[lane] = before - drop[lane];
                }
            }
        } else {
            // Every row has left, so G is not needed and H decays with S.
            for drop in drops.iter_mut() {
                for lane in 0..LANES {
                    drop[lane] = M::fma(-scale, drop[lane], scale) * h[lane];
                    h[lane] -= drop[lane];
                }
            }
        }
        consume(run.start, drops);
    }
    for lane in 0..LANES {
        drops.0[0][lane] = h[lane] - if exit[lane] == knots as f64 { exit_drop[lane] } else { 0.0 };
    }
    consume(knots, &drops.0[..1]);
}
