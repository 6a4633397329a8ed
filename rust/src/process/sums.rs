//! Adding the processes up at each time.

use serde::{Deserialize, Serialize};

use super::Process;
use super::block::{Block, SweptRows};
use super::calibration::{Calibration, EPSILON, influence_on_epsilon};
use super::sweep::{HazardScale, sum_rows};
use crate::array::Array;
use crate::control::Control;
use crate::error::{Error, Result, significant};
use crate::table::{Table, View, add_multiple};

/// Under a lower floor than this, weights can be so large that taking them out of a sum loses its digits.
const LEAST_FLOOR_TAKEN_OUT: f64 = 1e-4;

/// What one sweep finds. The tables are slots × columns.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sums {
    /// Those at risk of every cause.
    pub event_free: Table,
    /// The risk sets of a subdistribution hazard.
    subdistribution: Option<Table>,
    /// By cause.
    pub failures: Vec<Table>,
    /// G just before each subject's own time, ahead of the floor.
    pub uncensored: Array<f64>,
    /// 1 / G there, after the floor; for a failure under a shift, its exit drop.
    pub inverse: Array<f64>,
    /// By cause, if the variance is calibrated.
    pub calibrations: Vec<Calibration>,
}

impl Sums {
    /// The equation's risk sets.
    pub fn at_risk(&self) -> &Table {
        self.subdistribution.as_ref().unwrap_or(&self.event_free)
    }

    /// The equation's events.
    pub fn events(&self) -> &Table {
        &self.failures[0]
    }

    /// Every table, in an order that depends on the process alone. The risk sets come first.
    pub(crate) fn tables(&self) -> impl Iterator<Item = &Table> {
        let slopes = self.calibrations.iter().flat_map(|each| each.failure_slope.iter().chain([&each.at_risk_slope]));
        [&self.event_free].into_iter().chain(&self.subdistribution).chain(&self.failures).chain(slopes)
    }

    /// Likewise, with whether each is of risk sets.
    pub(crate) fn tables_mut(&mut self) -> impl Iterator<Item = (&mut Table, bool)> {
        let risk_sets = [&mut self.event_free].into_iter().chain(&mut self.subdistribution).map(|table| (table, true));
        let calibrations = self.calibrations.iter_mut();
        let slopes = calibrations.flat_map(|each| each.failure_slope.iter_mut().chain([&mut each.at_risk_slope]));
        risk_sets.chain(self.failures.iter_mut().chain(slopes).map(|table| (table, false)))
    }

    /// Replaces one column of every table by a column of another sweep's.
    pub(crate) fn copy_column(&mut self, column: usize, other: &Sums, others_column: usize) {
        for ((table, _), source) in self.tables_mut().zip(other.tables()) {
            table.each_row_mut().zip(source.each_row()).for_each(|(row, source)| row[column] = source[others_column]);
        }
    }
}

/// Whose processes go into which columns.
#[derive(Clone, Copy)]
pub(crate) enum Summing<'a> {
    /// A column an arm, of which only these are swept.
    Arms(&'a [usize]),
    /// Those of some arms go into every column, in the proportions of a table of subjects × columns.
    Loadings(&'a [usize], View<'a>),
}

impl Summing<'_> {
    /// Adds a subject's drop in an arm to its columns of a row.
    #[inline(always)]
    fn add(&self, row: &mut [f64], subject: usize, arm: usize, drop: f64) {
        match self {
            Summing::Arms(_) => row[arm] += drop,
            Summing::Loadings(arms, loadings) => {
                add_multiple(row, drop * f64::from(arms.contains(&arm)), loadings.row(subject))
            }
        }
    }
}

/// What the sweep finds under one scale of the hazards.
#[derive(Clone)]
struct Swept {
    /// Σ weight × drop, for each cause and then any weight of left truncation.
    drops: Vec<Table>,
    inverse: Vec<f64>,
}

/// One block's part of that.
struct SweptBlock {
    /// By stratum: the slots of its drops, and their sums as steps × columns.
    drops: Vec<(Array<usize>, Vec<f64>)>,
    /// Under a shift: what each row's exit drop is multiplied by.
    exit_factors: Vec<f64>,
}

fn sweep_block(control: &Control, block: &Block, summing: Summing, scale: HazardScale) -> SweptBlock {
    let Block { sweep, weights, .. } = block;
    let columns = if let Summing::Loadings(_, loadings) = summing { loadings.columns() } else { 1 };
    let loading = |row: usize, column: usize| match summing {
        Summing::Arms(_) => weights[row],
        Summing::Loadings(_, loadings) => weights[row] * loadings[[sweep.subjects[row], column]],
    };
    let mut swept = SweptBlock { drops: Vec::new(), exit_factors: Vec::new() };
    for (rows, slots) in block.strata() {
        let summed = dispatch!(control.level, sum_rows(sweep, scale, &rows, loading, columns));
        swept.drops.push((slots, summed.sums));
        swept.exit_factors.extend(summed.exit_factors);
    }
    swept
}

