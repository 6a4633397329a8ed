//! The mean censoring weight in each arm, as a check of positivity.
//!
//! Under a right G with positivity, 1{not censored before h} / G(min(X, h)-) has mean 1. Administrative censoring is
//! left out. The horizon h is tau, or else the time at which so few are still followed that the estimate hardly uses
//! what comes later. Under left truncation it is a time since entry.

use crate::array::{Shared, places_where, take};
use crate::censoring::SinceEntry;
use crate::control::Control;
use crate::curves::{Floored, Kind, Predictor, Source};
use crate::data::{CensoringGroups, ROUNDING, Subjects};
use crate::equation::Solution;
use crate::error::Result;
use crate::process::Process;
use crate::sorted::Side;
use crate::table::Table;

/// The horizon is where the pooled probability of still being followed falls under this.
const FEW_FOLLOWED: f64 = 0.25;

/// The lists are by arm.
pub struct MeanWeight {
    /// The mean weight.
    pub mean: Vec<f64>,
    /// Its standard error, which takes G as known.
    pub se: Vec<f64>,
    /// h.
    pub horizon: f64,
    /// The weighted share of subjects who failed.
    pub failed: Vec<f64>,
}

/// Artificial censoring does not shorten it, since an emulated trial is about risks at any time.
fn horizon(subjects: &Subjects, groups: &CensoringGroups, checked: &[usize]) -> f64 {
    let shortening = Vec::from_iter(checked.iter().copied().filter(|group| !groups.imposed.contains(group)));
    let times = take(&subjects.time, &places_where(subjects.count(), |subject| groups.is_in(subject, &shortening)));
    let followed = groups.uncensored(subjects, &shortening, None, &times, Side::At);
    followed
        .iter()
        .position(|&probability| probability < FEW_FOLLOWED)
        .map_or(subjects.time[subjects.count() - 1], |first| times[first])
}

/// What the weights are read from.
struct Weighing<'a> {
    solution: &'a Solution,
    fitted: &'a Floored,
    groups: &'a CensoringGroups,
    checked: Vec<usize>,
    /// Whether the fit's own curves have more in them than those groups.
    models_administrative: bool,
}

impl Weighing<'_> {
    /// Each subject's weight, and the horizon. `source` is the fit's G, or a part of it.
    fn on_study_clock(&self, control: &Control, source: &Shared<Source>) -> Result<(Vec<f64>, f64)> {
        let subjects = &self.solution.process().subjects;
        let horizon = horizon(subjects, self.groups, &self.checked);
        let end = |subject: usize| subjects.time[subject].min(horizon);
        let stays = |subject: usize| {
            let has_joined = subjects.joins(subject).is_none_or(|joins| joins < end(subject));
            has_joined & (!self.groups.is_in(subject, &self.checked) | (subjects.time[subject] >= horizon))
        };

        // The sweep has found the fit's G at each exit.
        let mut staying = self.solution.equation.sums.uncensored.to_vec();
        let differs = |subject: usize| self.models_administrative | subjects.joins(subject).is_some();
        let unknown =
            places_where(subjects.count(), |own| stays(own) & ((subjects.time[own] > horizon) | differs(own)));
        for (&subject, between) in
            unknown.iter().zip(source.at_own_times(control, &unknown, |subject| (end(subject), Side::Before))?)
        {
            staying[subject] =
                between * source.discrete().map_or(1.0, |own| own.by(subject, end(subject), Side::Before));
        }
        let weight = |subject: usize| f64::from(stays(subject)) / self.fitted.floor.of(staying[subject]).max(1e-100);
        Ok(((0..subjects.count()).map(weight).collect(), horizon))
    }

    /// Likewise. The floor is on G / K.
    fn since_entry(&self, control: &Control, source: &SinceEntry) -> Result<(Vec<f64>, f64)> {
        let (subjects, own) = (&self.solution.process().subjects, &source.on_entry_clock().parts);
        let horizon = horizon(&own.subjects, &own.groups, &self.checked);
        let ends = Vec::from_iter(own.subjects.time.iter().map(|time| time.min(horizon)));
        let everyone = Vec::from_iter(0..subjects.count());
        let between = source.product.at_own_times(control, &everyone, |place| (ends[place], Side::Before))?;
        let stabilizing: &[usize] = if self.fitted.source.entry_weight().is_some() { &self.checked } else { &[] };
        let pooled = own.groups.uncensored(&own.subjects, stabilizing, None, &ends, Side::Before);

        let weight = |(subject, &place): (usize, &usize)| {
            let end_on_study_clock = (subjects.start(subject) + horizon) * (1.0 - ROUNDING);
            let staying =
                between[place] * source.discrete().map_or(1.0, |own| own.by(subject, end_on_study_clock, Side::Before));
            let stays = !self.groups.is_in(subject, &self.checked) || ends[place] == horizon;
            f64::from(stays) / (self.fitted.floor.of(staying / pooled[place]) * pooled[place]).max(1e-100)
        };
        Ok((source.place.iter().enumerate().map(weight).collect(), horizon))
    }
}

