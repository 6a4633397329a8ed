//! Censoring under left truncation, which is modelled on the time since entry and read on the study's clock.
//!
//! With K the pooled Kaplan–Meier curve of censoring on that clock, a subject who entered at e has the weight
//! W(t) = K(t - e), and the sweep is given G / W. So nobody is carried on, by the failure model alone, for longer than
//! anyone is followed.

use serde::{Deserialize, Serialize};

use super::discrete::DiscreteModels;
use super::{DiscreteCensoring, Product};
use crate::array::{Array, Shared, take};
use crate::control::Control;
use crate::crossfit::{CrossFit, Steps};
use crate::curves::{Kind, LEAST_CURVE, Lag, Predictor, Source, Tile};
use crate::data::{Folds, Moment, ROUNDING, Subjects};
use crate::error::Result;
use crate::sorted::{Side, after, distinct, passed_by, union};
use crate::table::Table;

/// W, and the two clocks.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct EntryWeight {
    subjects: Shared<Subjects>,
    folds: Folds,
    /// On the study's clock.
    steps: Steps,
    /// On the time since entry.
    lags: Steps,
    /// K at those, or 1 if the weights are not stabilized.
    followed: Array<f64>,
}

impl EntryWeight {
    /// Subjects × steps. `value` takes a subject's place, and how many lags have passed, which is at least 1.
    fn read(&self, subjects: &[usize], value: impl Fn(usize, usize) -> f64) -> Tile {
        let starts = subjects.iter().map(|&subject| self.subjects.start(subject));
        let lag = Lag::new(&self.lags.at, &self.steps, starts.map(|time| Moment { time, side: Side::Before }));
        let mut table = Table::filled(subjects.len(), lag.read.len(), 1.0);
        for (row, cells) in table.each_row_mut().enumerate() {
            let (mut passed, mut latest) = (0, 1.0);
            for (cell, time) in cells.iter_mut().zip(&*lag.read).skip(lag.knots_missed[row]) {
                let elapsed = time - lag.start[row];
                let now = lag.lags.passed(elapsed, lag.lags.cell(elapsed));
                if now > passed {
                    (passed, latest) = (now, value(row, now));
                }
                *cell = latest;
            }
        }
        Tile::dense(table)
    }
}

impl Predictor for EntryWeight {
    fn folds(&self) -> &Folds {
        &self.folds
    }

    fn steps(&self, _: usize) -> &Array<f64> {
        &self.steps.at
    }

    fn cells_a_row(&self, _: usize) -> usize {
        self.steps.at.len()
    }

    fn predict(&self, _: &Control, _: usize, subjects: &[usize], _: Option<usize>) -> Result<Tile> {
        Ok(self.read(subjects, |_, passed| self.followed[passed - 1]))
    }

    fn models(&self) -> Vec<Shared<CrossFit>> {
        Vec::new()
    }
}

/// G / W.
#[derive(Serialize, Deserialize)]
pub(crate) struct SinceEntry {
    /// G on the time since entry, and each subject's place among its subjects.
    pub product: Shared<Source>,
    pub place: Array<usize>,
    /// On the study's clock.
    discrete: DiscreteModels,
    clock: EntryWeight,
    weight: Option<Shared<Source>>,
}

/// G steps at times of each subject's own. It is needed just before each failure, and read at each exit too.
fn exact_steps(subjects: &Subjects) -> Steps {
    let failures = subjects.time.iter().zip(&*subjects.failed).filter(|&(&time, &failed)| failed && time > 0.0);
    let before_failures = distinct(failures.map(|(time, _)| time * (1.0 - 10.0 * ROUNDING)));
    Steps::exact(union([&before_failures[..], &subjects.distinct_times()]).into())
}

