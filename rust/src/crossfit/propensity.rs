//! Each subject's probability of each arm.

use super::{CrossFit, Task, cost_of};
use crate::array::{inverse_order, places_where, take};
use crate::checks::Losses;
use crate::control::Control;
use crate::data::{Folds, Subjects};
use crate::error::{Error, Result, require};
use crate::learners::Scaling;
use crate::learners::logistic::{Classified, Coefficients};
use crate::process::Target;
use crate::table::{Columns, Table};

/// This ridge is too weak to matter, except that it keeps collinear or separating columns finite.
const WEAK_RIDGE: f64 = 1e-4;

/// Where the propensities come from.
#[derive(Clone)]
pub enum PropensityModel {
    /// The arms' observed shares within each stratum, which are not clipped.
    Randomized,
    /// Multinomial logistic regression on these columns.
    Logistic(Columns),
    /// An arm, and a task whose event is to be in it; for every arm, or for one of two.
    AgainstTheRest(Vec<(usize, Task)>),
    /// Out-of-fold probabilities, as subjects × arms.
    Given(Table),
}

/// How the arms are made alike.
#[derive(Clone)]
pub struct Propensity {
    /// Where the probabilities come from.
    pub model: PropensityModel,
    /// Estimated ones are kept this far from 0 and 1.
    pub clip: f64,
    /// An arm, for the effect among subjects like its own; by default everyone.
    pub population: Option<usize>,
}

/// What a [`Propensity`] comes to.
pub struct Propensities {
    /// Subjects × arms, before any clipping.
    pub probabilities: Table,
    /// Those of the probabilities of the arms that were received, after any clipping.
    pub losses: Losses,
    /// Whom the arms are weighted to be like.
    pub target: Target,
}

fn normalize(row: &mut [f64]) {
    let total = row.iter().sum::<f64>().max(1e-300);
    row.iter_mut().for_each(|value| *value /= total);
}

impl Propensity {
    pub(crate) fn tasks(&self) -> Vec<&Task> {
        let PropensityModel::AgainstTheRest(by_arm) = &self.model else { return Vec::new() };
        by_arm.iter().map(|(_, task)| task).collect()
    }

    pub(crate) fn cross_fit(&self, control: &Control, subjects: &Subjects, folds: &Folds) -> Result<Propensities> {
        require(self.population.is_none_or(|arm| arm < subjects.arm_count), "the population is no arm")?;
        require((0.0..=0.5).contains(&self.clip), "a propensity is clipped by at most one half")?;
        let mut probabilities = match &self.model {
            PropensityModel::Randomized => allocation(subjects),
            PropensityModel::Logistic(columns) => logistic(control, subjects, folds, columns)?,
            PropensityModel::AgainstTheRest(by_arm) => against_the_rest(control, subjects, folds, by_arm)?,
            PropensityModel::Given(table) => table.clone(),
        };
        let shape = (probabilities.rows(), probabilities.columns());
        require(shape == (subjects.count(), subjects.arm_count), "the propensities are not subjects × arms")?;

        // They are those given that the arm is one that is open in the subject's stratum.
        let is_open = subjects.open_arms();
        for (row, &stratum) in probabilities.each_row_mut().zip(&*subjects.stratum) {
            if is_open[stratum].contains(&false) {
                row.iter_mut().zip(&is_open[stratum]).for_each(|(value, &is_open)| *value *= f64::from(is_open));
                normalize(row);
            }
        }
        let clip = if matches!(self.model, PropensityModel::Randomized) { 0.0 } else { self.clip };
        let own = probabilities.each_row().zip(&*subjects.arm).map(|(row, &arm)| row[arm].clamp(clip, 1.0 - clip));
        let received = Vec::from_iter(own);
        let relative = |subject: usize| match self.population {
            None => received[subject],
            Some(arm) if arm == subjects.arm[subject] => 1.0,
            Some(arm) => received[subject] / probabilities[[subject, arm]].max(1e-100),
        };
        let target = Target {
            propensity: (0..subjects.count()).map(relative).collect(),
            is_member: subjects.arm.iter().map(|&own| self.population.is_none_or(|arm| arm == own)).collect(),
        };
        Ok(Propensities { probabilities, losses: Losses::of_propensities(subjects, &received), target })
    }
}