impl Swept {
    fn add(&mut self, block: &SweptRows, summing: Summing, swept: SweptBlock) {
        let slot_count = self.drops[0].rows();
        let first_column = if let Summing::Arms(_) = summing { block.arm } else { 0 };
        for (slots, sums) in swept.drops {
            let mut table = 0;
            for (&slot, sums) in slots.iter().zip(sums.chunks_exact(sums.len() / slots.len())) {
                // A division costs more than the rest, and the table seldom changes.
                if slot.wrapping_sub(table * slot_count) >= slot_count {
                    table = slot / slot_count;
                }
                add_multiple(&mut self.drops[table].row_mut(slot - table * slot_count)[first_column..], 1.0, sums);
            }
        }
        let subjects = &block.subjects;
        for jump in &block.jumps {
            summing.add(
                self.drops[0].row_mut(jump.slot),
                subjects[jump.row],
                block.arm,
                block.weights[jump.row] * jump.drop,
            );
        }
        for exit in &block.exits {
            self.inverse[subjects[exit.row]] = exit.inverse * swept.exit_factors.get(exit.row).unwrap_or(&1.0);
        }
    }
}

impl Process {
    /// Risk sets and events by slot, with a column an arm.
    pub fn sums(&self, control: &Control) -> Result<Sums> {
        self.sums_of(control, Summing::Arms(&Vec::from_iter(0..self.subjects.arm_count)))
    }

    /// The sums under a higher floor on G, from those of the `lower` process. Only the subjects whose G falls under it
    /// are swept again. `None` where that would not give the sums of a whole sweep.
    pub(crate) fn sums_after_raising(&self, control: &Control, lower: &Process, known: &Sums) -> Result<Option<Sums>> {
        let (Some(new), Some(old)) = (&self.curves.censoring, &lower.curves.censoring) else { return Ok(None) };
        let is_raised = new.floor.shrink == 1.0 && old.floor.shrink == 1.0 && old.floor.least <= new.floor.least;
        // Sums without augmentation must stay exact, and G / W need not be lowest at the exit.
        let is_plain = self.is_augmented() && self.shift.is_none() && self.subjects.entry.is_none();
        if !(is_raised && is_plain && old.floor.least >= LEAST_FLOOR_TAKEN_OUT) {
            return Ok(None);
        }
        let is_floored = |own: usize| known.uncensored[own] < new.floor.least || self.subjects.joins(own).is_some();
        let (before, after) =
            (lower.sweeping_only(is_floored).sums(control)?, self.sweeping_only(is_floored).sums(control)?);
        let mut sums = known.clone();
        for ((table, _), (before, after)) in sums.tables_mut().zip(before.tables().zip(after.tables())) {
            let mut change = after.clone();
            change.add(-1.0, before);
            table.add(1.0, &change);
        }
        let inverse = |subject| if is_floored(subject) { after.inverse[subject] } else { known.inverse[subject] };
        sums.inverse = (0..self.subjects.count()).map(inverse).collect();
        Ok(Some(sums))
    }

    pub(crate) fn sums_of(&self, control: &Control, summing: Summing) -> Result<Sums> {
        let (count, causes) = (self.subjects.count(), self.subjects.cause_count);
        let (arms, width) = match &summing {
            Summing::Arms(arms) => (*arms, self.subjects.arm_count),
            Summing::Loadings(arms, loadings) => (*arms, loadings.columns()),
        };
        let zeros = || Table::zeros(self.timeline.slot_count(), width);
        let tables = self.layout.drop_tables.max(1);
        let shrunk =
            (0..if self.is_calibrated { causes } else { 0 }).map(|cause| HazardScale { cause, factor: 1.0 - EPSILON });
        let scales: Vec<HazardScale> = [HazardScale::NONE].into_iter().chain(shrunk).collect();
        let nothing_swept = |_| Swept { drops: (0..tables).map(|_| zeros()).collect(), inverse: vec![1.0; count] };
        let mut by_scale: Vec<Swept> = scales.iter().map(nothing_swept).collect();
        let (mut uncensored, mut expected) = (vec![1.0; count], vec![vec![0.0; count]; scales.len() - 1]);

        self.for_each_block(
            control,
            arms,
            |control, block| {
                let swept = Vec::from_iter(scales.iter().map(|&scale| sweep_block(control, &block, summing, scale)));
                (
                    swept,
                    if self.is_calibrated { block.cumulative_hazards() } else { Vec::new() },
                    block.without_curves(),
                )
            },
            |(swept, expected_by_row, block)| {
                let subjects = &block.subjects;
                by_scale.iter_mut().zip(swept).for_each(|(totals, swept)| totals.add(&block, summing, swept));
                block.exits.iter().for_each(|exit| uncensored[subjects[exit.row]] = exit.uncensored);
                for (totals, by_row) in expected.iter_mut().zip(expected_by_row) {
                    subjects.iter().zip(by_row).for_each(|(&subject, value)| totals[subject] += value);
                }
            },
        )?;
        let swept = by_scale.remove(0);
        self.check_weights(&swept.inverse)?;
        let calibration = |(cause, shrunk)| {
            self.calibration(summing, &swept, shrunk, influence_on_epsilon(self, cause, &expected[cause]))
        };
        let calibrations = by_scale.into_iter().enumerate().map(calibration).collect();

        let Swept { mut drops, inverse } = swept;
        let (mut event_free, failures) = if self.is_augmented() {
            self.add_failures(&mut drops, summing, &inverse);
            self.augmented_sums(drops)
        } else {
            let mut failures: Vec<Table> = (0..causes).map(|_| zeros()).collect();
            self.add_failures(&mut failures, summing, &inverse);
            (self.weighted_risk_sets(drops.remove(0), summing, &inverse), failures)
        };
        if let Some(mut entries) = self.entries(summing, arms, zeros) {
            self.timeline.sum_from(&mut entries);
            event_free.add(-1.0, &entries);
        }
        let subdistribution = self.fine_gray.as_ref().filter(|_| causes > 1).map(|weights| {
            let mut at_risk = weights.at_risk(&self.timeline, &failures[1..]);
            at_risk.add(1.0, &event_free);
            at_risk
        });
        Ok(Sums {
            event_free,
            subdistribution,
            failures,
            uncensored: uncensored.into(),
            inverse: inverse.into(),
            calibrations,
        })
    }

