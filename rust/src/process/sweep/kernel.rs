//! The choice of kernel, and the two things that are made of its drops: sums by step, and totals by row.

use std::ops::Range;

use super::competing::competing;
use super::input::{HazardScale, Recurrence, Sweep};
use super::lanes::{LANES, Lanes, Scratch};
use super::plain::{augmented, weighted};
use super::shifted::shifted;
use crate::simd::{Math, add_scaled, dot};

pub struct Summed {
    /// Σ loading × drop, as steps × columns.
    pub sums: Vec<f64>,
    /// Under a shift, what each row's exit drop is multiplied by; otherwise empty.
    pub exit_factors: Vec<f64>,
}

/// `loading` takes a row and a column.
#[inline(always)]
pub fn sum_rows<M: Math>(
    sweep: &Sweep,
    scale: HazardScale,
    rows: &Range<usize>,
    loading: impl Fn(usize, usize) -> f64,
    columns: usize,
) -> Summed {
    let mut sums = vec![0.0; sweep.steps() * columns];
    let mut exit_factors = Vec::new();
    let mut scratch = Scratch::new();
    for strip in sweep.strips(rows) {
        // Spare lanes keep a loading of 0.
        let mut loadings = vec![[0.0; LANES]; columns];
        for (lane, row) in strip.clone().enumerate() {
            (0..columns).for_each(|column| loadings[column][lane] = loading(row, column));
        }
        let factors = sweep_strip::<M>(
            sweep,
            scale,
            &mut scratch,
            strip.clone(),
            #[inline(always)]
            |first_step, drops| {
                for (column, loading) in loadings.iter().enumerate() {
                    for (step, drop) in (first_step..).zip(drops) {
                        sums[step * columns + column] += dot::<M>(loading, drop);
                    }
                }
            },
        );
        exit_factors.extend(factors.iter().flat_map(|factors| &factors[..strip.len()]));
    }
    Summed { sums, exit_factors }
}

/// Σ value × drop over the steps of each of `rows`, as rows × columns. `value` takes a step and a column.
#[inline(always)]
pub fn project_rows<M: Math>(
    sweep: &Sweep,
    rows: &Range<usize>,
    value: impl Fn(usize, usize) -> f64,
    columns: usize,
) -> Vec<f64> {
    let mut out = Vec::with_capacity(rows.len() * columns);
    let mut scratch = Scratch::new();
    for strip in sweep.strips(rows) {
        let mut totals = vec![[0.0; LANES]; columns];
        sweep_strip::<M>(
            sweep,
            HazardScale::NONE,
            &mut scratch,
            strip.clone(),
            #[inline(always)]
            |first_step, drops| {
                for (column, total) in totals.iter_mut().enumerate() {
                    // A local copy stays in registers.
                    let mut sum = *total;
                    for (step, drop) in (first_step..).zip(drops) {
                        add_scaled::<M>(&mut sum, value(step, column), drop);
                    }
                    *total = sum;
                }
            },
        );
        for lane in 0..strip.len() {
            out.extend(totals.iter().map(|total| total[lane]));
        }
    }
    out
}

/// Runs the recurrence for one strip, handing `consume` each run of drops and its first step.
/// Under a shift, it returns the exit factors.
#[inline(always)]
fn sweep_strip<M: Math>(
    sweep: &Sweep,
    scale: HazardScale,
    scratch: &mut Scratch,
    strip: Range<usize>,
    consume: impl FnMut(usize, &[Lanes]),
) -> Option<Lanes> {
    match &sweep.recurrence {
        Recurrence::Weighted => weighted::<M>(sweep, scratch, strip, consume),
        Recurrence::Augmented(failure) => augmented::<M>(sweep, scratch, (failure, scale.of(0)), strip, consume),
        Recurrence::Competing { causes, knots_waited } => {
            competing::<M>(sweep, scratch, (causes, knots_waited, scale), strip, consume);
        }
        Recurrence::Shifted(failure, shift) => {
            return Some(shifted::<M>(sweep, scratch, (failure, shift, scale.of(0)), strip, consume));
        }
    }
    None
}
