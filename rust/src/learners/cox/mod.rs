//! Cox regression by Efron's partial likelihood, with its matching baseline hazard.

mod likelihood;
mod model;
mod risk_tree;
#[cfg(test)]
mod tests;

pub use model::CoxModel;

use super::Observations;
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

/// An outlier is far if it makes a column's range this many times that of the middle 98%.
const FAR_OUTLIER: f64 = 100.0;

/// When the likelihood has no maximum, the log hazard ratio across each column's range gets a
/// normal prior with this variance.
const PRIOR_VARIANCE: f64 = 25.0;

pub struct CoxFit {
    /// The risk score is exp(Σ coefficient × (x - center)).
    pub center: Vec<f64>,
    pub coefficients: Vec<f64>,
    /// The distinct event times.
    pub times: Vec<f64>,
    /// The baseline hazard at each.
    pub jumps: Vec<f64>,
}

/// Fits to columns on any scale.
pub fn fit(control: &Control, sample: Observations) -> Result<CoxFit> {
    sample.validate()?;
    let mut columns = vec![0.0; sample.columns.len()];
    let (center, factors) = standardize_all(control, sample.columns, sample.rows(), &mut columns)?;
    let mut problem = Problem::new(Observations { columns: &columns, ..sample });
    let zeros = vec![0.0; sample.width()];
    let at_zero = problem.evaluate(control, &zeros)?;
    let kept = informative_columns(&at_zero, problem.masses.iter().sum());
    problem.keep(&kept);
    let scales = Scales { center, factors, kept };

    let zeros = zeros[..scales.kept.len()].to_vec();
    let at_zero = (zeros.len() == sample.width()).then_some(at_zero);
    if let Some(beta) = maximum(control, &mut problem, zeros.clone(), at_zero)? {
        return Ok(scales.fit(control, problem, &beta));
    }
    if let Some(bulk) = without_far_outliers(sample) {
        return fit_from_bulk(control, sample, &bulk, scales.kept);
    }
    let ranges = problem.columns.iter().map(|column| range(column)).collect();
    let beta = maximum_with_ridge(control, &mut problem, zeros, ranges)?;
    Ok(scales.fit(control, problem, &beta))
}

/// NaN for a column that is not in the model, or that separates the outcomes so far as to leave no information.
fn standard_errors(control: &Control, sample: Observations, coefficients: &[f64]) -> Result<Vec<f64>> {
    sample.validate()?;
    if sample.width() != coefficients.len() {
        return Err(Error::Invalid("the model has other columns"));
    }
    let mut columns = vec![0.0; sample.columns.len()];
    let (_, factors) = standardize_all(control, sample.columns, sample.rows(), &mut columns)?;
    let mut problem = Problem::new(Observations { columns: &columns, ..sample });
    let kept: Vec<usize> = (0..sample.width()).filter(|&j| coefficients[j] != 0.0).collect();
    problem.keep(&kept);
    let beta: Vec<f64> = kept.iter().map(|&j| coefficients[j] / factors[j]).collect();
    let information = Cholesky::new(&problem.evaluate(control, &beta)?.information, kept.len());
    let mut errors = vec![f64::NAN; sample.width()];
    for (place, &j) in kept.iter().enumerate().filter(|&(place, _)| information.independent[place]) {
        errors[j] = information.inverse_column(place)[place].sqrt() * factors[j];
    }
    Ok(errors)
}

/// How the columns were standardized, and which of them are in the model.
struct Scales {
    center: Vec<f64>,
    factors: Vec<f64>,
    kept: Vec<usize>,
}

impl Scales {
    fn fit(self, control: &Control, mut problem: Problem, beta: &[f64]) -> CoxFit {
        let mut coefficients = vec![0.0; self.center.len()];
        self.kept.iter().zip(beta).for_each(|(&j, beta)| coefficients[j] = beta * self.factors[j]);
        dispatch!(control.level, weigh(&mut problem, beta));
        CoxFit { center: self.center, coefficients, times: problem.event_times(), jumps: problem.jumps() }
    }
}

