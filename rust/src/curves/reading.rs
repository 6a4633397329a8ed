//! Reading curves at chosen times, for checks and diagnostics.

use super::{Floored, Source};
use crate::control::Control;
use crate::data::Subjects;
use crate::error::{Result, all_below, require};
use crate::sorted::{Counter, Side, after, passed_by};
use crate::table::Table;

impl Source {
    /// Some subjects' own curves just before each of `times`, as subjects × times. No floor or common factor is applied.
    ///
    /// Those of a landmark model are the ones predicted at baseline.
    pub fn before(&self, control: &Control, subjects: &[usize], times: &[f64]) -> Result<Table> {
        require(all_below(subjects, self.subject_count()), "a subject is out of range")?;
        let mut values = Table::zeros(subjects.len(), times.len());
        let read = |control: &Control, fold: usize, own: &[usize]| {
            let first_episodes =
                self.episodes().map(|episodes| Vec::from_iter(own.iter().map(|&s| episodes.of(s).start)));
            let tile = self.tile(control, fold, first_episodes.as_deref().unwrap_or(own), None)?;
            let lag = self.lag(fold, &[]);
            let passed =
                passed_by(lag.as_ref().map_or(&self.steps(fold)[..], |lag| lag.lags.steps()), times, Side::Before);
            let discrete = self.discrete();
            Ok(Table::from_fn(own.len(), times.len(), |row, place| {
                tile.after(row, passed[place]) * discrete.map_or(1.0, |d| d.by(own[row], times[place], Side::Before))
            }))
        };
        self.by_tile(control, subjects, read, |places, found| values.put_rows(places, &found))?;
        Ok(values)
    }

    /// Some subjects' tiles, each read at a time and on a side of its own. `when` takes a subject.
    pub(crate) fn at_own_times(
        &self,
        control: &Control,
        subjects: &[usize],
        when: impl Fn(usize) -> (f64, Side) + Sync,
    ) -> Result<Vec<f64>> {
        let mut values = vec![1.0; subjects.len()];
        let read = |control: &Control, fold: usize, own: &[usize]| {
            let (tile, mut steps) = (self.tile(control, fold, own, None)?, Counter::new(self.steps(fold)));
            let value = |(row, &subject)| {
                let (time, side) = when(subject);
                tile.after(row, steps.passed(time, side))
            };
            Ok(Vec::from_iter(own.iter().enumerate().map(value)))
        };
        self.by_tile(control, subjects, read, |places, found| {
            places.iter().zip(found).for_each(|(&place, value)| values[place] = value);
        })?;
        Ok(values)
    }

    /// The factor that an arm's curves have in common, in one fold, if there is one.
    pub fn common_at(&self, fold: usize, arm: usize, times: &[f64], side: Side) -> Option<Vec<f64>> {
        let common = self.common(fold, arm)?;
        Some(passed_by(self.steps(fold), times, side).into_iter().map(|passed| after(common, passed, 1.0)).collect())
    }
}

impl Floored {
    /// The censoring weights 1 / G of the `chosen` subjects just before each of `times`, as subjects × times.
    pub fn inverse_before(
        &self,
        control: &Control,
        subjects: &Subjects,
        chosen: &[usize],
        times: &[f64],
    ) -> Result<Table> {
        let (source, folds) = (&self.source, self.source.folds());
        let mut values = source.before(control, chosen, times)?;
        let by_arm =
            |fold| Vec::from_iter((0..subjects.arm_count).map(|arm| source.common_at(fold, arm, times, Side::Before)));
        let common = Vec::from_iter((0..folds.count()).map(by_arm));
        for (&subject, row) in chosen.iter().zip(values.each_row_mut()) {
            let common = common[folds.of(subject)][subjects.arm[subject]].as_ref();
            for (place, value) in row.iter_mut().enumerate() {
                let whole = self.floor.of(*value) * common.map_or(1.0, |common| common[place]);
                // After its exit, a subject's G may be 0.
                *value = 1.0 / whole.max(1e-300);
            }
        }
        Ok(values)
    }
}
