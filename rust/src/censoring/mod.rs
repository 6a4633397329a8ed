//! The censoring curve G, put together from the models of the groups of censorings.
//!
//! G = Π_r G_r, and each group's model treats the other groups as censoring. A group's curve has two parts: factors at
//! discrete times of each subject's own, and a hazard model between those.

mod discrete;
mod dropout;
mod moved;
mod product;
mod since_entry;

pub(crate) use discrete::DiscreteCensoring;
pub(crate) use moved::MovedCurves;
pub(crate) use product::Product;
pub(crate) use since_entry::{EntryWeight, SinceEntry};

use serde::{Deserialize, Serialize};

use crate::array::{Array, Shared, inverse_order};
use crate::control::Control;
use crate::crossfit::{CrossFit, Grid, Steps, Task, cost_of};
use crate::curves::Kind;
use crate::data::{CensoringGroups, Folds, Subjects};
use crate::error::{Result, all_below, require};
use discrete::DiscreteModels;
use product::{HazardModel, Parts};

/// By subject: when one group of censorings can happen, as in an emulated trial. At any other time its hazard is 0.
#[derive(Clone, Serialize, Deserialize)]
pub struct Exposure {
    /// It may be infinite.
    pub opens: Array<f64>,
    /// There is a hazard until just before this.
    pub closes: Array<f64>,
    /// Whether there is one at the very opening.
    pub includes_opening: bool,
}

/// The model of one group's hazard between discrete times.
#[derive(Clone)]
pub struct HazardTask {
    /// The group's number.
    pub group: usize,
    /// Start–stop rows if its columns change, and otherwise a row a subject.
    pub task: Task,
    /// Whether they change.
    pub follows_later_values: bool,
    /// By arm: whether the group occurs there. Where it does not, its G is exactly 1.
    pub occurs: Vec<bool>,
    /// If it cannot happen at all times.
    pub exposure: Option<Exposure>,
}

/// The subjects in the order of their times since entry, on which censoring is modelled under left truncation.
#[derive(Clone)]
pub struct EntryClock {
    /// Ascending.
    pub time: Array<f64>,
    /// The subject on the study's clock that each of them is.
    pub order: Array<usize>,
    /// Whether each process is weighted by the pooled probability of being followed for so long.
    pub is_stabilized: bool,
}

/// The models of all groups of censorings. Where some subjects are moved clones, all of this is about the others.
#[derive(Clone)]
pub struct Censoring {
    /// Who was censored in which.
    pub groups: CensoringGroups,
    /// A group, and a task with a row for each discrete time of one kind. All of its rows have one time.
    pub discrete: Vec<(usize, Task)>,
    /// With left truncation, these tasks' subjects and times are those of the `entry_clock`.
    pub hazards: Vec<HazardTask>,
    /// A group, such as the end of the study, whose curve is just Kaplan–Meier. The floor does not apply to it.
    pub pooled: Option<usize>,
    /// Whether that group has a curve for each arm instead.
    pub is_pooled_by_arm: bool,
    /// With left truncation.
    pub entry_clock: Option<EntryClock>,
}

impl Censoring {
    /// One model of baseline covariates for all censorings before tau.
    pub fn of_one_group(subjects: &Subjects, task: Task) -> Censoring {
        let occurs = vec![true; subjects.arm_count];
        let hazards = vec![HazardTask { group: 0, task, follows_later_values: false, occurs, exposure: None }];
        let groups = CensoringGroups::single(subjects);
        Censoring { groups, discrete: Vec::new(), hazards, pooled: None, is_pooled_by_arm: false, entry_clock: None }
    }

    pub(crate) fn tasks(&self) -> impl Iterator<Item = &Task> {
        self.discrete.iter().map(|(_, task)| task).chain(self.hazards.iter().map(|each| &each.task))
    }

    fn validate(&self, subjects: &Subjects) -> Result<()> {
        let count = subjects.count();
        self.groups.validate(subjects)?;
        let fits = |HazardTask { task, occurs, exposure, follows_later_values, .. }: &HazardTask| {
            let has_rows =
                if *follows_later_values { task.episodes.is_of_everyone() } else { task.episodes.is_one_each() };
            let is_exposed = exposure.iter().all(|own| own.opens.len() == count && own.closes.len() == count);
            has_rows && is_exposed && occurs.len() == subjects.arm_count
        };
        require(self.hazards.iter().all(fits), "a censoring model does not match the subjects")?;
        let is_everyone = |EntryClock { time, order, .. }: &EntryClock| {
            time.len() == count && time.is_sorted() && order.len() == count && all_below(order, count)
        };
        let has_clock = self.entry_clock.as_ref().map_or(subjects.entry.is_none(), is_everyone);
        require(has_clock, "with late entries, censoring needs each subject's time since entry")
    }

