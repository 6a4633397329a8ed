//! A block of rows as the caller supplies it, and its preparation for the kernel.

use super::curves::{Curves, Floor, Source};
use super::kernel::Sweep;
use crate::error::{Result, all_below, require};

/// The observed data of all rows.
#[derive(Clone, Copy)]
pub struct Observed<'a> {
    pub time: &'a [f64],
    pub failed: &'a [bool],
    pub stratum: &'a [i64],
}

/// One model's curves at each of its steps.
#[derive(Clone, Copy)]
pub struct Supplied<'a> {
    pub curves: Curves<'a>,
    pub steps: &'a [f64],
    /// Whether the curves are indexed by row of the data, not of the block.
    pub whole: bool,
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
    pub rows: &'a [i64],
    pub load: &'a [f64],
    /// The slot of each knot and then of the final drop, as strata × steps.
    pub slots: &'a [i64],
}

/// Curves cut down to a block's rows and the sweep's knots.
enum Gathered<'a> {
    Proportional { cumulative: Vec<f64>, risk: Vec<f64> },
    Dense { values: &'a [f64], width: usize, rows: Vec<i64>, columns: Vec<i64> },
}

impl<'a> Gathered<'a> {
    /// `passed` is how many of the model's steps have been taken at each knot.
    fn new(supplied: Supplied<'a>, rows: &[i64], passed: impl Iterator<Item = usize>) -> Gathered<'a> {
        fn own<T: Copy>(by_row: &[T], rows: &[i64], whole: bool) -> Vec<T> {
            if whole { rows.iter().map(|&row| by_row[row as usize]).collect() } else { by_row.to_vec() }
        }
        match supplied.curves.source {
            Source::Proportional { cumulative, risk } => Gathered::Proportional {
                cumulative: passed.map(|count| count.checked_sub(1).map_or(0.0, |k| cumulative[k])).collect(),
                risk: own(risk, rows, supplied.whole),
            },
            Source::Dense { values, width, rows: by_row, columns } => Gathered::Dense {
                values,
                width,
                rows: own(by_row, rows, supplied.whole),
                columns: passed.map(|count| count.checked_sub(1).map_or(-1, |k| columns[k])).collect(),
            },
        }
    }

    fn curves(&self, floor: Floor) -> Curves<'_> {
        let source = match self {
            Gathered::Proportional { cumulative, risk } => Source::Proportional { cumulative, risk },
            Gathered::Dense { values, width, rows, columns } => Source::Dense { values, width: *width, rows, columns },
        };
        Curves { source, floor }
    }
}

/// A checked block, with where each row leaves the sweep and with what weight.
pub struct Prepared<'a> {
    pub block: Block<'a>,
    pub stratum: Vec<i64>,
    /// G(X-) before the floor, and 1 / G(X-) after it.
    pub uncensored: Vec<f64>,
    pub inverse: Vec<f64>,
    hazard_scale: f64,
    failure: Option<(Gathered<'a>, Floor)>,
    censoring: (Gathered<'a>, Floor),
    exit: Vec<i64>,
    exit_drop: Vec<f64>,
}

/// How many of the ascending `times` satisfy `passed`. Queries mostly ascend, so `hint` is usually close.
fn count(times: &[f64], hint: usize, passed: impl Fn(f64) -> bool) -> usize {
    if hint > 0 && !passed(times[hint - 1]) {
        return times.partition_point(|&time| passed(time));
    }
    hint + times[hint..].iter().take_while(|&&time| passed(time)).count()
}

impl<'a> Prepared<'a> {
    pub fn new(observed: Observed, block: Block<'a>, slot_count: usize, hazard_scale: f64) -> Result<Prepared<'a>> {
        let (Block { failure, censoring, rows, .. }, all) = (block, observed.time.len());
        let knots = failure.or(censoring).map_or(&[][..], |supplied| supplied.steps);
        let aligned = observed.failed.len() == all && observed.stratum.len() == all && block.load.len() == rows.len();
        require(aligned && all_below(rows, all) && all_below(block.slots, slot_count), "row or slot out of range")?;
        let stratum: Vec<i64> = rows.iter().map(|&row| observed.stratum[row as usize]).collect();
        require(all_below(&stratum, block.slots.len() / (knots.len() + 1)), "stratum out of range")?;
        for supplied in failure.iter().chain(&censoring) {
            require(supplied.curves.knots() == supplied.steps.len(), "curves do not match their steps")?;
            require(
                supplied.curves.rows() == if supplied.whole { all } else { rows.len() },
                "curves do not match their rows",
            )?;
        }

        // AIPCW needs G just before each step of S; IPCW follows the steps of G itself.
        let (steps, mut hint) = (censoring.map_or(&[][..], |supplied| supplied.steps), 0);
        let passed = knots.iter().map(|&knot| {
            hint = count(steps, hint, |step| step < knot || (step == knot && failure.is_none()));
            hint
        });
        let ones = || Gathered::Proportional { cumulative: vec![0.0; knots.len()], risk: vec![0.0; rows.len()] };
        let mut prepared = Prepared {
            block,
            stratum,
            hazard_scale,
            uncensored: vec![1.0; rows.len()],
            inverse: vec![1.0; rows.len()],
            failure: failure.map(|s| (Gathered::new(s, rows, 1..=knots.len()), s.curves.floor)),
            censoring: censoring
                .map_or_else(|| (ones(), Floor::NONE), |g| (Gathered::new(g, rows, passed), g.curves.floor)),
            exit: vec![0; rows.len()],
            exit_drop: vec![0.0; rows.len()],
        };
        let sweep = prepared.sweep();
        sweep.failure.iter().chain([&sweep.censoring]).try_for_each(Curves::validate)?;
        if !block.predicted {
            prepared.find_exits(observed, knots, steps)?;
        }
        Ok(prepared)
    }

    fn find_exits(&mut self, observed: Observed, knots: &[f64], steps: &[f64]) -> Result<()> {
        let (augmented, mut before, mut exit) = (self.failure.is_some(), 0, 0);
        for (i, &row) in self.block.rows.iter().enumerate() {
            let (time, failed) = (observed.time[row as usize], observed.failed[row as usize]);
            before = count(steps, before, |step| step < time);
            if let Some(Supplied { curves, whole, .. }) = self.block.censoring {
                let (raw, floored) = curves.after(if whole { row as usize } else { i }, before)?;
                (self.uncensored[i], self.inverse[i]) = (raw, 1.0 / floored);
            }
            // A row censored at a step of S is at risk there. One that fails there has its exit ahead of it.
            exit = count(knots, exit, |knot| knot < time || (knot == time && !failed && augmented));
            (self.exit[i], self.exit_drop[i]) = (exit as i64, if failed { self.inverse[i] } else { 0.0 });
        }
        Ok(())
    }

    pub fn sweep(&self) -> Sweep<'_> {
        Sweep {
            failure: self.failure.as_ref().map(|(gathered, floor)| gathered.curves(*floor)),
            censoring: self.censoring.0.curves(self.censoring.1),
            exit: &self.exit,
            exit_drop: &self.exit_drop,
            hazard_scale: self.hazard_scale,
        }
    }
}