impl MeanWeight {
    pub(super) fn new(
        control: &Control,
        solution: &Solution,
        groups: &CensoringGroups,
        weighted: &[usize],
    ) -> Result<Option<MeanWeight>> {
        let Some(fitted) = &solution.process().curves.censoring else { return Ok(None) };
        let is_administrative = |group: usize| Some(group) == groups.administrative;
        // Given curves cannot be split, and so are checked whole.
        let (is_split, models_administrative) = match fitted.source.kind() {
            Kind::Product(product) => (true, product.modelled().any(is_administrative)),
            Kind::SinceEntry(curves) => (true, curves.modelled().any(is_administrative)),
            Kind::Moved(curves) => (true, curves.product().modelled().any(is_administrative)),
            _ => (false, false),
        };
        let checked = Vec::from_iter(weighted.iter().copied().filter(|&group| !(is_split && is_administrative(group))));
        if checked.is_empty() {
            return Ok(None);
        }
        // A moved clone's own curve has a part of the pooled one in it.
        let has_administrative =
            models_administrative || matches!(fitted.source.kind(), Kind::Moved(own) if own.can_rise());
        let source = if has_administrative { fitted.source.only(&checked)? } else { fitted.source.clone() };
        let weighing = Weighing { solution, fitted, groups, checked, models_administrative };
        let (weights, horizon) = match source.kind() {
            Kind::SinceEntry(curves) => weighing.since_entry(control, curves)?,
            _ => weighing.on_study_clock(control, &source)?,
        };
        Ok(Some(MeanWeight::by_arm(solution.process(), &weights, horizon)))
    }

    fn by_arm(process: &Process, weights: &[f64], horizon: f64) -> MeanWeight {
        let subjects = &process.subjects;
        let totals = subjects.total_by_arm(|subject| subjects.weight_as_observed(subject));
        let with_odds = if process.odds.is_some() { &process.weights } else { &subjects.weights };
        let shares = Vec::from_iter(with_odds.iter().zip(&*subjects.arm).map(|(weight, &arm)| weight / totals[arm]));
        let mean = subjects.total_by_arm(|subject| shares[subject] * weights[subject]);
        let mut influence = Table::zeros(subjects.count(), subjects.arm_count);
        for (subject, &arm) in subjects.arm.iter().enumerate() {
            let expected = if subjects.joins(subject).is_some() { 0.0 } else { mean[arm] };
            influence[[subject, arm]] = shares[subject] * (weights[subject] - expected);
        }
        let variances = subjects.by_cluster(influence.view()).unwrap_or(influence).sums_of_squares();
        let has_failed = |subject: usize| subjects.failed[subject] && subjects.joins(subject).is_none();
        let failed = subjects.total_by_arm(|subject| shares[subject] * f64::from(has_failed(subject)));
        MeanWeight { mean, se: variances.into_iter().map(f64::sqrt).collect(), horizon, failed }
    }
}
