//! Cox regression by Efron's partial likelihood, with its matching baseline hazard.

mod folds;
mod likelihood;
mod risk_tree;
#[cfg(test)]
mod tests;

pub use folds::{CrossFit, cross_fit};

use super::Sample;
use super::scaling::standardize_all;
use crate::control::Control;
use crate::error::{Error, Result};
use crate::linalg::Cholesky;
use crate::newton::{Evaluation, Newton, Stop};
use likelihood::{Problem, weigh};

const NEWTON: Newton = Newton { stop: Stop::Step(1e-6), iterations: 200, longest_step: 5.0, bound: f64::INFINITY };

/// An ordinary maximum is found within this many evaluations.
const USUAL_EVALUATIONS: usize = 17;
/// A step that adds less than this to the log likelihood has stalled.
const LEAST_GAIN: f64 = 1e-4;

/// When the likelihood has no maximum, the log hazard ratio across each column's range gets a
/// normal prior with this variance.
const PRIOR_VARIANCE: f64 = 25.0;

pub struct CoxFit {
    /// The risk score is exp(Σ coefficient × (x - center)).
    pub center: Vec<f64>,
    pub coefficients: Vec<f64>,
    /// The distinct event times.
    pub times: Vec<f64>,
    pub cumulative_hazard: Vec<f64>,
}

/// Fits to columns on any scale.
pub fn fit(control: &Control, sample: Sample) -> Result<CoxFit> {
    sample.validate()?;
    let width = sample.width();
    let mut columns = vec![0.0; sample.columns.len()];
    let (center, factors) = standardize_all(control, sample.columns, sample.rows(), &mut columns)?;
    let mut problem = Problem::new(Sample { columns: &columns, ..sample });
    let at_zero = problem.evaluate(control, &vec![0.0; width])?;
    let kept = informative_columns(&at_zero, problem.masses.iter().sum());
    problem.keep(&kept);
    let beta = maximize(control, &mut problem, (kept.len() == width).then_some(at_zero))?;

    let mut coefficients = vec![0.0; width];
    kept.iter().zip(&beta).for_each(|(&j, beta)| coefficients[j] = beta * factors[j]);
    dispatch!(control.level, weigh(&mut problem, &beta));
    Ok(CoxFit { center, coefficients, times: problem.event_times(), cumulative_hazard: problem.baseline() })
}

/// The columns that vary within risk sets, and that the earlier ones do not span.
fn informative_columns(at_zero: &Evaluation, events: f64) -> Vec<usize> {
    let width = at_zero.score.len();
    let mut information = at_zero.information.clone();
    for diagonal in information.iter_mut().step_by(width + 1) {
        if *diagonal <= 1e-11 * events {
            *diagonal = 0.0;
        }
    }
    let independent = Cholesky::new(&information, width).independent;
    (0..width).filter(|&j| independent[j]).collect()
}

/// The maximum of the likelihood or, if it has none, of the likelihood with a weak ridge.
fn maximize(control: &Control, problem: &mut Problem, mut at_zero: Option<Evaluation>) -> Result<Vec<f64>> {
    let zeros = vec![0.0; problem.columns.len()];
    let mut climb = Climb::default();
    let plain = NEWTON.maximize(zeros.clone(), |beta| {
        let here = at_zero.take().map_or_else(|| problem.evaluate(control, beta), Ok)?;
        if climb.is_endless(beta, here.value) { Err(Error::Infinite) } else { Ok(here) }
    });
    match plain {
        Ok((beta, _)) if problem.has_finite_baseline() => return Ok(beta),
        Ok(_) | Err(Error::NoRoot | Error::Infinite) => {}
        Err(other) => return Err(other),
    }
    let penalty: Vec<f64> = problem.columns.iter().map(|column| range(column).powi(2) / PRIOR_VARIANCE).collect();
    let (beta, _) =
        NEWTON.maximize(zeros, |beta| Ok(problem.evaluate(control, beta)?.penalize(beta, |j| penalty[j])))?;
    Ok(beta)
}

/// Tells a likelihood with no maximum from one whose maximum is far off, because an outlier or a trend has set the
/// scale of a column.
#[derive(Default)]
struct Climb {
    evaluations: usize,
    at_zero: f64,
    /// The latest β, its log likelihood, and the length of the step to it.
    beta: Vec<f64>,
    value: f64,
    step: f64,
}

impl Climb {
    /// After the usual number of evaluations: whether steps that do not shrink gain nothing, or the model comes near
    /// to naming each failure.
    fn is_endless(&mut self, beta: &[f64], value: f64) -> bool {
        if self.evaluations == 0 {
            self.at_zero = value;
        }
        let step = beta.iter().zip(&self.beta).map(|(now, before)| (now - before).abs()).fold(0.0, f64::max);
        let has_stalled = (value - self.value).abs() < LEAST_GAIN && step > 0.9 * self.step;
        *self = Climb { evaluations: self.evaluations + 1, at_zero: self.at_zero, beta: beta.to_vec(), value, step };
        self.evaluations > USUAL_EVALUATIONS && (has_stalled || value > 0.5 * self.at_zero)
    }
}

impl CoxFit {
    /// The risk score of a row whose value in column j is `x(j)`; capped, so that it stays finite.
    pub fn risk(&self, x: impl Fn(usize) -> f64) -> f64 {
        let used = self.coefficients.iter().zip(&self.center).enumerate().filter(|(_, (beta, _))| **beta != 0.0);
        used.map(|(j, (beta, center))| beta * (x(j) - center)).sum::<f64>().min(300.0).exp()
    }
}

fn range(column: &[f64]) -> f64 {
    let (low, high) = column.iter().fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
    high - low
}
