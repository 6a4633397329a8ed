//! What every kernel reads: the curves at the knots, and where each row enters and leaves.

use std::ops::Range;

use super::chances::Chances;
use super::curves::{Curves, Reader};
use super::lanes::{LANES, Lanes};
use crate::simd::Math;

/// One cause's curves, and where its steps lie among the knots.
pub struct Cause<'a> {
    pub curves: Curves<'a>,
    /// For each knot and then for the end: how many of this cause's steps come before it.
    pub steps_before: Vec<usize>,
    /// Whether it is W.
    pub is_weight: bool,
}

/// A censoring curve at the knots.
#[derive(Clone, Copy)]
pub struct Uncensored<'a> {
    pub curves: Curves<'a>,
    /// The rest of it, which is read by each row's subject and each knot's time.
    pub chances: Option<Chances<'a>>,
    /// What its inverse is multiplied by at each knot, after the floor.
    pub common_inverse: Option<&'a [f64]>,
}

/// A block's `Shift`, with every curve read just before the knots.
#[derive(Clone, Copy)]
pub struct Dropout<'a> {
    pub delta: f64,
    pub is_failure_step: &'a [bool],
    pub rank: &'a [i64],
    pub staying: Uncensored<'a>,
    pub others: Option<Uncensored<'a>>,
    /// By row: G_d when it fails or hands over.
    pub staying_at_exit: &'a [f64],
    /// By row: 1 / G_a(X-) if it ends in a dropout, and otherwise 0.
    pub transfer: &'a [f64],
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
    pub censoring: Uncensored<'a>,
    pub subjects: &'a [i64],
    pub knots: &'a [f64],
    /// H when the row enters: 1, or for a later episode the 1 / G that the one before hands over.
    pub entry_value: &'a [f64],
    /// With `causes`: how many knots pass before each row enters.
    pub knots_waited: &'a [i64],
    /// How many knots each row is at risk at: Y_k is 1 for k below this.
    pub knots_at_risk: &'a [i64],
    /// What a row's exit takes from its H: 1 / G if it fails or hands over, and 0 if it is censored.
    pub exit_drop: &'a [f64],
    pub hazard_scale: HazardScale,
    pub dropout: Option<Dropout<'a>>,
}

impl Sweep<'_> {
    /// The number of drops swept per row: one a knot or a step of any cause, and the final one.
    pub fn steps(&self) -> usize {
        let by_cause = self.causes.iter().map(|cause| cause.curves.knots());
        1 + if self.causes.is_empty() { self.knots.len() } else { by_cause.sum() }
    }

    /// A rough count of the operations for one row at one step.
    pub fn cost_of_a_cell(&self) -> usize {
        let is_lagged = self.failure.is_some_and(|failure| failure.lag.is_some());
        if self.dropout.is_some() || is_lagged { 10 } else { 2 }
    }

    /// Rows that go side by side. Under a shift, those of a strip are of one rank.
    pub fn strips(&self, rows: &Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let (mut start, end) = (rows.start, rows.end);
        std::iter::from_fn(move || {
            let first = start;
            start = end.min(first + LANES);
            if let Some(Dropout { rank, .. }) = self.dropout {
                start = (first..start).find(|&row| rank[row] != rank[first]).unwrap_or(start);
            }
            (first < end).then_some(first..start)
        })
    }

    /// Whether the strip from this row on needs what the strip before it leaves behind.
    pub fn continues(&self, row: usize) -> bool {
        self.dropout.is_some_and(|dropout| dropout.rank.get(row).is_some_and(|&rank| rank > 0))
    }
}

/// Reads 1 / G for one strip, with the floor and the common factor.
pub struct Weights<'a> {
    uncensored: Uncensored<'a>,
    reader: Reader<'a>,
    subjects: [i64; LANES],
    knots: &'a [f64],
}

impl<'a> Weights<'a> {
    #[inline(always)]
    pub fn new(sweep: &Sweep<'a>, uncensored: Uncensored<'a>, strip: &Range<usize>) -> Self {
        let reader = Reader::new(uncensored.curves, strip);
        Weights { uncensored, subjects: reader.rows.map(|row| sweep.subjects[row]), reader, knots: sweep.knots }
    }

    /// From knot `first` on.
    #[inline(always)]
    pub fn read<M: Math>(&self, first: usize, out: &mut [Lanes]) {
        let Uncensored { chances, common_inverse, .. } = self.uncensored;
        match chances {
            None => self.reader.inverses::<M>(first, out),
            Some(chances) => {
                let multiply = |out: &mut [Lanes]| chances.multiply(self.subjects, &self.knots[first..], out);
                self.reader.inverses_with::<M>(first, out, multiply);
            }
        }
        for (out, common) in out.iter_mut().zip(common_inverse.map_or(&[][..], |common| &common[first..])) {
            out.iter_mut().for_each(|inverse| *inverse *= common);
        }
    }
}

/// The exits of a strip's rows. Counts are floats, so that they compare in the same lanes as H.
pub struct Exits {
    pub knots_at_risk: Lanes,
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

    #[inline(always)]
    pub fn any_before(&self, knot: usize) -> bool {
        knot <= self.latest && (0..LANES).fold(false, |any, lane| any | self.exits_before(lane, knot))
    }

    /// The exit drop if it comes just ahead of this knot, and otherwise 0.
    #[inline(always)]
    pub fn drop_before(&self, lane: usize, knot: usize) -> f64 {
        if self.exits_before(lane, knot) { self.drop[lane] } else { 0.0 }
    }
}
