//! The sweep: curves in, per-knot sums or per-row influence out.
//!
//! Each row carries one process H that starts at 1. It is described by its *drops*: one at every
//! knot of a working model, one at the row's own exit, and a final one that takes it to 0. Risk
//! sets, event sums and influences are all linear in the drops. The caller knows the exit drops
//! already, so the sweep yields the others, a tile at a time, and never stores them.
//!
//! For AIPCW, H is the augmented at-risk process and the knots are the steps of S:
//!
//! ```text
//! H_k = (1 - λ_k) H_{k-1} - (dN_k - Y_k λ_k) / G(t_k-),    λ_k = 1 - S_k / S_{k-1}
//! ```
//!
//! A row that fails at t_k gets H_k = (1 - λ_k)(H_{k-1} - 1 / G), and so does one that fails just
//! before t_k. A failure is therefore an exit drop of 1 / G(X-) ahead of the next knot, whether or
//! not its time is a knot, and at every knot the drop is λ_k (H - Y / G).
//!
//! For IPCW, H is Y / G and the knots are the steps of G.

mod curves;
mod exits;
#[cfg(test)]
mod tests;

use std::ops::Range;

pub use curves::{Curves, Floor, Source, inspect};
pub use exits::{Outcomes, exits};

use crate::control::Control;
use crate::error::{Result, all_below, require};
use crate::simd::{Math, dot};
use curves::Reader;

/// Rows in a tile: enough independent recurrences to fill the vector units.
const LANES: usize = 32;
/// Knots in a block: small enough that the working set stays in the first-level cache.
const DEPTH: usize = 32;
/// Tasks whose partial sums are held at once.
const WAVE: usize = 128;

type Lanes = [f64; LANES];
type Block = [Lanes];

#[repr(align(64))]
struct Buffer([Lanes; DEPTH]);

/// The rows of one sweep. It is fastest when they are sorted by stratum and then by time.
pub struct Sweep<'a> {
    /// S at each knot; `None` for IPCW.
    pub failure: Option<Curves<'a>>,
    /// G just before each knot for AIPCW, and at each knot for IPCW.
    pub censoring: Curves<'a>,
    /// How many knots each row passes before its exit.
    pub exit: &'a [i64],
    pub exit_drop: &'a [f64],
    pub stratum: &'a [i64],
    pub strata: usize,
}

impl Sweep<'_> {
    /// The number of drops swept per row: one a knot, and the final one.
    pub fn steps(&self) -> usize {
        self.censoring.knots() + 1
    }

    /// Σ loading × drop over the rows of each stratum, as strata × steps × channels.
    /// `loadings` is rows × channels.
    pub fn sums(&self, control: &Control, loadings: &[f64], channels: usize) -> Result<Vec<f64>> {
        require(channels > 0 && loadings.len() == self.exit.len() * channels, "loadings must be rows × channels")?;
        let (level, size) = (control.level, self.steps() * channels);
        let mut sums = vec![0.0; self.strata * size];
        for wave in self.tasks()?.chunks(WAVE) {
            let cost = (wave[wave.len() - 1].end - wave[0].start) * self.steps();
            let parts = control.map(wave, cost, |rows| dispatch!(level, sum_rows(self, rows, loadings, channels)))?;
            for (rows, part) in wave.iter().zip(parts) {
                let out = &mut sums[self.stratum[rows.start] as usize * size..][..size];
                out.iter_mut().zip(part).for_each(|(out, part)| *out += part);
            }
        }
        Ok(sums)
    }

    /// Σ value × drop over the steps of each row, as rows × channels.
    /// `values` is strata × steps × channels.
    pub fn project(&self, control: &Control, values: &[f64], channels: usize) -> Result<Vec<f64>> {
        let (level, size) = (control.level, self.steps() * channels);
        require(channels > 0 && values.len() == self.strata * size, "values must be strata × steps × channels")?;
        let parts = control.map(self.tasks()?, self.exit.len() * self.steps(), |rows| {
            let values = &values[self.stratum[rows.start] as usize * size..][..size];
            dispatch!(level, project_rows(self, &rows, values, channels))
        })?;
        Ok(parts.concat())
    }

    /// Checks the input and cuts the rows into runs within one stratum.
    fn tasks(&self) -> Result<Vec<Range<usize>>> {
        let (rows, knots) = (self.exit.len(), self.censoring.knots());
        require(self.exit_drop.len() == rows && self.stratum.len() == rows, "row arrays differ in length")?;
        require(all_below(self.exit, knots + 1) && all_below(self.stratum, self.strata), "index out of range")?;
        for curves in self.failure.iter().chain([&self.censoring]) {
            curves.validate(rows, knots)?;
        }
        let length = LANES * (2048 / self.steps()).clamp(1, 32);
        let (mut tasks, mut start) = (Vec::new(), 0);
        for run in self.stratum.chunk_by(|a, b| a == b) {
            tasks.extend(pieces(&(start..start + run.len()), length));
            start += run.len();
        }
        Ok(tasks)
    }
}

