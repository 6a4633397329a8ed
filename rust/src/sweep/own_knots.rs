//! Leaving out the knots at which a block's proportional model does not step.
//!
//! The models of all folds come on one set of steps, but none steps at the times of its own fold. Nothing
//! drops at such a knot, so the sweep is spared it.

use super::block::{Block, Supplied};
use super::curves::{Curves, Source};

pub struct OwnKnots {
    steps: Vec<f64>,
    cumulative: Vec<f64>,
    slots: Vec<i64>,
}

impl OwnKnots {
    /// `None` if something other than that model may step at the knots.
    pub fn of(block: &Block) -> Option<OwnKnots> {
        let supplied = block.failure.or(block.censoring)?;
        let Source::Proportional { cumulative, .. } = supplied.curves.source else { return None };
        let is_alone = block.competing.is_none() && block.shift.is_none() && supplied.common.is_none();
        if !is_alone || supplied.curves.lag.is_some() || cumulative.len() != supplied.steps.len() {
            return None;
        }
        let knots = cumulative.len();
        let before = |knot: usize| knot.checked_sub(1).map_or(0.0, |earlier| cumulative[earlier]);
        let kept: Vec<usize> = (0..knots).filter(|&knot| cumulative[knot] != before(knot)).collect();
        if kept.len() == knots {
            return None;
        }
        // A stratum's last slot is that of the final drop.
        let by_stratum = block.slots.chunks_exact(knots + 1);
        Some(OwnKnots {
            steps: kept.iter().map(|&knot| supplied.steps[knot]).collect(),
            cumulative: kept.iter().map(|&knot| cumulative[knot]).collect(),
            slots: by_stratum.flat_map(|slots| kept.iter().chain([&knots]).map(|&knot| slots[knot])).collect(),
        })
    }

    /// The block that these were made of, on these knots.
    pub fn put_in<'a>(&'a self, mut block: Block<'a>) -> Block<'a> {
        if let Some(Supplied {
            curves: Curves { source: Source::Proportional { cumulative, .. }, .. }, steps, ..
        }) = block.failure.as_mut().or(block.censoring.as_mut())
        {
            *cumulative = &self.cumulative;
            *steps = &self.steps;
        }
        Block { slots: &self.slots, ..block }
    }
}
