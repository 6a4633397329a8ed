//! G as a product over the groups of censorings, each chained over a subject's episodes.

use serde::{Deserialize, Serialize};

use super::discrete::DiscreteModels;
use super::{DiscreteCensoring, Exposure};
use crate::array::{Array, Shared, places_by_code, take};
use crate::control::{Control, ON_THIS_THREAD};
use crate::crossfit::{CrossFit, Steps};
use crate::curves::{LEAST_CURVE, Predictor, Tile};
use crate::data::{CensoringGroups, Folds, Subjects};
use crate::error::Result;
use crate::learners::{HazardTable, Window};
use crate::simd::Math;
use crate::sorted::{Side, distinct, passed, passed_by, union};
use crate::table::Table;

/// One group's fitted hazard model.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct HazardModel {
    pub group: usize,
    pub model: Shared<CrossFit>,
    /// By fold.
    pub steps: Vec<Steps>,
    /// Whether a subject's curve is pieced together from parts of the model's.
    pub is_chained: bool,
    /// By arm.
    pub occurs: Vec<bool>,
    pub exposure: Option<Exposure>,
}

/// What a product is made of.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Parts {
    pub subjects: Shared<Subjects>,
    pub groups: CensoringGroups,
    pub folds: Folds,
    pub hazards: Vec<HazardModel>,
    pub pooled: Option<usize>,
    pub is_pooled_by_arm: bool,
    pub thinned: Option<Steps>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Product {
    pub parts: Parts,
    discrete: DiscreteModels,
    /// By fold.
    pub steps: Vec<Steps>,
    /// By fold and then by arm: the pooled group's curve at those steps. Empty if there is none.
    common: Vec<Vec<Array<f64>>>,
}

impl Parts {
    fn group_by_arm(&self) -> Option<usize> {
        self.pooled.filter(|_| self.is_pooled_by_arm)
    }

    /// Thinned for each arm on its own, so that its curve is fine where it falls to 0, and not read past there.
    fn steps_by_arm(&self) -> Option<Vec<Steps>> {
        let (thinned, subjects) = (self.group_by_arm().and(self.thinned.as_ref())?, &self.subjects);
        let members = places_by_code(subjects.arm.iter().copied(), subjects.arm_count);
        Some(members.iter().map(|own| Steps::of_censoring(&take(&subjects.time, own), thinned.at.len())).collect())
    }

    fn steps(&self, by_arm: Option<&[Steps]>) -> Vec<Steps> {
        if let Some(thinned) = &self.thinned {
            let with_those_of_arms = |by_arm: &[Steps]| {
                let at = union(by_arm.iter().chain([thinned]).map(|steps| &steps.at[..]));
                Steps { read: thinned.read_by(&at).into(), at: at.into() }
            };
            return vec![by_arm.map_or(thinned.clone(), with_those_of_arms); self.folds.count()];
        }
        if let ([only], None) = (&self.hazards[..], self.pooled) {
            return only.steps.clone();
        }
        let pooled = (0..self.subjects.count()).filter(|&subject| self.groups.is_in(subject, self.pooled.as_slice()));
        let pooled = distinct(pooled.map(|subject| self.subjects.time[subject]));
        let of_fold =
            |fold: usize| union(self.hazards.iter().map(|each| &each.steps[fold].at[..]).chain([&pooled[..]]));
        (0..self.folds.count()).map(|fold| Steps::exact(of_fold(fold).into())).collect()
    }

    fn common(&self, group: usize, by_fold: &[Steps], by_arm: Option<&[Steps]>) -> Vec<Vec<Array<f64>>> {
        let curve_of = |arm| self.groups.curve(&self.subjects, group, self.is_pooled_by_arm.then_some(arm));
        let curves = Vec::from_iter((0..if self.is_pooled_by_arm { self.subjects.arm_count } else { 1 }).map(curve_of));
        let of_fold = |steps: &Steps| {
            let read = |(arm, curve): (usize, &crate::kaplan_meier::KaplanMeier)| {
                let times = by_arm.map_or(steps.read.to_vec(), |by_arm| by_arm[arm].read_by(&steps.at));
                // Once everyone has left, the curve is 0 and no longer matters.
                curve.read(&times, Side::At).into_iter().map(|value| value.max(LEAST_CURVE)).collect()
            };
            let own: Vec<Array<f64>> = curves.iter().enumerate().map(read).collect();
            own.into_iter().cycle().take(self.subjects.arm_count).collect()
        };
        by_fold.iter().map(of_fold).collect()
    }
}

impl Product {
    pub fn new(parts: Parts, discrete: DiscreteModels) -> Product {
        let by_arm = parts.steps_by_arm();
        let steps = parts.steps(by_arm.as_deref());
        let common = parts.pooled.map(|group| parts.common(group, &steps, by_arm.as_deref())).unwrap_or_default();
        Product { parts, discrete, steps, common }
    }

    /// Curves that stay at 1.
    pub fn of_no_group(subjects: Shared<Subjects>, groups: CensoringGroups, folds: Folds) -> Product {
        let parts = Parts {
            subjects,
            groups,
            folds,
            hazards: Vec::new(),
            pooled: None,
            is_pooled_by_arm: false,
            thinned: None,
        };
        Product::new(parts, DiscreteModels::default())
    }

    /// The product over those groups alone.
    pub fn only(&self, groups: &[usize]) -> Product {
        let mut parts = self.parts.clone();
        parts.hazards.retain(|each| groups.contains(&each.group));
        parts.pooled = parts.pooled.filter(|group| groups.contains(group));
        Product::new(parts, self.discrete.only(groups))
    }

    /// The groups that have a model.
    pub fn modelled(&self) -> impl Iterator<Item = usize> {
        self.parts.hazards.iter().map(|each| each.group).chain(self.discrete.groups())
    }