fn pieces(rows: &Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    let end = rows.end;
    rows.clone().step_by(length).map(move |start| start..end.min(start + length))
}

#[inline(always)]
fn sum_rows<M: Math>(sweep: &Sweep, rows: &Range<usize>, loadings: &[f64], channels: usize) -> Vec<f64> {
    let mut sums = vec![0.0; sweep.steps() * channels];
    for tile in pieces(rows, LANES) {
        let mut lanes = vec![[0.0; LANES]; channels];
        for (lane, row) in tile.clone().enumerate() {
            (0..channels).for_each(|channel| lanes[channel][lane] = loadings[row * channels + channel]);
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

#[inline(always)]
fn project_rows<M: Math>(sweep: &Sweep, rows: &Range<usize>, values: &[f64], channels: usize) -> Vec<f64> {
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
                        crate::simd::add_scaled::<M>(&mut sum, values[(first + step) * channels + channel], drop);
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

/// Runs the recurrence for one tile, handing `consume` each block of drops and its first step.
#[inline(always)]
fn sweep_tile<M: Math>(sweep: &Sweep, tile: Range<usize>, mut consume: impl FnMut(usize, &Block)) {
    let knots = sweep.censoring.knots();
    let (mut exit, mut exit_drop, mut h) = ([0.0; LANES], [0.0; LANES], [1.0; LANES]);
    for (lane, row) in tile.clone().enumerate() {
        (exit[lane], exit_drop[lane]) = (sweep.exit[row] as f64, sweep.exit_drop[row]);
    }
    let last_exit = sweep.exit[tile.clone()].iter().max().map_or(0, |&exit| exit as usize);
    let censoring = Reader::new(sweep.censoring, tile.clone());
    let (mut drops, mut inverses) = (Buffer([[0.0; LANES]; DEPTH]), Buffer([[0.0; LANES]; DEPTH]));

    let Some(failure) = sweep.failure else {
        for block in pieces(&(0..last_exit), DEPTH) {
            let drops = &mut drops.0[..block.len()];
            censoring.inverses::<M>(block.start, drops);
            for (knot, drop) in block.clone().zip(drops.iter_mut()) {
                for lane in 0..LANES {
                    let next = if (knot as f64) < exit[lane] { drop[lane] } else { h[lane] };
                    (drop[lane], h[lane]) = (h[lane] - next, next);
                }
            }
            consume(block.start, drops);
        }
        return;
    };

    let mut failure = Reader::new(failure, tile);
    for block in pieces(&(0..knots), DEPTH) {
        let drops = &mut drops.0[..block.len()];
        failure.ratios::<M>(block.start, drops);
        if block.start <= last_exit {
            let inverses = &mut inverses.0[..block.len()];
            censoring.inverses::<M>(block.start, inverses);
            for ((knot, drop), inverse) in block.clone().zip(drops.iter_mut()).zip(inverses.iter()) {
                let knot = knot as f64;
                for lane in 0..LANES {
                    let (own, inverse) = (exit_drop[lane], inverse[lane]);
                    let before = h[lane] - if knot == exit[lane] { own } else { 0.0 };
                    let weight = if knot < exit[lane] { inverse } else { 0.0 };
                    drop[lane] = (1.0 - drop[lane]) * (before - weight);
                    h[lane] = before - drop[lane];
                }
            }
        } else {
            // Every row has left, so G is not needed and H decays with S.
            for drop in drops.iter_mut() {
                for lane in 0..LANES {
                    let next = h[lane] * drop[lane];
                    (drop[lane], h[lane]) = (h[lane] - next, next);
                }
            }
        }
        consume(block.start, drops);
    }
    for lane in 0..LANES {
        drops.0[0][lane] = h[lane] - if exit[lane] == knots as f64 { exit_drop[lane] } else { 0.0 };
    }
    consume(knots, &drops.0[..1]);
}

/// Running sums down the rows of a row-major table, restarted at each of `starts`.
/// From the end, they turn drops into risk sets.
pub fn accumulate(table: &mut [f64], width: usize, starts: &[i64], from_end: bool) -> Result<()> {
    require(width > 0 && starts.is_sorted() && all_below(starts, table.len() / width), "segment out of range")?;
    let ends = starts.iter().skip(1).map(|&start| start as usize * width).chain([table.len()]);
    for (&start, end) in starts.iter().zip(ends) {
        let segment = &mut table[start as usize * width..end];
        if from_end {
            (width..segment.len()).rev().for_each(|i| segment[i - width] += segment[i]);
        } else {
            (width..segment.len()).for_each(|i| segment[i] += segment[i - width]);
        }
    }
    Ok(())
}