    fn check_weights(&self, inverse: &[f64]) -> Result<()> {
        let largest = inverse.iter().fold(0f64, |largest, &own| if own > largest { own } else { largest });
        if largest <= 1e100 {
            return Ok(());
        }
        let time = inverse.iter().position(|&own| own == largest).map_or(0.0, |subject| self.subjects.time[subject]);
        Err(Error::Data(format!(
            "the censoring curve is 0 at time {} for a subject who is still observed, so its weight is infinite; \
             use a positive censoring_floor or a smaller tau",
            significant(time, 6)
        )))
    }

    /// Adds each failure's weight × exit drop to the table of its cause.
    fn add_failures(&self, by_cause: &mut [Table], summing: Summing, exit_drop: &[f64]) {
        let subjects = &self.subjects;
        for subject in crate::array::places_where(subjects.count(), |subject| subjects.failed[subject]) {
            let row = by_cause[subjects.cause_of(subject)].row_mut(self.timeline.exit_slot[subject]);
            summing.add(row, subject, subjects.arm[subject], self.weights[subject] * exit_drop[subject]);
        }
    }

    /// Y / G is what has yet to drop, at a knot or at the subject's exit.
    fn weighted_risk_sets(&self, mut drops: Table, summing: Summing, inverse: &[f64]) -> Table {
        for (subject, &slot) in self.timeline.exit_slot.iter().enumerate() {
            summing.add(
                drops.row_mut(slot),
                subject,
                self.subjects.arm[subject],
                self.weights[subject] * inverse[subject],
            );
        }
        self.timeline.sum_from(&mut drops);
        drops
    }

    /// H is what has yet to drop. The failures are the drops but the final one and those of a weight.
    fn augmented_sums(&self, mut drops: Vec<Table>) -> (Table, Vec<Table>) {
        let mut event_free = drops[0].clone();
        drops[1..].iter().for_each(|table| event_free.add(1.0, table));
        self.timeline.sum_from(&mut event_free);
        self.timeline.final_slots().for_each(|slot| drops[0].row_mut(slot).fill(0.0));
        drops.truncate(self.subjects.cause_count);
        (event_free, drops)
    }

    /// Under left truncation: Σ weight over those who enter in each slot.
    fn entries(&self, summing: Summing, arms: &[usize], zeros: impl Fn() -> Table) -> Option<Table> {
        let (entry_slot, mut entries) = (self.timeline.entry_slot.as_ref()?, zeros());
        for &arm in arms {
            for (subject, weight) in self.membership(arm).into_iter().enumerate() {
                summing.add(entries.row_mut(entry_slot[subject]), subject, arm, weight);
            }
        }
        Some(entries)
    }

    fn calibration(&self, summing: Summing, swept: &Swept, shrunk: Swept, influence: Array<f64>) -> Calibration {
        let mut change = shrunk.drops;
        for (change, drops) in change.iter_mut().zip(&swept.drops) {
            change.values_mut().iter_mut().zip(drops.values()).for_each(|(shrunk, whole)| *shrunk = whole - *shrunk);
        }
        if self.shift.is_some() {
            // The exit drops then depend on the failure model too.
            let exit_drops =
                Vec::from_iter(swept.inverse.iter().zip(shrunk.inverse).map(|(whole, shrunk)| whole - shrunk));
            self.add_failures(&mut change, summing, &exit_drops);
        }
        change.iter_mut().for_each(|table| table.scale_rows(|_| 1.0 / EPSILON));
        let (at_risk_slope, failure_slope) = self.augmented_sums(change);
        Calibration { at_risk_slope, failure_slope, influence }
    }
}
