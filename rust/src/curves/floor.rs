//! The two rules that keep curves away from zero.

use serde::{Deserialize, Serialize};

use super::Source;
use crate::array::Shared;
use crate::control::Control;
use crate::error::Result;
use crate::simd::{Math, Scalar};
use crate::sorted::Side;

/// How a curve is kept above a least value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FloorRule {
    /// Lower values are raised to it.
    Clip,
    /// All distances from 1 shrink, so that the lowest value of any subject becomes it.
    Rescale,
}

/// Both rules as one map: p becomes max(1 - shrink (1 - p), least).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Floor {
    pub(crate) shrink: f64,
    pub(crate) least: f64,
}

impl Floor {
    /// The map that changes nothing.
    pub const NONE: Floor = Floor::clip(0.0);

    /// Lower values are raised to `least`.
    pub const fn clip(least: f64) -> Floor {
        Floor { shrink: 1.0, least }
    }

    /// What a curve's value becomes.
    #[inline(always)]
    pub fn of(self, p: f64) -> f64 {
        self.apply::<Scalar>(p)
    }

    #[inline(always)]
    pub(crate) fn apply<M: Math>(self, p: f64) -> f64 {
        let mapped = M::fma(self.shrink, p, 1.0 - self.shrink);
        if mapped > self.least { mapped } else { self.least }
    }
}

/// A working model's curves, with their floor.
#[derive(Clone, Serialize, Deserialize)]
pub struct Floored {
    /// Ahead of the floor.
    pub source: Shared<Source>,
    /// It applies to a censoring curve's own part, and not to the factor that an arm has in common.
    pub floor: Floor,
}

impl Floored {
    /// Keeps the curves at or above `least`.
    pub fn new(control: &Control, source: Shared<Source>, least: f64, rule: FloorRule) -> Result<Floored> {
        if rule == FloorRule::Clip || least == 0.0 {
            return Ok(Floored { source, floor: Floor::clip(least) });
        }
        source.predict_if_held(control)?;
        let lowest = lowest_value(control, &source)?;
        let shrink = if lowest < least { (1.0 - least) / (1.0 - lowest) } else { 1.0 };
        Ok(Floored { source, floor: Floor { shrink, least: 0.0 } })
    }
}

fn lowest_value(control: &Control, source: &Source) -> Result<f64> {
    let everyone = Vec::from_iter(0..source.subject_count());
    let mut lowest = 1f64;
    let lowest_of = |control: &Control, fold: usize, subjects: &[usize]| {
        let rows = source.episodes().map(|episodes| Vec::from_iter(subjects.iter().flat_map(|&own| episodes.of(own))));
        let (tile, steps) =
            (source.tile(control, fold, rows.as_deref().unwrap_or(subjects), None)?, source.steps(fold));
        let first_candidate = if source.can_rise() { 0 } else { tile.steps() };
        let mut lowest = 1f64;
        for row in 0..tile.rows() {
            for passed in first_candidate..=tile.steps() {
                let next_step = steps.get(passed).copied().unwrap_or(f64::INFINITY);
                let discrete = source.discrete().map_or(1.0, |own| own.by(subjects[row], next_step, Side::Before));
                lowest = lowest.min(tile.after(row, passed) * discrete);
            }
        }
        Ok(lowest)
    };
    source.by_tile(control, &everyone, lowest_of, |_, found| lowest = lowest.min(found))?;
    Ok(lowest)
}
