//! A learner, fitted fold by fold.

use serde::{Deserialize, Serialize};

use super::{Steps, Task};
use crate::array::{Array, Shared, places_where};
use crate::control::Control;
use crate::curves::Tile;
use crate::data::{Episodes, Folds};
use crate::error::Result;
use crate::heap;
use crate::learners::{HazardTable, Learner, Model, Query, Sample, Window};
use crate::table::{Columns, Table};

/// The model fitted outside each fold, with the rows of all folds.
#[derive(Serialize, Deserialize)]
pub struct CrossFit {
    /// By fold.
    pub models: Vec<Shared<Model>>,
    pub(crate) sample: Sample,
    /// By row.
    pub(crate) folds: Folds,
    pub(crate) episodes: Episodes,
    row_of_episode: Array<u32>,
    arm_coding: Table,
    name: String,
}

impl CrossFit {
    /// `folds` are by subject.
    pub(crate) fn new(control: &Control, task: &Task, folds: &Folds) -> Result<CrossFit> {
        task.validate(folds)?;
        let Task { name, learner, sample, episodes, row_of_episode, arm_coding, seeds } = task;
        let mut subject_of_row = vec![0; sample.count()];
        for subject in 0..episodes.subject_count() {
            episodes.of(subject).for_each(|episode| subject_of_row[row_of_episode[episode] as usize] = subject);
        }
        let (folds, used) = (folds.take(&subject_of_row), sample.used_rows());
        let outside = |fold: usize| {
            let rows = places_where(sample.count(), |row| folds.trains(fold, row) & (row >= used.start));
            Sample { seed: seeds[fold], ..sample.take(&rows) }
        };

        let (count, cost) = (folds.count(), super::cost_of([task]));
        drop(subject_of_row);
        heap::trim_after(sample.columns.values().len());
        let blame = |fold: usize, error| folds.blame(name, fold)(error);
        let models = match learner {
            Learner::Stack(stack) if stack.shares(count) && sample.event[used.clone()].contains(&true) => {
                let fit = |control: &Control, fold| {
                    stack.fit_members(control, outside(fold)).map_err(|error| blame(fold, error))
                };
                let members = control.try_map(0..count, cost, |control, fold| control.counted(fit(control, fold)))?;
                let rows = (&sample.take(&Vec::from_iter(used.clone())), &folds.by_row()[used]);
                stack.weigh_by_fold(control, members, rows, blame)?
            }
            _ => {
                let fit = |control: &Control, fold| {
                    learner.fit_valid(control, &outside(fold)).map_err(|error| blame(fold, error))
                };
                control.try_map(0..count, cost, |control, fold| control.counted(fit(control, fold)))?
            }
        };
        heap::trim_after(sample.columns.values().len());
        Ok(CrossFit {
            models: models.into_iter().map(Shared::from).collect(),
            sample: sample.clone(),
            episodes: episodes.clone(),
            row_of_episode: row_of_episode.clone(),
            arm_coding: arm_coding.clone(),
            name: name.clone(),
            folds,
        })
    }

    /// By fold: the `thinned` steps, or else the model's own or, for a smooth one, all of `times`.
    pub(crate) fn steps(&self, thinned: Option<&Steps>, times: &[f64]) -> Vec<Steps> {
        let all_times = std::cell::LazyCell::new(|| Array::from(crate::sorted::distinct(times.iter().copied())));
        let own = |model: &Model| Steps::exact(model.step_times().unwrap_or_else(|| all_times.clone()));
        self.models.iter().map(|model| thinned.cloned().unwrap_or_else(|| own(model))).collect()
    }

    pub(crate) fn is_foreign(&self) -> bool {
        self.models.iter().any(|model| model.is_foreign())
    }

    /// The values that a tile at those steps holds for each row.
    pub(crate) fn cells_a_row(&self, fold: usize, steps: &Steps) -> usize {
        if self.models[fold].is_dense() { steps.at.len() } else { 0 }
    }

    fn rows_of(&self, episodes: &[usize]) -> Vec<usize> {
        episodes.iter().map(|&episode| self.row_of_episode[episode] as usize).collect()
    }

    /// Some rows, as if they were in `arm`.
    fn query(&self, rows: &[usize], arm: Option<usize>) -> Query {
        let columns = Columns::build(self.sample.columns.count(), rows.len(), |column, out| match arm {
            Some(arm) if column < self.arm_coding.rows() => {
                out.resize(out.len() + rows.len(), self.arm_coding[[column, arm]])
            }
            _ => {
                let values = self.sample.columns.column(column);
                out.extend(rows.iter().map(|&row| values[row]));
            }
        });
        // Without cross-fitting, a forest can still leave a subject's own unit out.
        Query { columns, units: (self.folds.count() == 1).then(|| self.sample.units.take(rows)) }
    }

    /// Of some rows of one fold.
    pub(crate) fn curves(&self, control: &Control, fold: usize, rows: &[usize], times: &[f64]) -> Result<Table> {
        self.models[fold].curves(control, &self.query(rows, None), times).map_err(self.folds.blame(&self.name, fold))
    }

    /// Of some episodes of one fold, as if they were in `arm`.
    pub(crate) fn tile(
        &self,
        control: &Control,
        fold: usize,
        episodes: &[usize],
        arm: Option<usize>,
        steps: &Steps,
    ) -> Result<Tile> {
        let query = self.query(&self.rows_of(episodes), arm);
        self.models[fold].tile(control, &query, &steps.read).map_err(self.folds.blame(&self.name, fold))
    }

    /// Adds those episodes' hazards to their windows of a table.
    pub(crate) fn add_hazards(
        &self,
        control: &Control,
        fold: usize,
        (episodes, windows): (&[usize], &[Window]),
        arm: Option<usize>,
        table: &mut HazardTable,
    ) -> Result<()> {
        let query = self.query(&self.rows_of(episodes), arm);
        self.models[fold].add_hazards(control, &query, windows, 1.0, table).map_err(self.folds.blame(&self.name, fold))
    }

    /// For rows that all have one time: by episode, the out-of-fold probability of no event.
    pub(crate) fn probabilities_of_no_event(&self, control: &Control) -> Result<Vec<f64>> {
        let (members, time) = (self.folds.members(), self.sample.time.last().map_or(0.0, |time| time.max(0.0)));
        let tiles =
            members.iter().enumerate().flat_map(|(fold, rows)| rows.chunks(1 << 14).map(move |rows| (fold, rows)));
        let cost = if self.is_foreign() { crate::control::ON_THIS_THREAD } else { 500 * self.sample.count() };
        let mut by_row = Table::zeros(self.sample.count(), 1);
        let predict = |control: &Control, (fold, rows)| Ok((rows, self.curves(control, fold, rows, &[time])?));
        control.for_each(tiles, cost, predict, |(rows, found)| by_row.put_rows(rows, &found))?;
        Ok(self.row_of_episode.iter().map(|&row| by_row[[row as usize, 0]]).collect())
    }

    /// Without the rows that only got predictions, for a model that is kept for its losses alone.
    pub(crate) fn without_unused_rows(self) -> Result<CrossFit> {
        let used = Vec::from_iter(self.sample.used_rows());
        let episodes = Episodes::new(0, &[], Array::default(), Array::default())?;
        Ok(CrossFit {
            sample: self.sample.take(&used),
            folds: self.folds.take(&used),
            episodes,
            row_of_episode: Array::default(),
            ..self
        })
    }
}
