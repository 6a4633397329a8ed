//! Adaptive hazard regression with linear splines (Kooperberg, Stone and Truong, 1995).
//!
//! Terms are added by Rao statistic, then deleted by Wald statistic, and of all the models met on
//! the way the one with the least -2ℓ + penalty × size is kept.

mod basis;
mod likelihood;
mod model;
mod moments;
mod predict;
mod search;
#[cfg(test)]
mod tests;

pub use model::{Clock, Spline, SplineModel, SplineTerm, SplineVariable};

use basis::{Factor, Term};
use predict::predict;

use super::Observations;
use crate::control::Control;
use crate::error::{Error, Result, require};
use crate::linalg::Cholesky;
use crate::newton::{Evaluation, Newton, Stop};

/// Keeps coefficients finite where a region has no events.
const RIDGE: f64 = 1e-5;
/// How close to its maximum ℓ must come while models are compared, and in the final fit.
const SEARCH_TOLERANCE: f64 = 0.02;
const FINAL_TOLERANCE: f64 = 1e-7;

#[derive(Clone)]
pub struct Model {
    /// The intercept comes first.
    pub terms: Vec<Term>,
    pub beta: Vec<f64>,
    fit: Evaluation,
}

struct Deletion {
    term: usize,
    wald: f64,
    /// Where the quadratic approximation has its maximum, once that term's β is 0.
    start: Vec<f64>,
}

impl Model {
    /// Maximizes the likelihood from `start`; `None` if Newton's method fails.
    fn new(
        control: &Control,
        sample: Observations,
        terms: Vec<Term>,
        start: Vec<f64>,
        tolerance: f64,
    ) -> Result<Option<Model>> {
        let newton =
            Newton { stop: Stop::Gain(tolerance), iterations: 60, longest_step: f64::INFINITY, bound: f64::INFINITY };
        let evaluate =
            |beta: &[f64]| Ok(likelihood::evaluate(control, sample, &terms, beta)?.penalize(beta, |_| RIDGE));
        match newton.maximize(start, evaluate) {
            Ok((beta, fit)) => Ok(Some(Model { terms, beta, fit })),
            Err(Error::NoRoot | Error::Infinite) => Ok(None),
            Err(other) => Err(other),
        }
    }

    /// Fits from `start`, and failing that from a constant hazard.
    fn with_fallback(
        control: &Control,
        sample: Observations,
        terms: &[Term],
        start: Vec<f64>,
        tolerance: f64,
    ) -> Result<Option<Model>> {
        match Model::new(control, sample, terms.to_vec(), start, tolerance)? {
            None => Model::new(control, sample, terms.to_vec(), constant_hazard(sample, terms.len()), tolerance),
            fitted => Ok(fitted),
        }
    }

    /// The model without its deletable term of least Wald statistic, started at the quadratic
    /// approximation's maximum.
    fn without_weakest(&self, control: &Control, sample: Observations) -> Result<Option<Model>> {
        let size = self.terms.len();
        let factor = Cholesky::new(&self.fit.information, size);
        let needed: Vec<Term> = self.terms.iter().flat_map(|term| term.parents()).collect();
        // With V the inverse information, dropping β_j moves β by -V_j β_j / V_jj, and Wald's statistic is β_j² / V_jj.
        let deletion = |j: usize| {
            let covariances = factor.inverse_column(j);
            let per_variance = |value: f64| if covariances[j] > 0.0 { value / covariances[j] } else { 0.0 };
            let shift = per_variance(self.beta[j]);
            let start = self.beta.iter().zip(&covariances).map(|(beta, covariance)| beta - shift * covariance);
            Deletion { term: j, wald: per_variance(self.beta[j].powi(2)), start: start.collect() }
        };
        let deletable = (1..size).filter(|&j| !needed.contains(&self.terms[j]));
        let weakest = deletable.map(deletion).min_by(|a, b| a.wald.total_cmp(&b.wald));
        let Some(Deletion { term: j, mut start, .. }) = weakest else { return Ok(None) };
        let mut terms = self.terms.clone();
        terms.remove(j);
        start.remove(j);
        Model::with_fallback(control, sample, &terms, start, SEARCH_TOLERANCE)
    }
}

fn constant_hazard(sample: Observations, size: usize) -> Vec<f64> {
    let rows = || 0..sample.rows();
    let events: f64 = rows().filter(|&row| sample.event[row]).map(|row| sample.weights[row]).sum();
    let exposure: f64 = rows().map(|row| sample.weights[row] * sample.length(row)).sum();
    let mut beta = vec![0.0; size];
    beta[0] = (events / exposure).ln();
    beta
}

pub struct Limits {
    pub max_terms: usize,
    /// The penalty of a term in -2ℓ.
    pub penalty: f64,
    /// Adding stops once the model has this many terms more than the best so far.
    pub patience: usize,
}

/// Chooses terms on `search`, then fits them to `all`, which may hold more rows.
pub fn fit(control: &Control, search: Observations, all: Observations, limits: Limits) -> Result<Model> {
    search.validate()?;
    all.validate()?;
    require(search.width() == all.width(), "the two samples differ in their columns")?;
    let variables = search::variables(search);
    let start = constant_hazard(search, 1);
    let mut model =
        Model::new(control, search, vec![Term::INTERCEPT], start, SEARCH_TOLERANCE)?.ok_or(Error::NoRoot)?;
    let criterion = |model: &Model| -2.0 * model.fit.value + limits.penalty * model.terms.len() as f64;
    let mut best = model.clone();

    while model.terms.len() < limits.max_terms.min(best.terms.len() + limits.patience) {
        let Some(term) = search::next_term(control, search, &variables, &model)? else { break };
        let terms = [&model.terms[..], &[term]].concat();
        let start = [&model.beta[..], &[0.0]].concat();
        let Some(larger) = Model::new(control, search, terms, start, SEARCH_TOLERANCE)? else { break };
        model = larger;
        if criterion(&model) < criterion(&best) {
            best = model.clone();
        }
    }

    // Deleting a term cannot raise ℓ, so stop when even a model with no penalty could not win.
    while -2.0 * model.fit.value < criterion(&best) {
        let Some(smaller) = model.without_weakest(control, search)? else { break };
        model = smaller;
        if criterion(&model) < criterion(&best) {
            best = model.clone();
        }
    }
    Ok(Model::with_fallback(control, all, &best.terms, best.beta.clone(), FINAL_TOLERANCE)?.unwrap_or(best))
}
