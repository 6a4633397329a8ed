//! A block of rows as the caller supplies it, and its preparation for the kernel.

use super::chances::Chances;
use super::curves::{Curves, Floor, Source};
use super::input::{Cause, HazardScale, Shift, Sweep};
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
    /// For G: a curve at the same steps that multiplies every row's, after the floor.
    pub common: Option<&'a [f64]>,
}

impl Supplied<'_> {
    fn common_after(&self, steps: usize) -> f64 {
        self.common.zip(steps.checked_sub(1)).map_or(1.0, |(common, last)| common[last])
    }

    /// 1 / G with the floor, from a row's own value after `steps` steps.
    fn inverse(&self, own: f64, steps: usize) -> f64 {
        1.0 / (self.curves.floor.of(own) * self.common_after(steps))
    }
}

/// A moment for each row. It follows the failures at its time, and if it is `late`, the censorings too.
#[derive(Clone, Copy)]
pub struct Moments<'a> {
    pub time: &'a [f64],
    pub late: &'a [bool],
}

/// Where the rows are episodes: when each starts, and when the next does. A subject's last has +∞ there.
#[derive(Clone, Copy)]
pub struct Episodes<'a> {
    pub start: Moments<'a>,
    pub next: Moments<'a>,
}

/// The failure models of the competing causes, and the steps of all causes together.
#[derive(Clone, Copy)]
pub struct Competing<'a> {
    pub failures: &'a [Supplied<'a>],
    pub knots: &'a [f64],
    /// Whether the last of `failures` is no cause, but each row's weight W. It has the steps of G.
    pub is_weighted: bool,
    /// By row: the time up to which nothing drops; or empty.
    pub start: &'a [f64],
}

/// Rows that share their working models and count towards one arm. The sweep is fastest when they
/// are sorted by stratum and then by time.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// `None` for IPCW.
    pub failure: Option<Supplied<'a>>,
    pub competing: Option<Competing<'a>>,
    /// `None` for G = 1.
    pub censoring: Option<Supplied<'a>>,
    /// The factors of G at the subjects' own moments.
    pub chances: Option<Chances<'a>>,
    /// Whether the process is just the predicted curve S, with no part for the observed outcome.
    pub predicted: bool,
    pub arm: usize,
    /// The subject of each row.
    pub subjects: &'a [i64],
    /// `None` if each row is all of its subject's follow-up.
    pub episodes: Option<Episodes<'a>>,
    /// What each row's process is multiplied by.
    pub load: &'a [f64],
    /// The slot of each knot, or of each cause's steps, and then of the final drop, as strata × steps.
    pub slots: &'a [i64],
    pub shift: Option<Shift<'a>>,
}