impl SinceEntry {
    /// With W at 1. The `steps` are on the study's clock, if they are thinned.
    pub fn new(
        subjects: Shared<Subjects>,
        folds: Folds,
        steps: Option<Steps>,
        (product, place): (Product, Array<usize>),
        discrete: DiscreteModels,
    ) -> SinceEntry {
        let lags = product
            .parts
            .thinned
            .clone()
            .unwrap_or_else(|| Steps::exact(product.parts.subjects.distinct_times().into()));
        let steps = steps.unwrap_or_else(|| exact_steps(&subjects));
        let clock = EntryWeight { subjects, folds, steps, followed: vec![1.0; lags.at.len()].into(), lags };
        SinceEntry { product: Source::new(Kind::Product(product)), place, discrete, clock, weight: None }
    }

    pub fn on_entry_clock(&self) -> &Product {
        let Kind::Product(product) = self.product.kind() else { unreachable!("`new` makes it of a product") };
        product
    }

    /// The groups that have a model.
    pub fn modelled(&self) -> impl Iterator<Item = usize> {
        self.on_entry_clock().modelled().chain(self.discrete.groups())
    }

    /// With K as W.
    pub fn stabilized(mut self) -> SinceEntry {
        let (parts, by_arm) = (&self.on_entry_clock().parts, self.product.group_by_arm());
        let weighted = Vec::from_iter(
            (0..parts.groups.count).filter(|&group| self.modelled().chain(parts.pooled).any(|own| own == group)),
        );
        let mut lowest = 1f64;
        let falling = |value: f64| {
            lowest = lowest.min(value);
            lowest.max(LEAST_CURVE)
        };
        let followed = parts.groups.uncensored(&parts.subjects, &weighted, by_arm, &self.clock.lags.read, Side::At);
        self.clock.followed = followed.into_iter().map(falling).collect();
        SinceEntry { weight: Some(Source::new(Kind::EntryWeight(self.clock.clone()))), ..self }
    }

    /// Those groups' own G, with no W.
    pub fn only(&self, groups: &[usize]) -> SinceEntry {
        let EntryWeight { subjects, folds, steps, .. } = self.clock.clone();
        SinceEntry::new(
            subjects,
            folds,
            Some(steps),
            (self.on_entry_clock().only(groups), self.place.clone()),
            self.discrete.only(groups),
        )
    }
}

impl Predictor for SinceEntry {
    fn folds(&self) -> &Folds {
        &self.clock.folds
    }

    fn steps(&self, _: usize) -> &Array<f64> {
        &self.clock.steps.at
    }

    fn cells_a_row(&self, fold: usize) -> usize {
        self.steps(fold).len() + self.product.cells_a_row(fold)
    }

    fn predict(&self, control: &Control, fold: usize, subjects: &[usize], arm: Option<usize>) -> Result<Tile> {
        let EntryWeight { lags, followed, subjects: data, .. } = &self.clock;
        let curves = self.product.predict(control, fold, &take(&self.place, subjects), arm)?;
        let steps_passed = passed_by(self.product.steps(fold), &lags.at, Side::At);
        let common = Vec::from_iter((0..data.arm_count).map(|arm| self.product.common(fold, arm)));
        Ok(self.clock.read(subjects, |row, passed| {
            let (steps, weight) = (steps_passed[passed - 1], followed[passed - 1]);
            let common = common[data.arm[subjects[row]]].map_or(1.0, |common| after(common, steps, 1.0));
            // Once nobody is followed any longer, W is 0 and so is W / G.
            if weight <= LEAST_CURVE { 1.0 / LEAST_CURVE } else { curves.after(row, steps) * (common / weight) }
        }))
    }

    fn models(&self) -> Vec<Shared<CrossFit>> {
        [self.discrete.models.clone(), self.product.models()].concat()
    }

    fn discrete(&self) -> Option<&DiscreteCensoring> {
        self.discrete.factors.as_deref()
    }

    fn entry_weight(&self) -> Option<&Shared<Source>> {
        self.weight.as_ref()
    }

    fn can_rise(&self) -> bool {
        self.weight.is_some()
    }

    fn ends_at_exit(&self) -> bool {
        self.product.ends_at_exit() || self.discrete.factors.is_some()
    }
}