fn allocation(subjects: &Subjects) -> Table {
    let mut shares = Table::zeros(subjects.stratum_count, subjects.arm_count);
    (0..subjects.count()).for_each(|own| shares[[subjects.stratum[own], subjects.arm[own]]] += subjects.weights[own]);
    shares.each_row_mut().for_each(normalize);
    Table::from_fn(subjects.count(), subjects.arm_count, |subject, arm| shares[[subjects.stratum[subject], arm]])
}

fn against_the_rest(control: &Control, subjects: &Subjects, folds: &Folds, by_arm: &[(usize, Task)]) -> Result<Table> {
    let is_complete = by_arm.len() == subjects.arm_count || (by_arm.len(), subjects.arm_count) == (1, 2);
    let fits = |(arm, task): &(usize, Task)| *arm < subjects.arm_count && task.episodes.is_one_each();
    require(is_complete && by_arm.iter().all(fits), "the propensity's tasks do not match the arms")?;
    let cost = cost_of(by_arm.iter().map(|(_, task)| task));
    let of_another = control.try_map(by_arm, cost, |control, (_, task)| {
        CrossFit::new(control, task, folds)?.probabilities_of_no_event(control)
    })?;

    let mut probabilities = Table::zeros(subjects.count(), subjects.arm_count);
    for (subject, row) in probabilities.each_row_mut().enumerate() {
        row.fill(of_another[0][subject]);
        by_arm.iter().zip(&of_another).for_each(|((arm, _), of_another)| row[*arm] = 1.0 - of_another[subject]);
        normalize(row);
    }
    Ok(probabilities)
}

fn logistic(control: &Control, subjects: &Subjects, folds: &Folds, columns: &Columns) -> Result<Table> {
    require(columns.rows() == subjects.count(), "the propensity's columns are of other subjects")?;
    let (columns, members) = (Scaling::new(control, columns)?.1, folds.members());
    let fit = |control: &Control, fold: usize| {
        let training = places_where(subjects.count(), |subject| folds.trains(fold, subject));
        // The classes are numbered as they first appear, which the arms' labels cannot change.
        let mut arms = Vec::from_iter(0..subjects.arm_count);
        let first_of = |&arm: &usize| training.iter().position(|&subject| subjects.arm[subject] == arm);
        arms.sort_by_cached_key(|arm| first_of(arm).unwrap_or(usize::MAX));
        let (class_of, classes) = (inverse_order(&arms), arms.iter().filter_map(first_of).count());
        if classes < 2 {
            return Err(Error::Data("all subjects outside the fold are of one arm; use other folds".into()));
        }
        let mut weights = take(&subjects.weights, &training);
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        weights.iter_mut().for_each(|weight| *weight /= mean);
        let class = Vec::from_iter(training.iter().map(|&subject| class_of[subjects.arm[subject]]));
        let rows = Classified { columns: &columns.take(&training), class: &class, weights: &weights };

        let by_class =
            Coefficients::fit(control, &rows, classes, WEAK_RIDGE)?.probabilities(&columns.take(&members[fold]));
        let probability =
            |place, arm: usize| if class_of[arm] < classes { by_class[[class_of[arm], place]] } else { 0.0 };
        Ok(Table::from_fn(members[fold].len(), subjects.arm_count, probability))
    };
    let mut probabilities = Table::zeros(subjects.count(), subjects.arm_count);
    control.for_each(
        0..folds.count(),
        40 * folds.count() * columns.values().len(),
        |control, fold| Ok((fold, fit(control, fold).map_err(folds.blame("the propensity model 'logistic'", fold))?)),
        |(fold, found)| probabilities.put_rows(&members[fold], &found),
    )?;
    Ok(probabilities)
}
