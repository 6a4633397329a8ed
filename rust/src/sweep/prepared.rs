//! A block made ready for the kernels: where each row enters and leaves, and with what weight.

use super::at_knots::AtKnots;
use super::block::{Block, Episodes, Moments, Observed, Shift, Supplied};
use super::counter::Counter;
use super::input::{Cause, Dropout, HazardScale, Sweep};
use crate::error::{Result, all_below, require};

/// A drop of one row that the kernel does not yield.
pub struct Jump {
    pub row: usize,
    pub slot: usize,
    pub drop: f64,
}

/// What a shift's curves come to at the knots and at the rows' exits.
struct PreparedShift<'a> {
    shift: Shift<'a>,
    staying: AtKnots<'a>,
    others: Option<AtKnots<'a>>,
    staying_at_exit: Vec<f64>,
    transfer: Vec<f64>,
}

impl<'a> PreparedShift<'a> {
    fn new(observed: Observed, block: &Block<'a>, shift: Shift<'a>) -> Self {
        let mut steps = Counter::new(shift.staying.steps);
        let staying_at_exit = block.subjects.iter().enumerate().map(|(row, &subject)| {
            let (time, late) = match block.episodes {
                Some(Episodes { next, .. }) if !block.is_last(row) => (next.time[row], next.late[row]),
                _ => (observed.time[subject as usize], false),
            };
            let passed = steps.before(time, late);
            let at_moments = shift.chances.map_or(1.0, |chances| chances.before(subject, time, late));
            shift.staying.curves.after(row, passed) * at_moments * shift.staying.common_after(passed)
        });
        let transfer = block.subjects.iter().enumerate().map(|(row, &subject)| {
            let can_drop_out = block.is_last(row) && !block.predicted;
            if can_drop_out { shift.transfer[subject as usize] } else { 0.0 }
        });
        PreparedShift {
            shift,
            staying: AtKnots::new(shift.staying, shift.chances, block.knots(), false),
            others: shift.others.map(|others| AtKnots::new(others, None, block.knots(), false)),
            staying_at_exit: staying_at_exit.collect(),
            transfer: transfer.collect(),
        }
    }

    fn dropout(&self) -> Dropout<'_> {
        Dropout {
            delta: self.shift.delta,
            is_failure_step: self.shift.is_failure_step,
            rank: self.shift.rank,
            staying: self.staying.uncensored(),
            others: self.others.as_ref().map(AtKnots::uncensored),
            staying_at_exit: &self.staying_at_exit,
            transfer: &self.transfer,
        }
    }
}

/// A checked block, with where each row leaves the sweep and with what weight.
pub struct Prepared<'a> {
    pub block: Block<'a>,
    pub stratum: Vec<i64>,
    /// G(X-), before the floor.
    pub uncensored: Vec<f64>,
    /// 1 / G(X-), after the floor.
    pub inverse: Vec<f64>,
    pub jumps: Vec<Jump>,
    hazard_scale: HazardScale,
    knots_waited: Vec<i64>,
    causes: Vec<Cause<'a>>,
    censoring: AtKnots<'a>,
    shift: Option<PreparedShift<'a>>,
    entry_value: Vec<f64>,
    knots_at_risk: Vec<i64>,
    exit_drop: Vec<f64>,
}

