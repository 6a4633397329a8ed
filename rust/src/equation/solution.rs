//! A solved equation, with its variance.

use serde::{Deserialize, Serialize};

use super::{Equation, Leverage, expected_failures, terms_of};
use crate::array::{Array, Shared};
use crate::control::Control;
use crate::curves::{FloorRule, Floored, Use};
use crate::data::Subjects;
use crate::error::{Error, Result, require};
use crate::linalg::{inverse, outer_sum};
use crate::process::{Process, Summing};
use crate::table::{Table, View};

/// Information under this share of the failures' weight is rounding error.
const SINGULAR_BELOW: f64 = 1e-13;

/// How the covariance of β is estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Variance {
    /// ν⁻¹, the inverse information.
    ModelBased,
    /// ν⁻¹ (Σ ψψᵀ) ν⁻¹ as R's `coxph` gives it, with no correction for few clusters.
    Robust,
    /// The same, with that correction.
    Sandwich,
    /// The sandwich, with the failure model's own share of the error in each ψ.
    Calibrated,
}

/// One split's estimate. If an arm has no events there is no root, and all that follows from it is NaN.
#[derive(Clone, Serialize, Deserialize)]
pub struct Solution {
    /// The log hazard ratios.
    pub coef: Vec<f64>,
    /// Their covariance.
    pub cov: Table,
    /// `coef` in the equation's units, as are the information and the influences.
    pub beta: Vec<f64>,
    /// ν, which is minus the score's derivative.
    pub information: Table,
    /// ν⁻¹.
    pub inverse_information: Table,
    /// ν⁻¹ψ for each subject: about how far β would move without it, with the opposite sign.
    pub influence: Table<Array<f64>>,
    /// As solved, which may leave out more times than the one that was posed.
    pub equation: Equation,
    /// w, by slot.
    pub time_weights: Array<f64>,
    /// How `cov` was estimated.
    pub variance: Variance,
    /// If `cov` is corrected for few clusters.
    pub leverage: Option<Shared<Leverage>>,
    posed: Equation,
}

impl Subjects {
    /// Influences on coefficients, summed within independent groups and corrected for any leverage; `None` if each
    /// subject is a group.
    pub fn grouped(&self, influence: View, leverage: Option<&Leverage>) -> Result<Option<Table>> {
        require(influence.rows() == self.count(), "one row is needed a subject")?;
        leverage.map_or(Ok(self.by_independent_group(influence)), |leverage| leverage.influences(influence).map(Some))
    }

    /// Of coefficients: the sum of their influences' products over independent groups.
    pub fn covariance(&self, control: &Control, influence: View, leverage: Option<&Leverage>) -> Result<Table> {
        outer_sum(control, self.grouped(influence, leverage)?.as_ref().map_or(influence, Table::view))
    }

    /// Likewise of a score under a hypothesis.
    pub fn score_covariance(&self, control: &Control, psi: View, leverage: Option<&Leverage>) -> Result<Table> {
        match leverage {
            Some(leverage) => outer_sum(control, leverage.scores(psi)?.view()),
            None => self.covariance(control, psi, None),
        }
    }
}

impl Equation {
    /// The root, with its information and the inverse of that.
    pub(super) fn root_with_information(
        &self,
        control: &Control,
        time_weights: &[f64],
    ) -> Result<(Vec<f64>, Equation, [Table; 2])> {
        let (beta, equation) = self.root(control, time_weights)?;
        let (terms, information) = (beta.len(), equation.evaluate(control, &beta, time_weights)?.information);
        // Terms are indicators or standardized, so the failures' total weight is the information's natural scale.
        let (subjects, exit_slot) = (&self.process.subjects, &self.process.timeline.exit_slot);
        let weight =
            |own: usize| f64::from(subjects.has_event(own)) * subjects.weights[own] * time_weights[exit_slot[own]];
        let inverse = inverse(&information, terms, SINGULAR_BELOW * (0..subjects.count()).map(weight).sum::<f64>());
        let inverse = inverse.ok_or_else(|| {
            Error::NoEstimate(
                "no hazard ratio can be estimated: the information matrix is singular, so the failures hold no \
                 comparison for some term; use fewer strata, arms or terms, or less extreme weights"
                    .into(),
            )
        })?;
        Ok((beta, equation, [Table::new(terms, terms, information)?, Table::new(terms, terms, inverse)?]))
    }
}

fn leverage_on_ratios(process: &Process, beta: &[f64], variance: Variance) -> Result<Option<Shared<Leverage>>> {
    let subjects = &process.subjects;
    let is_corrected = subjects.has_few_clusters && matches!(variance, Variance::Sandwich | Variance::Calibrated);
    let Some(groups) = subjects.independent_groups().filter(|_| is_corrected) else { return Ok(None) };
    let x = terms_of(subjects);
    let expected = expected_failures(process, x.view(), beta)?;
    Ok(Some(Leverage::new(groups.clone(), &expected, x.view(), Some(&subjects.stratum))?.into()))
}

