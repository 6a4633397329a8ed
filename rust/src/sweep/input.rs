//! What every kernel reads: the curves at the knots, and where each row enters and leaves.

use std::ops::Range;

use super::chances::Chances;
use super::curves::{Curves, Reader};
use super::lanes::{LANES, Lanes};
use crate::error::{Result, require};
use crate::simd::Math;

/// One cause's curves, and where its steps lie among the knots.
pub struct Cause<'a> {
    pub curves: Curves<'a>,
    /// For each knot and then for the end: how many of this cause's steps come before it.
    pub steps_before: Vec<usize>,
    /// Whether it is W.
    pub is_weight: bool,
}

/// A block's shift. Its knots are the steps of S and of G_d together, and every curve is given at those.
#[derive(Clone, Copy)]
pub struct Shift<'a> {
    pub delta: f64,
    /// By knot: whether S steps there.
    pub is_failure_step: &'a [bool],
    /// G_d at each knot: a curve a row, and the ratio by which a common factor steps.
    pub staying: Curves<'a>,
    pub common_staying_ratio: &'a [f64],
    /// G_a just before each knot: a curve a row, and the inverse of a common factor.
    pub others: Curves<'a>,
    pub common_others_inverse: &'a [f64],
    /// By row: 1 / G_a(X-) if it drops out, and otherwise 0.
    pub transfer: &'a [f64],
}

impl Shift<'_> {
    pub fn validate(&self, rows: usize, knots: usize) -> Result<()> {
        let by_knot = [self.is_failure_step.len(), self.common_staying_ratio.len(), self.common_others_inverse.len()];
        require(by_knot == [knots; 3] && self.transfer.len() == rows, "the shift does not match its block")?;
        for curves in [self.staying, self.others] {
            require(curves.knots() == knots && curves.rows() == rows, "the shift's curves do not match its block")?;
            curves.validate()?;
        }
        Ok(())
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
