//! The recurrence itself, for a strip of rows side by side in vector lanes.

use std::ops::Range;

use super::chances::Chances;
use super::competing::{Cause, competing};
use super::curves::{Curves, Reader};
use super::shifted::{Shift, shifted};
use crate::simd::{Math, add_scaled, dot};

/// Rows in a strip: enough independent recurrences to fill the vector units.
pub const LANES: usize = 32;
/// Knots in a run: few enough that the working set stays in the first-level cache.
pub const DEPTH: usize = 32;

/// One value for each row of a strip.
pub type Lanes = [f64; LANES];

/// One value for each row of a strip at each knot of a run.
#[repr(align(64))]
pub struct Run(pub [Lanes; DEPTH]);

impl Run {
    pub const ZEROS: Run = Run([[0.0; LANES]; DEPTH]);
}

/// Room for one run, which the strips use in turn.
pub struct Scratch {
    pub survival_ratios: Run,
    pub inverse_weights: Run,
    pub drops: Run,
    pub by_cause: Vec<Run>,
}

impl Scratch {
    #[inline(always)]
    fn new() -> Scratch {
        Scratch { survival_ratios: Run::ZEROS, inverse_weights: Run::ZEROS, drops: Run::ZEROS, by_cause: Vec::new() }
    }
}

/// Multiplies every λ of one cause's failure model; by 1, except when the slope in that is wanted.
#[derive(Clone, Copy)]
pub struct HazardScale {
    pub cause: usize,
    pub factor: f64,
}

impl HazardScale {
    pub const NONE: HazardScale = HazardScale { cause: 0, factor: 1.0 };

    #[inline(always)]
    pub fn of(self, cause: usize) -> f64 {
        if cause == self.cause { self.factor } else { 1.0 }
    }
}

/// Validated curves and exits for some rows.
pub struct Sweep<'a> {
    /// S at each knot; `None` for IPCW.
    pub failure: Option<Curves<'a>>,
    /// With competing causes, the curves of all causes, which take the place of `failure`; otherwise empty.
    pub causes: &'a [Cause<'a>],
    /// G just before each knot for AIPCW, and at each knot for IPCW.
    pub censoring: Curves<'a>,
    /// The rest of G, which is read by each row's subject and each knot's time.
    pub chances: Option<Chances<'a>>,
    pub subjects: &'a [i64],
    pub knots: &'a [f64],
    /// What 1 / G is multiplied by at each knot, after its floor.
    pub common_inverse: Option<&'a [f64]>,
    /// H when the row enters: 1, or for a later episode the 1 / G that the one before hands over.
    pub entry_value: &'a [f64],
    /// With `causes`: how many knots pass before each row enters.
    pub knots_waited: &'a [i64],
    /// How many knots each row is at risk at: Y_k is 1 for k below this.
    pub knots_at_risk: &'a [i64],
    /// What a row's exit takes from its H: 1 / G if it fails or hands over, and 0 if it is censored.
    pub exit_drop: &'a [f64],
    pub hazard_scale: HazardScale,
    pub shift: Option<Shift<'a>>,
}

impl Sweep<'_> {
    /// The number of drops swept per row: one a knot or a step of any cause, and the final one.
    pub fn steps(&self) -> usize {
        let by_cause = self.causes.iter().map(|cause| cause.curves.knots());
        1 + if self.causes.is_empty() { self.censoring.knots() } else { by_cause.sum() }
    }

    /// 1 / G from knot `first` on, with the floor and the common factor.
    #[inline(always)]
    pub fn inverse_weights<M: Math>(&self, censoring: &Reader, first: usize, out: &mut [Lanes]) {
        match self.chances {
            None => censoring.inverses::<M>(first, out),
            Some(chances) => {
                let subjects = censoring.rows.map(|row| self.subjects[row]);
                censoring.inverses_with::<M>(first, out, |out| chances.multiply(subjects, &self.knots[first..], out));
            }
        }
        for (out, common) in out.iter_mut().zip(self.common_inverse.map_or(&[][..], |common| &common[first..])) {
            out.iter_mut().for_each(|inverse| *inverse *= common);
        }
    }
}