    pub(crate) fn cross_fit(
        &self,
        control: &Control,
        subjects: &Shared<Subjects>,
        folds: &Folds,
        grid: Grid,
    ) -> Result<Kind> {
        let product = |observed: &Shared<Subjects>, folds: &Folds| -> Result<Product> {
            self.validate(observed)?;
            let (discrete, hazards) = self.fit_tasks(control, observed, folds, folds)?;
            let thinned = grid.staggered(&subjects.time).map(|steps| steps.censoring);
            Ok(Product::new(
                self.parts(observed.clone(), self.groups.clone(), folds.clone(), thinned, hazards),
                discrete,
            ))
        };
        if let Some(moved) = &subjects.moved {
            require(self.entry_clock.is_none(), "moved clones cannot be combined with left truncation")?;
            let product = product(&moved.unmoved, &folds.take(&moved.places_of_unmoved()))?;
            return Ok(Kind::Moved(MovedCurves::new(subjects.clone(), moved, folds.clone(), product, true)));
        }
        let Some(clock) = &self.entry_clock else { return product(subjects, folds).map(Kind::Product) };

        self.validate(subjects)?;
        let own_folds = folds.take(&clock.order);
        let (discrete, hazards) = self.fit_tasks(control, subjects, folds, &own_folds)?;
        let (on_entry_clock, groups) =
            (subjects.on_entry_clock(&clock.order, clock.time.clone()), self.groups.take(&clock.order));
        let study_steps = grid.staggered(&subjects.time).map(|steps| steps.censoring);
        let thinned = grid.knots.filter(|_| study_steps.is_some()).map(|knots| Steps::of_censoring(&clock.time, knots));
        let product = Product::new(
            self.parts(on_entry_clock.into(), groups, own_folds, thinned, hazards),
            DiscreteModels::default(),
        );
        let place = inverse_order(&clock.order).into();
        let curves = SinceEntry::new(subjects.clone(), folds.clone(), study_steps, (product, place), discrete);
        Ok(Kind::SinceEntry(if clock.is_stabilized { curves.stabilized() } else { curves }))
    }

    /// The hazards' tasks have folds of their own, since their subjects may be in another order.
    fn fit_tasks(
        &self,
        control: &Control,
        subjects: &Subjects,
        folds: &Folds,
        own_folds: &Folds,
    ) -> Result<(DiscreteModels, Vec<Shared<CrossFit>>)> {
        let fit = |control: &Control, (place, task): (usize, &Task)| match self.discrete.get(place) {
            Some(&(group, _)) => {
                let model = CrossFit::new(control, task, folds)?;
                let factors =
                    DiscreteCensoring::new(subjects, &model.episodes, &model.probabilities_of_no_event(control)?);
                let factors = if self.discrete.len() == 1 { factors.never_to_be_joined() } else { factors };
                Ok((model, Some((group, factors))))
            }
            None => Ok((CrossFit::new(control, task, own_folds)?, None)),
        };
        let (mut models, factors): (Vec<_>, Vec<_>) =
            control.try_map(self.tasks().enumerate(), cost_of(self.tasks()), fit)?.into_iter().unzip();
        let hazards = models.split_off(self.discrete.len()).into_iter().map(Shared::from).collect();
        let models = models.into_iter().map(|model| Ok(model.without_unused_rows()?.into())).collect::<Result<_>>()?;
        Ok((
            DiscreteModels::new(
                models,
                factors.into_iter().flatten().map(|(group, own)| (group, own.into())).collect(),
            ),
            hazards,
        ))
    }

    fn parts(
        &self,
        subjects: Shared<Subjects>,
        groups: CensoringGroups,
        folds: Folds,
        thinned: Option<Steps>,
        models: Vec<Shared<CrossFit>>,
    ) -> Parts {
        let with_model = |(own, model): (&HazardTask, Shared<CrossFit>)| HazardModel {
            group: own.group,
            steps: model.steps(thinned.as_ref(), &subjects.time),
            is_chained: own.follows_later_values || own.exposure.is_some(),
            occurs: own.occurs.clone(),
            exposure: own.exposure.clone(),
            model,
        };
        let hazards = self.hazards.iter().zip(models).map(with_model).collect();
        Parts {
            subjects,
            groups,
            folds,
            hazards,
            pooled: self.pooled,
            is_pooled_by_arm: self.is_pooled_by_arm,
            thinned,
        }
    }
}
