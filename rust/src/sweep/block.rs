//! A block of rows as the caller supplies it, and its preparation for the kernel.

use super::curves::{Curves, Floor, Source};
use super::kernel::Sweep;
use crate::error::{Result, all_below, require};

/// The observed data of all subjects.
#[derive(Clone, Copy)]
pub struct Observed<'a> {
    pub time: &'a [f64],
    pub failed: &'a [bool],
    pub stratum: &'a [i64],
}

/// One model's curves for the rows of a block, at each of the model's own steps.
#[derive(Clone, Copy)]
pub struct Supplied<'a> {
    pub curves: Curves<'a>,
    pub steps: &'a [f64],
}

/// Rows that share their working models and count towards one arm. The sweep is fastest when they
/// are sorted by stratum and then by time.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// `None` for IPCW.
    pub failure: Option<Supplied<'a>>,
    /// `None` for G = 1.
    pub censoring: Option<Supplied<'a>>,
    /// Whether the process is just the predicted curve S, with no part for the observed outcome.
    pub predicted: bool,
    pub arm: usize,
    /// The subject of each row.
    pub subjects: &'a [i64],
    /// What each row's process is multiplied by.
    pub load: &'a [f64],
    /// The slot of each knot and then of the final drop, as strata × steps.
    pub slots: &'a [i64],
}

impl<'a> Block<'a> {
    /// The steps of S, or for IPCW those of G.
    fn knots(&self) -> &'a [f64] {
        self.failure.or(self.censoring).map_or(&[], |supplied| supplied.steps)
    }

    fn validate(&self, observed: Observed, slot_count: usize) -> Result<()> {
        let count = observed.time.len();
        require(observed.failed.len() == count && observed.stratum.len() == count, "observed arrays differ in length")?;
        require(all_below(self.subjects, count), "subject out of range")?;
        require(self.load.len() == self.subjects.len(), "one load is needed per row")?;
        require(all_below(self.slots, slot_count), "slot out of range")?;
        for supplied in self.failure.iter().chain(&self.censoring) {
            require(supplied.curves.knots() == supplied.steps.len(), "curves do not match their steps")?;
            require(supplied.curves.rows() == self.subjects.len(), "curves do not match their rows")?;
            supplied.curves.validate()?;
        }
        Ok(())
    }
}

/// Counts how many of some ascending times have passed. Queries mostly ascend, so each starts from the last answer.
struct Counter<'a> {
    times: &'a [f64],
    count: usize,
}

impl<'a> Counter<'a> {
    fn new(times: &'a [f64]) -> Self {
        Counter { times, count: 0 }
    }

    /// The number of times before `time` or, if `inclusive`, at it too.
    fn before(&mut self, time: f64, inclusive: bool) -> usize {
        let has_passed = |other: f64| other < time || (inclusive && other == time);
        if self.count > 0 && !has_passed(self.times[self.count - 1]) {
            self.count = self.times.partition_point(|&other| has_passed(other));
        } else {
            self.count += self.times[self.count..].iter().take_while(|&&other| has_passed(other)).count();
        }
        self.count
    }
}

/// G, read at the knots of the sweep instead of at its own steps.
enum AtKnots<'a> {
    Proportional {
        cumulative: Vec<f64>,
        risk: &'a [f64],
    },
    Dense {
        values: &'a [f64],
        width: usize,
        rows: &'a [i64],
        columns: Vec<i64>,
    },
    /// No censoring model: a hazard of 0 at each knot and for each row.
    Ones {
        zeros: Vec<f64>,
        knots: usize,
        rows: usize,
    },
}

impl<'a> AtKnots<'a> {
    fn new(block: &Block<'a>) -> Self {
        let knots = block.knots();
        let Some(censoring) = block.censoring else {
            let rows = block.subjects.len();
            return AtKnots::Ones { zeros: vec![0.0; rows.max(knots.len())], knots: knots.len(), rows };
        };
        // AIPCW needs G just before each step of S; IPCW follows the steps of G itself.
        let mut steps = Counter::new(censoring.steps);
        let last_steps = knots.iter().map(|&knot| steps.before(knot, block.failure.is_none()).checked_sub(1));
        match censoring.curves.source {
            Source::Proportional { cumulative, risk } => {
                let cumulative = last_steps.map(|last| last.map_or(0.0, |step| cumulative[step])).collect();
                AtKnots::Proportional { cumulative, risk }
            }
            Source::Dense { values, width, rows, columns } => {
                let columns = last_steps.map(|last| last.map_or(-1, |step| columns[step])).collect();
                AtKnots::Dense { values, width, rows, columns }
            }
        }
    }

    fn source(&self) -> Source<'_> {
        match self {
            AtKnots::Proportional { cumulative, risk } => Source::Proportional { cumulative, risk },
            AtKnots::Dense { values, width, rows, columns } => Source::Dense { values, width: *width, rows, columns },
            AtKnots::Ones { zeros, knots, rows } => {
                Source::Proportional { cumulative: &zeros[..*knots], risk: &zeros[..*rows] }
            }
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
    hazard_scale: f64,
    censoring: AtKnots<'a>,
    knots_at_risk: Vec<i64>,
    exit_drop: Vec<f64>,
}

impl<'a> Prepared<'a> {
    pub fn new(observed: Observed, block: Block<'a>, slot_count: usize, hazard_scale: f64) -> Result<Prepared<'a>> {
        block.validate(observed, slot_count)?;
        let rows = block.subjects.len();
        let stratum: Vec<i64> = block.subjects.iter().map(|&subject| observed.stratum[subject as usize]).collect();
        require(all_below(&stratum, block.slots.len() / (block.knots().len() + 1)), "stratum out of range")?;
        let mut prepared = Prepared {
            block,
            stratum,
            hazard_scale,
            uncensored: vec![1.0; rows],
            inverse: vec![1.0; rows],
            censoring: AtKnots::new(&block),
            knots_at_risk: vec![0; rows],
            exit_drop: vec![0.0; rows],
        };
        // A predicted curve is the process of a row that is never at risk.
        if !block.predicted {
            prepared.find_exits(observed);
        }
        Ok(prepared)
    }

    fn find_exits(&mut self, observed: Observed) {
        let block = self.block;
        let mut knots = Counter::new(block.knots());
        let mut censoring_steps = Counter::new(block.censoring.map_or(&[], |supplied| supplied.steps));
        for (row, &subject) in block.subjects.iter().enumerate() {
            let time = observed.time[subject as usize];
            let failed = observed.failed[subject as usize];
            if let Some(Supplied { curves, .. }) = block.censoring {
                self.uncensored[row] = curves.after(row, censoring_steps.before(time, false));
                self.inverse[row] = 1.0 / curves.floor.of(self.uncensored[row]);
            }
            // A row censored at a step of S is at risk there. One that fails there has its exit ahead of it.
            let at_risk_at_own_time = !failed && block.failure.is_some();
            self.knots_at_risk[row] = knots.before(time, at_risk_at_own_time) as i64;
            self.exit_drop[row] = if failed { self.inverse[row] } else { 0.0 };
        }
    }

    pub fn sweep(&self) -> Sweep<'_> {
        let floor = self.block.censoring.map_or(Floor::NONE, |supplied| supplied.curves.floor);
        Sweep {
            failure: self.block.failure.map(|supplied| supplied.curves),
            censoring: Curves { source: self.censoring.source(), floor },
            knots_at_risk: &self.knots_at_risk,
            exit_drop: &self.exit_drop,
            hazard_scale: self.hazard_scale,
        }
    }
}
