//! A part of the subjects with their curves, made ready for the sweep.

use std::ops::Range;

use super::calibration::cumulative_hazards;
use super::parts::{Part, slots_of};
use super::rows::{CensoringCurves, Rows, failure_curves};
use super::sweep::{Cause, Passages, Recurrence, Shift, Sweep};
use super::{Dropout, Process};
use crate::array::Array;
use crate::control::Control;
use crate::curves::{Curves, Floored, Tile};
use crate::data::Moment;
use crate::error::Result;
use crate::sorted::{Counter, Side, after, passed_by, union};

/// A subject's G(X-).
pub(super) struct ExitWeight {
    pub row: usize,
    /// Ahead of the floor.
    pub uncensored: f64,
    /// Its inverse, after the floor.
    pub inverse: f64,
}

/// A drop of one row that the sweep does not yield.
pub(super) struct Jump {
    pub row: usize,
    pub slot: usize,
    pub drop: f64,
}

/// Its rows are subjects or, where covariates change, their episodes.
pub(super) struct Block<'a> {
    pub arm: usize,
    pub sweep: Sweep<'a>,
    /// By row: what its process is multiplied by.
    pub weights: Vec<f64>,
    pub exits: Vec<ExitWeight>,
    pub jumps: Vec<Jump>,
    process: &'a Process,
    part: Part,
    slots: Array<usize>,
}

/// What is still needed of a block once it has been swept. It may wait for its turn, and the curves are large.
pub(super) struct SweptRows {
    pub arm: usize,
    pub subjects: Vec<usize>,
    pub weights: Vec<f64>,
    pub exits: Vec<ExitWeight>,
    pub jumps: Vec<Jump>,
}

/// What a block is made from.
struct Builder<'a, 'b> {
    process: &'a Process,
    part: &'b Part,
    rows: Rows<'a>,
    censoring: CensoringCurves<'a>,
    knots: Array<f64>,
    slots: Array<usize>,
}

impl<'a> Block<'a> {
    pub fn new(control: &Control, process: &'a Process, part: &Part) -> Result<Block<'a>> {
        let rows = Rows::new(process, part);
        let mut failure = failure_curves(control, process, part, &rows)?;
        let censoring = match process.curves.censoring.as_ref().filter(|_| !part.is_predicted) {
            Some(floored) => CensoringCurves::new(control, floored, part, &rows)?,
            None => CensoringCurves::ones(&rows),
        };
        let own = &process.layout.knots_by_fold[part.fold];
        let mut builder =
            Builder { process, part, rows, censoring, knots: own.times.clone(), slots: own.slots.clone() };

        let entry_weight = failure.get(process.curves.failure.len()).map(|weight| weight.tile.clone());
        let waits = process.subjects.entry.is_some() && (entry_weight.is_some() || part.is_predicted);
        let recurrence = match (failure.len(), process.shift_of(part)) {
            (0, _) => Recurrence::Weighted,
            (1, Some((dropout, delta))) => builder.shifted(control, failure.remove(0), dropout, delta)?,
            (1, None) if !waits => Recurrence::Augmented(failure.remove(0)),
            _ => builder.competing(failure, waits),
        };
        let (passages, exits) = builder.passages(entry_weight.as_ref());
        let jumps = builder.jumps(&passages);

        let Builder { rows: Rows { subjects, .. }, censoring, knots, slots, .. } = builder;
        let weight_of = |&subject: &usize| {
            if part.is_predicted { process.weight_of_prediction(subject, part.arm) } else { process.weights[subject] }
        };
        // AIPCW needs G just before each step of S, and IPCW follows the steps of G itself.
        let censoring = censoring.at_knots(&knots, Side::at_if(!process.is_augmented()));
        let weights = subjects.iter().map(weight_of).collect();
        let sweep = Sweep { recurrence, censoring, subjects, knots, passages };
        Ok(Block { arm: part.arm, sweep, weights, exits, jumps, process, part: part.clone(), slots })
    }

    pub fn without_curves(self) -> SweptRows {
        let Block { arm, sweep, weights, exits, jumps, .. } = self;
        SweptRows { arm, subjects: sweep.subjects, weights, exits, jumps }
    }

    /// The rows of each stratum, with the slot of each of their drops.
    pub fn strata(&self) -> impl Iterator<Item = (Range<usize>, Array<usize>)> {
        let (stratum, steps, mut first) = (&self.process.subjects.stratum, self.sweep.steps(), 0);
        self.sweep.subjects.chunk_by(|&a, &b| stratum[a] == stratum[b]).map(move |run| {
            first += run.len();
            (first - run.len()..first, self.slots.part(stratum[run[0]] * steps..(stratum[run[0]] + 1) * steps))
        })
    }

    /// By cause and then by row: Λ over its follow-up. A predicted curve has none.
    pub fn cumulative_hazards(&self) -> Vec<Vec<f64>> {
        let expected = |curves, steps| cumulative_hazards(&self.process.subjects, &self.sweep.subjects, curves, steps);
        match &self.sweep.recurrence {
            _ if self.part.is_predicted => Vec::new(),
            Recurrence::Weighted => Vec::new(),
            Recurrence::Augmented(curves) | Recurrence::Shifted(curves, _) => vec![expected(curves, &self.sweep.knots)],
            Recurrence::Competing { causes, .. } => {
                let by_cause = causes.iter().zip(&self.process.curves.failure);
                by_cause.map(|(cause, own)| expected(&cause.curves, own.source.steps(self.part.fold))).collect()
            }
        }
    }
}

impl<'a> Builder<'a, '_> {
    fn exit_of(&self, row: usize) -> Moment {
        Moment { time: self.process.subjects.time[self.rows.subjects[row]], side: Side::Before }
    }