pub fn pieces(range: &Range<usize>, length: usize) -> impl Iterator<Item = Range<usize>> + use<> {
    let end = range.end;
    range.clone().step_by(length).map(move |start| start..end.min(start + length))
}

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
    rows: &Range<usize>,
    loading: impl Fn(usize, usize) -> f64,
    columns: usize,
) -> Summed {
    let mut sums = vec![0.0; sweep.steps() * columns];
    let mut exit_factors = Vec::new();
    let mut scratch = Scratch::new();
    for strip in pieces(rows, LANES) {
        // Spare lanes keep a loading of 0.
        let mut loadings = vec![[0.0; LANES]; columns];
        for (lane, row) in strip.clone().enumerate() {
            (0..columns).for_each(|column| loadings[column][lane] = loading(row, column));
        }
        let factors = sweep_strip::<M>(
            sweep,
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
    for strip in pieces(rows, LANES) {
        let mut totals = vec![[0.0; LANES]; columns];
        sweep_strip::<M>(
            sweep,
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

/// The exits of a strip's rows. Counts are floats, so that they compare in the same lanes as H.
pub struct Exits {
    knots_at_risk: Lanes,
    drop: Lanes,
    /// From this knot on, no row is at risk.
    pub latest: usize,
}

impl Exits {
    #[inline(always)]
    pub fn of(sweep: &Sweep, strip: &Range<usize>) -> Exits {
        let mut exits = Exits { knots_at_risk: [0.0; LANES], drop: [0.0; LANES], latest: 0 };
        for (lane, row) in strip.clone().enumerate() {
            exits.knots_at_risk[lane] = sweep.knots_at_risk[row] as f64;
            exits.drop[lane] = sweep.exit_drop[row];
            exits.latest = exits.latest.max(sweep.knots_at_risk[row] as usize);
        }
        exits
    }

    /// Y at a knot.
    #[inline(always)]
    pub fn is_at_risk(&self, lane: usize, knot: usize) -> bool {
        (knot as f64) < self.knots_at_risk[lane]
    }

    #[inline(always)]
    pub fn exits_before(&self, lane: usize, knot: usize) -> bool {
        knot as f64 == self.knots_at_risk[lane]
    }

    /// The exit drop if it comes just ahead of this knot, and otherwise 0.
    #[inline(always)]
    pub fn drop_before(&self, lane: usize, knot: usize) -> f64 {
        if self.exits_before(lane, knot) { self.drop[lane] } else { 0.0 }
    }
}

/// Runs the recurrence for one strip, handing `consume` each run of drops and its first step.
/// Under a shift, it returns the exit factors.
#[inline(always)]
fn sweep_strip<M: Math>(
    sweep: &Sweep,
    scratch: &mut Scratch,
    strip: Range<usize>,
    consume: impl FnMut(usize, &[Lanes]),
) -> Option<Lanes> {
    match (sweep.failure, sweep.shift) {
        _ if !sweep.causes.is_empty() => competing::<M>(sweep, scratch, strip, consume),
        (Some(failure), Some(shift)) => return Some(shifted::<M>(sweep, scratch, (failure, shift), strip, consume)),
        (Some(failure), None) => augmented::<M>(sweep, scratch, failure, strip, consume),
        (None, _) => weighted::<M>(sweep, scratch, strip, consume),
    }
    None
}

/// AIPCW. At each knot, H_k = H_{k-1} - λ_k (H_{k-1} - Y_k / G(t_k-)), once any exit drop is taken off.
#[inline(always)]
fn augmented<M: Math>(
    sweep: &Sweep,
    scratch: &mut Scratch,
    failure: Curves,
    strip: Range<usize>,
    mut consume: impl FnMut(usize, &[Lanes]),
) {
    let knots = sweep.censoring.knots();
    let exits = Exits::of(sweep, &strip);
    let missed = failure.lag.and_then(|lag| lag.knots_missed[strip.clone()].iter().min());
    let earliest_entry = missed.map_or(0, |&knots| knots as usize);
    let mut failure = Reader::new(failure, &strip);
    let censoring = Reader::new(sweep.censoring, &strip);
    // λ = 1 - S_k / S_{k-1}, times the scale.
    let scale = sweep.hazard_scale.of(0);
    let hazard_of = |survival_ratio: f64| M::fma(-scale, survival_ratio, scale);

    // Before its entry a row has λ = 0, so its H just waits, and the runs before every entry can be skipped.
    let mut h = [1.0; LANES];
    h[..strip.len()].copy_from_slice(&sweep.entry_value[strip.clone()]);
    for run in pieces(&(earliest_entry / DEPTH * DEPTH..knots), DEPTH) {
        let survival_ratios = &mut scratch.survival_ratios.0[..run.len()];
        let drops = &mut scratch.drops.0[..run.len()];
        failure.ratios::<M>(run.start, survival_ratios);
        if run.start <= exits.latest {
            let inverse_weights = &mut scratch.inverse_weights.0[..run.len()];
            sweep.inverse_weights::<M>(&censoring, run.start, inverse_weights);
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
fn weighted<M: Math>(
    sweep: &Sweep,
    scratch: &mut Scratch,
    strip: Range<usize>,
    mut consume: impl FnMut(usize, &[Lanes]),
) {
    let exits = Exits::of(sweep, &strip);
    let censoring = Reader::new(sweep.censoring, &strip);

    let mut h = [1.0; LANES];
    for run in pieces(&(0..exits.latest), DEPTH) {
        let inverse_weights = &mut scratch.inverse_weights.0[..run.len()];
        let drops = &mut scratch.drops.0[..run.len()];
        sweep.inverse_weights::<M>(&censoring, run.start, inverse_weights);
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
