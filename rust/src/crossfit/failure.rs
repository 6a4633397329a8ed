//! The failure model's curves, as the sweep reads them.

use serde::{Deserialize, Serialize};

use super::{CrossFit, Grid, Steps, Task};
use crate::array::{Array, Shared};
use crate::control::Control;
use crate::curves::{Lag, Predictor, Tile};
use crate::data::{Episodes, Folds, Subjects};
use crate::error::{Result, require};
use crate::sorted::distinct;

#[derive(Serialize, Deserialize)]
pub(crate) struct FailureCurves {
    model: Shared<CrossFit>,
    folds: Folds,
    /// By fold: those of the model, which for a landmark model are times since a start.
    own_steps: Vec<Steps>,
    /// For a landmark model: where it is read on the study's clock.
    knots: Option<Steps>,
}

impl FailureCurves {
    pub fn at_baseline(control: &Control, task: &Task, subjects: &Subjects, folds: &Folds, grid: Grid) -> Result<Self> {
        require(task.episodes.is_one_each(), "a model of baseline covariates needs one row a subject")?;
        let model = CrossFit::new(control, task, folds)?;
        let own_steps = model.steps(grid.staggered(&subjects.time).map(|steps| steps.failure).as_ref(), &subjects.time);
        Ok(FailureCurves { model: model.into(), folds: folds.clone(), own_steps, knots: None })
    }

    pub fn at_landmarks(
        control: &Control,
        (task, cause): (&Task, usize),
        subjects: &Subjects,
        folds: &Folds,
        grid: Grid,
    ) -> Result<Self> {
        require(task.episodes.is_of_everyone(), "a landmark model needs an episode of each subject")?;
        let model = CrossFit::new(control, task, folds)?;
        let lags = &task.sample.time[task.sample.used_rows()];
        let own_steps = model.steps(Grid::thinned_to(grid.lags, lags).map(|steps| steps.failure).as_ref(), lags);
        let failure_times = || {
            let failed = (0..subjects.count()).filter(|&subject| subjects.failed_of(cause, subject));
            Steps::exact(distinct(failed.map(|subject| subjects.time[subject])).into())
        };
        let knots = grid.staggered(&subjects.time).map_or_else(failure_times, |steps| steps.failure);
        Ok(FailureCurves { model: model.into(), folds: folds.clone(), own_steps, knots: Some(knots) })
    }
}

impl Predictor for FailureCurves {
    fn folds(&self) -> &Folds {
        &self.folds
    }

    fn steps(&self, fold: usize) -> &Array<f64> {
        &self.knots.as_ref().unwrap_or(&self.own_steps[fold]).at
    }

    fn cells_a_row(&self, fold: usize) -> usize {
        self.model.cells_a_row(fold, &self.own_steps[fold])
    }

    fn predict(&self, control: &Control, fold: usize, rows: &[usize], arm: Option<usize>) -> Result<Tile> {
        self.model.tile(control, fold, rows, arm, &self.own_steps[fold])
    }

    fn models(&self) -> Vec<Shared<CrossFit>> {
        vec![self.model.clone()]
    }

    fn episodes(&self) -> Option<&Episodes> {
        self.knots.as_ref().map(|_| &self.model.episodes)
    }

    fn lag(&self, fold: usize, episodes: &[usize]) -> Option<Lag> {
        let starts = episodes.iter().map(|&episode| self.model.episodes.start(episode));
        Some(Lag::new(&self.own_steps[fold].at, self.knots.as_ref()?, starts))
    }
}