impl<'a> Block<'a> {
    /// The steps of S, or for IPCW those of G.
    fn knots(&self) -> &'a [f64] {
        let own_steps = self.failure.or(self.censoring).map_or(&[][..], |supplied| supplied.steps);
        self.competing.map_or(own_steps, |competing| competing.knots)
    }

    fn failures(&self) -> impl Iterator<Item = &Supplied<'a>> {
        self.failure.iter().chain(self.competing.iter().flat_map(|competing| competing.failures))
    }

    /// Empty unless causes compete.
    fn causes(&self) -> Result<Vec<Cause<'a>>> {
        let Some(Competing { knots, is_weighted, .. }) = self.competing else { return Ok(Vec::new()) };
        let located = |supplied: &Supplied<'a>| {
            let mut steps_before = vec![0];
            for knot in knots {
                let passed = steps_before[steps_before.len() - 1];
                steps_before.push(passed + usize::from(supplied.steps.get(passed) == Some(knot)));
            }
            require(steps_before[knots.len()] == supplied.steps.len(), "a cause steps between the knots")?;
            Ok(Cause { curves: supplied.curves, steps_before, is_weight: false })
        };
        let mut causes = self.failures().map(located).collect::<Result<Vec<_>>>()?;
        causes.last_mut().into_iter().for_each(|last| last.is_weight = is_weighted);
        Ok(causes)
    }

    fn weight(&self) -> Option<&Supplied<'a>> {
        self.competing.filter(|competing| competing.is_weighted).and_then(|competing| competing.failures.last())
    }

    /// G ahead of the floor, after `steps` of its steps and the moments before `time` or, if `inclusive`, at it too.
    fn uncensored(&self, censoring: &Supplied, row: usize, steps: usize, time: f64, inclusive: bool) -> f64 {
        let at_moments = self.chances.map_or(1.0, |chances| chances.before(self.subjects[row], time, inclusive));
        censoring.curves.after(row, steps) * at_moments
    }

    /// Empty unless the rows wait for a start.
    fn knots_waited(&self) -> Vec<i64> {
        let mut knots = Counter::new(self.knots());
        let starts = self.competing.map_or(&[][..], |competing| competing.start);
        starts.iter().map(|&start| knots.before(start, start > 0.0) as i64).collect()
    }

    /// Whether a row ends with its subject's follow-up, not with a hand-over.
    pub fn is_last(&self, row: usize) -> bool {
        self.episodes.is_none_or(|episodes| episodes.next.time[row] == f64::INFINITY)
    }

    /// How many of G's steps count at each knot: AIPCW needs G just before each step of S, and IPCW
    /// follows the steps of G itself.
    fn censoring_steps_at_knots(&self) -> Vec<usize> {
        let mut steps = Counter::new(self.censoring.map_or(&[], |supplied| supplied.steps));
        self.knots().iter().map(|&knot| steps.before(knot, self.failure.is_none())).collect()
    }

    fn validate(&self, observed: Observed, slot_count: usize) -> Result<()> {
        let count = observed.time.len();
        require(observed.failed.len() == count && observed.stratum.len() == count, "observed arrays differ in length")?;
        require(all_below(self.subjects, count), "subject out of range")?;
        require(self.load.len() == self.subjects.len(), "one load is needed per row")?;
        require(all_below(self.slots, slot_count), "slot out of range")?;
        for supplied in self.failures().chain(&self.censoring) {
            require(supplied.curves.knots() == supplied.steps.len(), "curves do not match their steps")?;
            require(supplied.curves.rows() == self.subjects.len(), "curves do not match their rows")?;
            require(supplied.common.is_none_or(|common| common.len() == supplied.steps.len()), "steps differ")?;
            supplied.curves.validate()?;
        }
        require(self.censoring.is_none_or(|supplied| supplied.curves.lag.is_none()), "G has no landmarks")?;
        let is_plain = self.failure.is_some() && self.shift.is_none();
        require(self.competing.is_none() || is_plain, "competing causes need a failure model and no shift")?;
        if let Some(Competing { start, .. }) = self.competing {
            require(start.is_empty() || start.len() == self.subjects.len(), "one start is needed per row")?;
        }
        if let Some((weight, censoring)) = self.weight().zip(self.censoring) {
            require(weight.steps == censoring.steps && weight.curves.lag.is_none(), "a weight needs the steps of G")?;
        }
        if let Some(chances) = self.chances {
            require(self.censoring.is_some() && self.shift.is_none(), "own moments need G and no shift")?;
            chances.validate(self.subjects, self.failure.is_none(), slot_count)?;
        }
        if let Some(shift) = self.shift {
            require(self.failure.is_some() && self.episodes.is_none(), "a shift needs one curve S a subject")?;
            shift.validate(self.subjects.len(), self.knots().len())?;
        }
        for moments in self.episodes.iter().flat_map(|episodes| [episodes.start, episodes.next]) {
            let rows = self.subjects.len();
            require(moments.time.len() == rows && moments.late.len() == rows, "one moment is needed per row")?;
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
        const NEARBY: usize = 8;
        let went_back = self.count > 0 && !has_passed(self.times[self.count - 1]);
        let went_far = self.times.get(self.count + NEARBY).is_some_and(|&other| has_passed(other));
        if went_back || went_far {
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
    fn new(block: &Block<'a>, steps_at_knots: &[usize]) -> Self {
        let knots = block.knots();
        let Some(censoring) = block.censoring else {
            let rows = block.subjects.len();
            return AtKnots::Ones { zeros: vec![0.0; rows.max(knots.len())], knots: knots.len(), rows };
        };
        let last_steps = steps_at_knots.iter().map(|steps| steps.checked_sub(1));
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

/// A drop of one row that the kernel does not yield.
pub struct Jump {
    pub row: usize,
    pub slot: usize,
    pub drop: f64,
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
    common_inverse: Option<Vec<f64>>,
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
        let steps_at_knots = block.censoring_steps_at_knots();
        let with_common = block.censoring.filter(|censoring| censoring.common.is_some());
        let common_inverse =
            with_common.map(|g| steps_at_knots.iter().map(|&steps| 1.0 / g.common_after(steps)).collect());
        let mut prepared = Prepared {
            block,
            stratum,
            hazard_scale,
            jumps: Vec::new(),
            knots_waited: block.knots_waited(),
            causes: block.causes()?,
            uncensored: vec![1.0; rows],
            inverse: vec![1.0; rows],
            censoring: AtKnots::new(&block, &steps_at_knots),
            common_inverse,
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
        let floor = self.block.censoring.map_or(Floor::NONE, |supplied| supplied.curves.floor);
        Sweep {
            failure: self.block.failure.map(|supplied| supplied.curves),
            causes: &self.causes,
            censoring: Curves::new(self.censoring.source(), floor),
            chances: self.block.chances,
            subjects: self.block.subjects,
            knots: self.block.knots(),
            common_inverse: self.common_inverse.as_deref(),
            knots_waited: &self.knots_waited,
            entry_value: &self.entry_value,
            knots_at_risk: &self.knots_at_risk,
            exit_drop: &self.exit_drop,
            hazard_scale: self.hazard_scale,
            shift: self.block.shift,
        }
    }
}