impl<'a> Prepared<'a> {
    pub fn new(
        observed: Observed,
        block: Block<'a>,
        slot_count: usize,
        hazard_scale: HazardScale,
    ) -> Result<Prepared<'a>> {
        block.validate(observed, slot_count)?;
        let rows = block.subjects.len();
        let stratum: Vec<i64> = block.subjects.iter().map(|&subject| observed.stratum[subject as usize]).collect();
        // AIPCW needs G just before each step of S, and IPCW follows the steps of G itself.
        let censoring = match block.censoring {
            Some(censoring) => AtKnots::new(censoring, block.chances, block.knots(), block.failure.is_none()),
            None => AtKnots::ones(rows, block.knots().len()),
        };
        let mut prepared = Prepared {
            block,
            stratum,
            hazard_scale,
            jumps: Vec::new(),
            knots_waited: block.knots_waited(),
            causes: block.causes()?,
            uncensored: vec![1.0; rows],
            inverse: vec![1.0; rows],
            censoring,
            shift: block.shift.map(|shift| PreparedShift::new(observed, &block, shift)),
            entry_value: vec![1.0; rows],
            knots_at_risk: vec![0; rows],
            exit_drop: vec![0.0; rows],
        };
        let strata = block.slots.len() / prepared.sweep().steps();
        require(all_below(&prepared.stratum, strata), "stratum out of range")?;
        // A predicted curve is the process of a row that is never at risk.
        if !block.predicted {
            prepared.find_exits(observed);
            block.episodes.into_iter().for_each(|episodes| prepared.find_hand_overs(episodes));
            prepared.find_jumps();
        }
        Ok(prepared)
    }

    fn find_exits(&mut self, observed: Observed) {
        let block = self.block;
        let mut knots = Counter::new(block.knots());
        let mut censoring_steps = Counter::new(block.censoring.map_or(&[], |supplied| supplied.steps));
        for (row, &subject) in block.subjects.iter().enumerate().filter(|&(row, _)| block.is_last(row)) {
            let time = observed.time[subject as usize];
            let failed = observed.failed[subject as usize];
            if let Some(censoring) = block.censoring {
                let steps = censoring_steps.before(time, false);
                self.uncensored[row] = block.uncensored(&censoring, row, steps, time, false);
                self.inverse[row] = censoring.inverse(self.uncensored[row], steps);
            }
            // A row censored at a step of S is at risk there. One that fails there has its exit ahead of it.
            let at_risk_at_own_time = !failed && block.failure.is_some();
            self.knots_at_risk[row] = knots.before(time, at_risk_at_own_time) as i64;
            self.exit_drop[row] = if failed { self.inverse[row] } else { 0.0 };
        }
    }

    /// An episode starts with 1 / G at its first moment, and hands that on to the next at its last.
    fn find_hand_overs(&mut self, episodes: Episodes) {
        let block = self.block;
        let mut knots = Counter::new(block.knots());
        let mut steps = Counter::new(block.censoring.map_or(&[], |supplied| supplied.steps));
        let mut inverse_at = |moments: Moments, row: usize| {
            let Some(censoring) = block.censoring else { return 1.0 };
            let (time, late) = (moments.time[row], moments.late[row]);
            let passed = steps.before(time, late);
            let inverse = censoring.inverse(block.uncensored(&censoring, row, passed, time, late), passed);
            // A step of the weight at this very time acts on the earlier episode, and so on what it hands over.
            let faded = |w: &Supplied| w.curves.after(row, steps.before(time, true)) / w.curves.after(row, passed);
            inverse * block.weight().map_or(1.0, faded)
        };
        for row in 0..block.subjects.len() {
            if episodes.start.time[row] > 0.0 || episodes.start.late[row] {
                self.entry_value[row] = inverse_at(episodes.start, row);
            }
            if !block.is_last(row) {
                self.knots_at_risk[row] = knots.before(episodes.next.time[row], true) as i64;
                self.exit_drop[row] = inverse_at(episodes.next, row);
            }
        }
    }

    /// For IPCW, 1 / G jumps at each own moment. The kernel has that jump in its next knot, so it is moved from there.
    fn find_jumps(&mut self) {
        let block = self.block;
        let (Some(chances), Some(censoring), None) = (block.chances, block.censoring, block.failure) else { return };
        let mut knots = Counter::new(censoring.steps);
        for (row, &subject) in block.subjects.iter().enumerate() {
            let slots = &block.slots[self.stratum[row] as usize * (censoring.steps.len() + 1)..];
            for moment in chances.of(subject) {
                let next_knot = knots.before(chances.time[moment], true);
                let between = censoring.curves.after(row, next_knot);
                let inverse = |end: usize| censoring.inverse(between * chances.up_to(subject, end), next_knot);
                let drop = inverse(moment) - inverse(moment + 1);
                self.jumps.push(Jump { row, slot: chances.slot[moment] as usize, drop });
                if next_knot < self.knots_at_risk[row] as usize {
                    self.jumps.push(Jump { row, slot: slots[next_knot] as usize, drop: -drop });
                }
            }
        }
    }

    pub fn sweep(&self) -> Sweep<'_> {
        Sweep {
            failure: self.block.failure.map(|supplied| supplied.curves),
            causes: &self.causes,
            censoring: self.censoring.uncensored(),
            subjects: self.block.subjects,
            knots: self.block.knots(),
            knots_waited: &self.knots_waited,
            entry_value: &self.entry_value,
            knots_at_risk: &self.knots_at_risk,
            exit_drop: &self.exit_drop,
            hazard_scale: self.hazard_scale,
            dropout: self.shift.as_ref().map(PreparedShift::dropout),
        }
    }
}
