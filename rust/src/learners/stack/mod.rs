//! A super learner: a weighted mean of several learners' curves.

mod mixture;
mod model;
mod scoring;

pub use model::StackModel;
pub(crate) use scoring::Scorer;

use super::{Learner, Model, Query, Sample};
use crate::array::places_where;
use crate::control::{Control, ON_THIS_THREAD};
use crate::error::{Error, Result, require};
use crate::random::permutation;
use crate::table::Table;
use model::Winsorizing;
use scoring::Scores;

/// With fewer folds than this to share, two inner folds stand in.
const FEWEST_SHARED: usize = 3;

/// Where a member's out-of-sample curves come from, unless it has out-of-bag ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InnerFolds {
    /// Cross-validation within the training rows.
    Count(usize),
    /// The curves that cross-fitting gives those rows anyway, so that each member is fitted once a fold.
    Shared,
}

/// The weights minimize the log loss of out-of-sample curves. With starts, it is the hazards that are averaged.
#[derive(Clone)]
pub struct Stack {
    /// The learners.
    pub members: Vec<Learner>,
    /// How they are scored.
    pub folds: InnerFolds,
}

/// The members that were fitted outside one fold, before they have weights.
pub(crate) struct Members {
    models: Vec<Model>,
    winsorizing: Option<Winsorizing>,
}

impl Stack {
    pub(super) fn fit(&self, control: &Control, sample: &Sample) -> Result<StackModel> {
        let folds = if let InnerFolds::Count(count) = self.folds { count } else { 2 };
        require(!self.members.is_empty() && folds >= 2, "a stack needs a member, and two folds")?;
        let (sample, winsorizing) = Winsorizing::for_members(sample.clone());
        let mut scores = Scores::new(control, &sample);
        let fold = inner_folds(&scores.rows, folds);

        let mut models = Vec::new();
        for member in &self.members {
            let model = member.has_out_of_bag().then(|| member.fit_valid(control, &sample)).transpose()?;
            let (rows, times) = (&scores.rows, scores.scorer.times());
            let curves = match &model {
                Some(model) => model.curves(
                    control,
                    &Query { columns: rows.columns.clone(), units: Some(rows.units.clone()) },
                    times,
                )?,
                None => cross_validated(control, member, rows, &fold, times)?,
            };
            scores.add(&curves);
            models.push(model);
        }
        let weights = scores.weights(control, |_| true)?;
        let if_weighted = |((member, model), &weight): ((&Learner, Option<Model>), &f64)| {
            if weight > 0.0 {
                model.map_or_else(|| member.fit_valid(control, &sample), Ok)
            } else {
                Ok(Model::NoEvents)
            }
        };
        let models = self.members.iter().zip(models).zip(&weights).map(if_weighted).collect::<Result<_>>()?;
        Ok(StackModel::new(models, weights, winsorizing))
    }

    /// Whether it is scored on that many folds of cross-fitting.
    pub(crate) fn shares(&self, folds: usize) -> bool {
        self.folds == InnerFolds::Shared && folds >= FEWEST_SHARED && !self.members.is_empty()
    }

    pub(crate) fn fit_members(&self, control: &Control, sample: Sample) -> Result<Members> {
        let (sample, winsorizing) = Winsorizing::for_members(sample);
        let models = self.members.iter().map(|member| member.fit_valid(control, &sample)).collect::<Result<_>>()?;
        Ok(Members { models, winsorizing })
    }

    /// Each fold's model, from the members that were fitted outside it. Its weights come from the other folds' rows, so
    /// that none of its own outcomes is scored.
    ///
    /// `sample` has the rows of all folds, and `blame` names a fold in an error.
    pub(crate) fn weigh_by_fold(
        &self,
        control: &Control,
        by_fold: Vec<Members>,
        (sample, fold): (&Sample, &[u16]),
        blame: impl Fn(usize, Error) -> Error + Sync,
    ) -> Result<Vec<Model>> {
        let mut scores = Scores::new(control, sample);
        let fold = Vec::from_iter(scores.chosen.iter().map(|&row| usize::from(fold[row])));
        let (rows, times) = (&scores.rows, scores.scorer.times());
        let cost = if self.members.iter().any(Learner::is_foreign) { ON_THIS_THREAD } else { 1_000 * rows.count() };
        let held_out = control.try_map(by_fold.iter().enumerate(), cost, |control, (own, members)| {
            let places = places_where(fold.len(), |place| fold[place] == own);
            let query = Winsorizing::applied(&members.winsorizing, &Query::new(rows.columns.take(&places)));
            let curves = members.models.iter().map(|model| model.curves(control, &query, times));
            Ok((places, curves.collect::<Result<Vec<Table>>>().map_err(|error| blame(own, error))?))
        })?;
        let (count, width) = (rows.count(), times.len());
        for member in 0..self.members.len() {
            let mut curves = Table::zeros(count, width);
            held_out.iter().for_each(|(places, by_member)| curves.put_rows(places, &by_member[member]));
            scores.add(&curves);
        }
        control.try_map(by_fold.into_iter().enumerate(), 100 * count * self.members.len(), |control, (own, members)| {
            let weights = scores.weights(control, |place| fold[place] != own)?;
            Ok(Model::Stack(StackModel::new(members.models, weights, members.winsorizing)))
        })
    }
}

/// By row: folds of whole units, with the events dealt out evenly.
fn inner_folds(sample: &Sample, count: usize) -> Vec<usize> {
    let mut by_appearance = std::collections::HashMap::new();
    let mut number = |unit: &u32| {
        let next = by_appearance.len();
        *by_appearance.entry(*unit).or_insert(next)
    };
    let unit = Vec::from_iter(sample.units.iter().map(&mut number));
    let mut has_event = vec![false; by_appearance.len()];
    unit.iter().zip(&*sample.event).for_each(|(&own, &event)| has_event[own] |= event);

    let mut order = permutation(has_event.len(), sample.seed);
    order.sort_by_key(|&own| has_event[own]);
    let turn = crate::array::inverse_order(&order);
    unit.into_iter().map(|own| turn[own] % count).collect()
}

fn cross_validated(
    control: &Control,
    learner: &Learner,
    sample: &Sample,
    fold: &[usize],
    times: &[f64],
) -> Result<Table> {
    let (folds, mut curves) = (fold.iter().max().map_or(0, |last| last + 1), Table::zeros(sample.count(), times.len()));
    let held_out = |control: &Control, own: usize| {
        let model = learner.fit_valid(control, &sample.take(&places_where(fold.len(), |row| fold[row] != own)))?;
        let rows = places_where(fold.len(), |row| fold[row] == own);
        Ok((model.curves(control, &Query::new(sample.columns.take(&rows)), times)?, rows))
    };
    control
        .for_each(0..folds, folds * learner.cost(sample), held_out, |(found, rows)| curves.put_rows(&rows, &found))?;
    Ok(curves)
}