    /// With `waits`, nothing drops before a row's start.
    fn competing(&self, failure: Vec<Curves>, waits: bool) -> Recurrence<'a> {
        let Builder { process, part, rows, knots, .. } = self;
        let cause_of = |(cause, (curves, floored)): (usize, (Curves, Floored))| {
            let mut steps_before = passed_by(floored.source.steps(part.fold), knots, Side::Before);
            steps_before.push(curves.knots());
            Cause { curves, steps_before, is_weight: cause == process.curves.failure.len() }
        };
        let causes = failure.into_iter().zip(process.curves.dropping()).enumerate().map(cause_of).collect();
        let mut counter = Counter::new(knots);
        let waited = |row| {
            let start = rows.start(row).map_or(process.subjects.start(rows.subjects[row]), |start| start.time);
            counter.passed(start, Side::at_if(start > 0.0))
        };
        Recurrence::Competing { causes, knots_waited: (0..if waits { rows.count() } else { 0 }).map(waited).collect() }
    }

    fn shifted(
        &mut self,
        control: &Control,
        mut failure: Curves,
        dropout: &'a Dropout,
        delta: f64,
    ) -> Result<Recurrence<'a>> {
        let (part, rows) = (self.part, &self.rows);
        let staying = CensoringCurves::new(control, &dropout.staying, part, rows)?;
        let others =
            dropout.others.as_ref().map(|others| CensoringCurves::new(control, others, part, rows)).transpose()?;
        let mut is_failure_step = vec![true; self.knots.len()];
        if others.is_some() {
            // The knots gain the steps of G_d. Nothing drops there, so any slot will do for them.
            let knots = union([&self.knots[..], staying.steps]);
            let passed = passed_by(&self.knots, &knots, Side::At);
            is_failure_step = (0..knots.len()).map(|knot| passed[knot] > after(&passed, knot, 0)).collect();
            failure.tile = failure.tile.at(&passed);
            (self.slots, self.knots) = (slots_of(&self.process.timeline, &[&knots]), knots.into());
        }

        let mut counter = Counter::new(staying.steps);
        let staying_at_exit = |row| {
            let moment = rows.hand_over(row).unwrap_or(self.exit_of(row));
            let passed = counter.passed(moment.time, moment.side);
            staying.own(rows, row, passed, moment) * staying.common_after(passed)
        };
        let transfer = |row| {
            let can_drop_out = rows.hand_over(row).is_none() && !part.is_predicted;
            if can_drop_out { dropout.transfer[rows.subjects[row]] } else { 0.0 }
        };
        let rank = |row: usize| {
            rows.episodes.as_ref().map_or(0, |(all, chosen)| chosen[row] - all.of(rows.subjects[row]).start)
        };
        let shift = Shift {
            delta,
            is_failure_step,
            rank: (0..rows.count()).map(rank).collect(),
            staying_at_exit: (0..rows.count()).map(staying_at_exit).collect(),
            transfer: (0..rows.count()).map(transfer).collect(),
            staying: staying.at_knots(&self.knots, Side::Before),
            others: others.map(|others| others.at_knots(&self.knots, Side::Before)),
        };
        Ok(Recurrence::Shifted(failure, shift.into()))
    }

    /// A predicted curve is the process of a row that is never at risk.
    fn passages(&self, entry_weight: Option<&Tile>) -> (Passages, Vec<ExitWeight>) {
        let (rows, censoring, count) = (&self.rows, &self.censoring, self.rows.count());
        let mut passages =
            Passages { entry_value: vec![1.0; count], knots_at_risk: vec![0; count], exit_drop: vec![0.0; count] };
        let mut exits = Vec::with_capacity(self.part.subjects.len());
        let (mut knots, mut steps_to_exit, mut steps) =
            (Counter::new(&self.knots), Counter::new(censoring.steps), Counter::new(censoring.steps));
        // An episode starts with 1 / G at its first moment, and hands that on to the next at its last.
        let mut handed_at = |row: usize, moment: Moment| {
            let passed = steps.passed(moment.time, moment.side);
            // A step of W, which has those of G, at this very time acts on the earlier episode.
            let faded =
                |weight: &Tile| weight.after(row, steps.passed(moment.time, Side::At)) / weight.after(row, passed);
            censoring.inverse(censoring.own(rows, row, passed, moment), passed) * entry_weight.map_or(1.0, faded)
        };

        for row in 0..if self.part.is_predicted { 0 } else { count } {
            if let Some(start) = rows.start(row).filter(|start| !start.is_origin()) {
                passages.entry_value[row] = handed_at(row, start);
            } else if self.process.subjects.joins(rows.subjects[row]).is_some() {
                passages.entry_value[row] = 0.0;
            }
            if let Some(moment) = rows.hand_over(row) {
                passages.knots_at_risk[row] = knots.passed(moment.time, Side::At);
                passages.exit_drop[row] = handed_at(row, moment);
                continue;
            }
            let (exit, failed) = (self.exit_of(row), self.process.subjects.failed[rows.subjects[row]]);
            let passed = steps_to_exit.passed(exit.time, exit.side);
            let uncensored = censoring.own(rows, row, passed, exit);
            let inverse = censoring.inverse(uncensored, passed);
            // A row censored at a step of S is at risk there. One that fails there has its exit ahead of it.
            passages.knots_at_risk[row] = knots.passed(exit.time, Side::at_if(!failed && self.process.is_augmented()));
            passages.exit_drop[row] = if failed { inverse } else { 0.0 };
            exits.push(ExitWeight { row, uncensored, inverse });
        }
        (passages, exits)
    }

    /// For IPCW, 1 / G jumps at each discrete censoring time. The sweep has that in its next knot, so it is moved.
    fn jumps(&self, passages: &Passages) -> Vec<Jump> {
        let Builder { process, censoring, .. } = self;
        let Some(discrete) = censoring.discrete.filter(|_| !process.is_augmented()) else { return Vec::new() };
        let (mut jumps, mut knots) = (Vec::new(), Counter::new(&self.knots));
        for (row, &subject) in self.rows.subjects.iter().enumerate() {
            let stratum = process.subjects.stratum[subject];
            let slots = process.timeline.last_slots(stratum, &discrete.time[discrete.of(subject)]);
            for (factor, slot) in discrete.of(subject).zip(slots) {
                let next_knot = knots.passed(discrete.time[factor], Side::At);
                let between = censoring.tile.after(row, next_knot);
                let inverse = |end: usize| censoring.inverse(between * discrete.up_to(subject, end), next_knot);
                let drop = inverse(factor) - inverse(factor + 1);
                jumps.push(Jump { row, slot, drop });
                if next_knot < passages.knots_at_risk[row] {
                    jumps.push(Jump {
                        row,
                        slot: self.slots[stratum * (self.knots.len() + 1) + next_knot],
                        drop: -drop,
                    });
                }
            }
        }
        jumps
    }
}