/// The columns, with the ends cut off any that a far outlier has stretched; `None` if there is no such column.
fn without_far_outliers(sample: Observations) -> Option<Vec<f64>> {
    let mut bulk = sample.columns.to_vec();
    let mut has_outliers = false;
    for column in bulk.chunks_mut(sample.rows()) {
        let (mut sorted, tail) = (column.to_vec(), column.len().div_ceil(100).min((column.len() - 1) / 2));
        let low = *sorted.select_nth_unstable_by(tail, f64::total_cmp).1;
        let high = *sorted.select_nth_unstable_by(column.len() - 1 - tail, f64::total_cmp).1;
        if low < high && range(column) > FAR_OUTLIER * (high - low) {
            column.iter_mut().for_each(|value| *value = value.clamp(low, high));
            has_outliers = true;
        }
    }
    has_outliers.then_some(bulk)
}

/// On an outlier's scale, the maximum can lie out of reach. So the `bulk` sets the scale, and the start of the search.
fn fit_from_bulk(control: &Control, sample: Observations, bulk: &[f64], kept: Vec<usize>) -> Result<CoxFit> {
    let of_bulk = fit(control, Observations { columns: bulk, ..sample })?;
    let mut columns = vec![0.0; bulk.len()];
    let (center, factors) = standardize_all(control, bulk, sample.rows(), &mut columns)?;
    let ranges = kept.iter().map(|&j| range(&columns[j * sample.rows()..][..sample.rows()])).collect();
    for (j, column) in columns.chunks_mut(sample.rows()).enumerate() {
        column.iter_mut().zip(sample.column(j)).for_each(|(out, x)| *out = (x - center[j]) * factors[j]);
    }
    let mut problem = Problem::new(Observations { columns: &columns, ..sample });
    problem.keep(&kept);
    let start: Vec<f64> = kept.iter().map(|&j| of_bulk.coefficients[j] / factors[j]).collect();
    let beta = match maximum(control, &mut problem, start.clone(), None)? {
        Some(beta) => beta,
        None => match maximum_with_ridge(control, &mut problem, start, ranges) {
            Err(Error::NoRoot) => return Ok(of_bulk),
            found => found?,
        },
    };
    Ok(Scales { center, factors, kept }.fit(control, problem, &beta))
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

/// The maximum of the likelihood, if the search from `start` finds one.
fn maximum(
    control: &Control,
    problem: &mut Problem,
    start: Vec<f64>,
    mut at_start: Option<Evaluation>,
) -> Result<Option<Vec<f64>>> {
    let mut climb = Climb::default();
    let found = NEWTON.maximize(start, |beta| {
        let here = at_start.take().map_or_else(|| problem.evaluate(control, beta), Ok)?;
        if climb.is_endless(beta, here.value) { Err(Error::Infinite) } else { Ok(here) }
    });
    match found {
        Ok((beta, _)) => Ok(problem.has_finite_baseline().then_some(beta)),
        Err(Error::NoRoot | Error::Infinite) => Ok(None),
        Err(other) => Err(other),
    }
}

/// Likewise with a weak ridge on the log hazard ratio across each of `ranges`.
fn maximum_with_ridge(control: &Control, problem: &mut Problem, start: Vec<f64>, ranges: Vec<f64>) -> Result<Vec<f64>> {
    let penalty = |j: usize| ranges[j].powi(2) / PRIOR_VARIANCE;
    Ok(NEWTON.maximize(start, |beta| Ok(problem.evaluate(control, beta)?.penalize(beta, penalty)))?.0)
}

/// Tells a likelihood with no maximum from one whose maximum is far off, because an outlier or a trend has set the
/// scale of a column.
#[derive(Default)]
struct Climb {
    evaluations: usize,
    at_start: f64,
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
            self.at_start = value;
        }
        let step = beta.iter().zip(&self.beta).map(|(now, before)| (now - before).abs()).fold(0.0, f64::max);
        let has_stalled = (value - self.value).abs() < LEAST_GAIN && step > 0.9 * self.step;
        *self = Climb { evaluations: self.evaluations + 1, at_start: self.at_start, beta: beta.to_vec(), value, step };
        self.evaluations > USUAL_EVALUATIONS && (has_stalled || value > 0.5 * self.at_start)
    }
}

fn range(column: &[f64]) -> f64 {
    let (least, most) = crate::table::range(column);
    most - least
}