    fn is_chained(&self) -> bool {
        self.parts.hazards.iter().any(|each| each.is_chained)
    }

    /// One model with one episode a subject has nothing to chain, and its own curves are the product.
    fn sole_model(&self) -> Option<&HazardModel> {
        let [only] = &self.parts.hazards[..] else { return None };
        (!only.is_chained && !only.occurs.contains(&false)).then_some(only)
    }

    /// The episodes of some subjects that have steps within them, and those steps.
    fn windows(
        &self,
        own: &HazardModel,
        fold: usize,
        subjects: &[usize],
        arm: Option<usize>,
    ) -> (Vec<usize>, Vec<Window>) {
        let (steps, episodes, data) = (&self.steps[fold].at[..], &own.model.episodes, &self.parts.subjects);
        let (mut chosen, mut windows) = (Vec::new(), Vec::new());
        for (row, &subject) in
            subjects.iter().enumerate().filter(|&(_, &own_subject)| own.occurs[arm.unwrap_or(data.arm[own_subject])])
        {
            let mut open = 0..if self.is_chained() { passed(steps, data.time[subject], Side::At) } else { steps.len() };
            if let Some(Exposure { opens, closes, includes_opening }) = &own.exposure {
                open = passed(steps, opens[subject], Side::at_if(!includes_opening))
                    ..open.end.min(passed(steps, closes[subject], Side::Before));
            }
            let steps_before = |moment: crate::data::Moment| passed(steps, moment.time, moment.side);
            let mut first = steps_before(episodes.start(episodes.of(subject).start));
            for episode in episodes.of(subject) {
                let next = episodes.hand_over(subject, episode).map_or(steps.len(), steps_before);
                let window = Window { row, first: first.max(open.start), end: next.min(open.end) };
                if window.first < window.end {
                    chosen.push(episode);
                    windows.push(window);
                }
                first = next;
            }
        }
        (chosen, windows)
    }

    /// Fills the rows of some subjects.
    fn chain(
        &self,
        control: &Control,
        fold: usize,
        subjects: &[usize],
        arm: Option<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        let times = &self.steps[fold].read;
        let mut table = HazardTable { values: Table::new(subjects.len(), times.len(), out)?, times };
        for own in &self.parts.hazards {
            let (episodes, windows) = self.windows(own, fold, subjects, arm);
            if !episodes.is_empty() {
                own.model.add_hazards(control, fold, (&episodes, &windows), arm, &mut table)?;
            }
        }
        dispatch!(control.level, to_survival(&mut table.values));
        Ok(())
    }
}

/// Turns each row of hazards into its survival curve, exp(-Σ hazards).
#[inline(always)]
fn to_survival<M: Math>(table: &mut Table<&mut [f64]>) {
    for row in table.each_row_mut() {
        let mut cumulative = 0.0;
        for cell in row {
            cumulative += *cell;
            *cell = cumulative;
        }
    }
    for cell in table.values_mut() {
        *cell = M::exp(-*cell);
    }
}

impl Predictor for Product {
    fn folds(&self) -> &Folds {
        &self.parts.folds
    }

    fn steps(&self, fold: usize) -> &Array<f64> {
        &self.steps[fold].at
    }

    fn cells_a_row(&self, fold: usize) -> usize {
        match self.sole_model() {
            Some(only) => only.model.cells_a_row(fold, &only.steps[fold]),
            None if self.parts.hazards.is_empty() => 0,
            None => self.steps(fold).len(),
        }
    }

    fn predict(&self, control: &Control, fold: usize, subjects: &[usize], arm: Option<usize>) -> Result<Tile> {
        let steps = self.steps(fold);
        if let Some(only) = self.sole_model() {
            let (tile, own) = (only.model.tile(control, fold, subjects, arm, &only.steps[fold])?, &only.steps[fold].at);
            return Ok(if own.len() == steps.len() { tile } else { tile.at(&passed_by(own, steps, Side::At)) });
        }
        if self.cells_a_row(fold) == 0 {
            return Ok(Tile::ones(subjects.len(), steps.len()));
        }
        // A whole fold may be asked for, and its episodes take many times the memory of the result.
        let (mut curves, is_foreign) = (Table::zeros(subjects.len(), steps.len()), self.is_foreign());
        let cells = if is_foreign { control.thresholds.large_tile_cells } else { control.thresholds.tile_cells };
        let (rows, cost) =
            (cells.div_ceil(steps.len()), if is_foreign { ON_THIS_THREAD } else { 10 * curves.values().len() });
        let tiles = subjects.chunks(rows).zip(curves.values_mut().chunks_mut(rows * steps.len()));
        control.try_map(tiles, cost, |control, (subjects, out)| self.chain(control, fold, subjects, arm, out))?;
        Ok(Tile::dense(curves))
    }

    fn models(&self) -> Vec<Shared<CrossFit>> {
        self.discrete.models.iter().chain(self.parts.hazards.iter().map(|each| &each.model)).cloned().collect()
    }

    fn discrete(&self) -> Option<&DiscreteCensoring> {
        self.discrete.factors.as_deref()
    }

    fn common(&self, fold: usize, arm: usize) -> Option<&[f64]> {
        self.common.get(fold).map(|by_arm| &by_arm[arm][..])
    }

    fn group_by_arm(&self) -> Option<usize> {
        self.parts.group_by_arm()
    }

    fn ends_at_exit(&self) -> bool {
        self.is_chained() || self.discrete.factors.is_some()
    }

    fn worth_keeping(&self) -> usize {
        // Chaining the episodes' hazards costs far more than predicting one curve a subject.
        if self.is_chained() { 3 } else { 1 }
    }
}
