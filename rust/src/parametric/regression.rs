//! Accelerated failure time regression: ln T = βᵀx + σ ε.

use super::jet::Jet;
use super::{Family, Maximum};
use crate::control::Control;
use crate::error::{Result, require};
use crate::linalg::mirror;
use crate::newton::{Evaluation, Newton, Stop};
use crate::table::{View, add_multiple, inner_product};

/// It stops by the gain, so that a level in which nobody fails leaves the other coefficients their limits.
const SOLVER: Newton = Newton { stop: Stop::Gain(1e-13), iterations: 200, longest_step: 2.0, bound: 500.0 };

/// The lists are by subject.
pub struct Regression<'a> {
    /// Exponential, Weibull, log-normal or log-logistic.
    pub family: Family,
    /// One of 0 counts as half of the least positive one.
    pub time: &'a [f64],
    /// Whether each ends in a failure.
    pub failed: &'a [bool],
    /// Case weights.
    pub weights: &'a [f64],
    /// Subjects × terms, of which the first is 1. The others should be of about that size.
    pub x: View<'a>,
}

impl Regression<'_> {
    fn evaluate(&self, times: &[f64], parameters: &[f64]) -> Evaluation {
        let (terms, size) = (self.x.columns(), parameters.len());
        let (beta, log_scale) = (&parameters[..terms], parameters.get(terms).copied().unwrap_or(0.0));
        let total: f64 = self.weights.iter().sum();
        let mut out = Evaluation::zeros(size);
        for (subject, x) in self.x.each_row().enumerate() {
            let [location, log_scale, unused] = Jet::parameters(&[inner_product(x, beta), log_scale]);
            let own = match self.family {
                Family::Exponential => [-location, unused, unused],
                Family::LogNormal => [location, log_scale, unused],
                _ => [-log_scale, location, unused],
            };
            let weight = self.weights[subject] / total;
            let hazards = self.family.hazards_of(own, times[subject]);
            let Jet { value, gradient, hessian } =
                hazards.log_likelihood(f64::from(self.failed[subject]) * weight, weight);
            out.value += value;
            add_multiple(&mut out.score[..terms], gradient[0], x);
            (0..terms).for_each(|a| add_multiple(&mut out.information[a * size..][..=a], -hessian[0][0] * x[a], x));
            if size > terms {
                out.score[terms] += gradient[1];
                add_multiple(&mut out.information[terms * size..][..terms], -hessian[0][1], x);
                out.information[size * size - 1] -= hessian[1][1];
            }
        }
        mirror(&mut out.information, size);
        out
    }

    /// β and then, unless it is exponential, ln σ. The objective is the weighted mean of the log-likelihood.
    pub fn fit(&self, control: &Control) -> Result<Maximum> {
        let count = self.time.len();
        let lengths = [self.failed.len(), self.weights.len(), self.x.rows()];
        require(lengths == [count; 3] && self.x.columns() > 0, "one value is needed a subject")?;
        require(!matches!(self.family, Family::Gompertz | Family::GeneralizedGamma), "that family has no regression")?;
        let least = self.time.iter().filter(|&&time| time > 0.0).fold(f64::INFINITY, |least, &time| time.min(least));
        let times = Vec::from_iter(self.time.iter().map(|&time| time.max(least / 2.0)));

        let mut start = vec![0.0; self.x.columns() + self.family.size() - 1];
        let failures: f64 = self.weights.iter().zip(self.failed).map(|(weight, &is)| weight * f64::from(is)).sum();
        start[0] = (inner_product(self.weights, &times) / failures).ln();
        let evaluate = |parameters: &[f64]| control.check().map(|()| self.evaluate(&times, parameters));
        SOLVER.maximize(start, evaluate).map(|(parameters, at)| Maximum { parameters, at })
    }
}