impl Solution {
    /// Finds the root, and its variance.
    pub fn new(control: &Control, posed: Equation, time_weights: Array<f64>, variance: Variance) -> Result<Solution> {
        let (process, terms) = (&posed.process, posed.term_count());
        let subjects = &process.subjects;
        let by_slot = Table::new(process.timeline.slot_count(), 1, &time_weights[..])?;
        if subjects.events_by_arm().contains(&0) {
            return Solution::without_root(posed, time_weights, variance);
        }
        let _hold = process.hold(control, Use::FewSweeps)?;
        let (beta, equation, [information, inverse]) = posed.root_with_information(control, &time_weights)?;
        let influence = equation.residuals(control, &beta, by_slot)?.times(&inverse);
        let leverage = leverage_on_ratios(process, &beta, variance)?;
        let cov = match variance {
            Variance::ModelBased => Table::from_fn(terms, terms, |a, b| (inverse[[a, b]] + inverse[[b, a]]) / 2.0),
            _ => subjects.covariance(control, influence.view(), leverage.as_deref())?,
        };

        let least_weight =
            subjects.weights.iter().fold(f64::INFINITY, |least, &own| if own < least { own } else { least });
        let is_positive = |term: usize| cov[[term, term]] > 1e-12 * inverse[[term, term]] * least_weight;
        if !(cov.values().iter().all(|value| value.is_finite()) && (0..terms).all(is_positive)) {
            let message = "the variance cannot be estimated: too few failures or clusters carry information";
            return Err(Error::NoEstimate(message.into()));
        }
        let scale = &equation.scale;
        Ok(Solution {
            coef: beta.iter().zip(scale).map(|(beta, scale)| beta / scale).collect(),
            cov: Table::from_fn(terms, terms, |a, b| cov[[a, b]] / (scale[a] * scale[b])),
            inverse_information: inverse,
            influence: influence.shared(),
            beta,
            information,
            equation,
            time_weights,
            variance,
            leverage,
            posed,
        })
    }

    /// The process still gives the curves.
    fn without_root(posed: Equation, time_weights: Array<f64>, variance: Variance) -> Result<Solution> {
        let terms = posed.term_count();
        let missing = |rows| Table::filled(rows, terms, f64::NAN);
        Ok(Solution {
            coef: vec![f64::NAN; terms],
            cov: missing(terms),
            beta: vec![f64::NAN; terms],
            information: missing(terms),
            inverse_information: missing(terms),
            influence: missing(posed.process.subjects.count()).shared(),
            leverage: leverage_on_ratios(&posed.process, &vec![0.0; terms], variance)?,
            equation: posed.clone(),
            time_weights,
            variance,
            posed,
        })
    }

    /// The standard errors of `coef`.
    pub fn se(&self) -> Vec<f64> {
        self.cov.diagonal().into_iter().map(f64::sqrt).collect()
    }

    /// The subjects' processes.
    pub fn process(&self) -> &Process {
        &self.equation.process
    }

    /// w / (G π), times any odds, at each subject's own time: its weight in the equation, apart from its case weight.
    pub fn exit_weights(&self) -> Vec<f64> {
        let process = self.process();
        let by_subject = self.equation.sums.inverse.iter().zip(&process.timeline.exit_slot);
        let mut weights = Vec::from_iter(by_subject.map(|(inverse, &slot)| inverse * self.time_weights[slot]));
        if let Some(target) = &process.target {
            weights.iter_mut().zip(&*target.propensity).for_each(|(weight, propensity)| *weight /= propensity);
        }
        if let Some(odds) = &process.odds {
            weights.iter_mut().zip(&odds.by_subject).for_each(|(weight, odds)| *weight *= odds);
        }
        weights
    }

    /// The estimate from the same working models, under other time weights.
    pub fn with_time_weights(&self, control: &Control, time_weights: Array<f64>) -> Result<Solution> {
        Solution::new(control, self.posed.clone(), time_weights, self.variance)
    }

    /// Likewise with follow-up ending at `tau`.
    pub fn until(&self, control: &Control, tau: f64) -> Result<Solution> {
        let by_slot = self.time_weights.iter().zip(&*self.process().timeline.time);
        self.with_time_weights(control, by_slot.map(|(weight, &time)| weight * f64::from(time <= tau)).collect())
    }

    /// Likewise with another floor on G.
    pub fn with_floor(&self, control: &Control, least: f64, rule: FloorRule) -> Result<Solution> {
        let (process, _hold) = (self.process(), self.process().hold(control, Use::FewSweeps)?);
        let source = &process.curves.censoring.as_ref().ok_or(Error::Invalid("there is no censoring model"))?.source;
        let floored = process.with_censoring(Floored::new(control, source.clone(), least, rule)?);
        let has_arms = process.subjects.linear_terms.is_none();
        let sums = if has_arms { floored.sums_after_raising(control, process, &self.posed.sums)? } else { None };
        let posed = match sums {
            Some(sums) => Equation::of_every_arm(floored, self.posed.ties, sums),
            None => Equation::new(control, floored, self.posed.ties)?,
        };
        Solution::new(control, posed, self.time_weights.clone(), self.variance)
    }

    /// Likewise for this process [under a shift](Process::with_deltas). Only the shifted arms are swept again.
    pub fn shifted(&self, control: &Control, process: Process) -> Result<Solution> {
        let (arms, _hold) = (process.shifted_arms(), process.hold(control, Use::FewSweeps)?);
        require(self.posed.sums.events().columns() == process.subjects.arm_count, "a shift needs arms")?;
        let mut sums = (*self.posed.sums).clone();
        if !arms.is_empty() {
            let swept = process.sums_of(control, Summing::Arms(&arms))?;
            arms.iter().for_each(|&arm| sums.copy_column(arm, &swept, arm));
            let exit_drop =
                |(subject, arm)| if arms.contains(arm) { swept.inverse[subject] } else { sums.inverse[subject] };
            sums.inverse = process.subjects.arm.iter().enumerate().map(exit_drop).collect();
        }
        let posed = Equation::of_every_arm(process, self.posed.ties, sums);
        Solution::new(control, posed, self.time_weights.clone(), self.variance)
    }
}
