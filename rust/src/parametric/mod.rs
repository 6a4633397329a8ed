//! Parametric models of the time to failure: for extrapolation, and as accelerated failure time regressions.
//!
//! With h the hazard and H its integral, a family is fitted to one arm by maximizing
//!
//! ```text
//! ℓ(θ) = Σ_k dN_k ln h(t_k) - Y_k (H(t_k) - H(t_{k-1}))
//! ```
//!
//! where dN and Y are the arm's weighted failures and risk set. For the plain processes that is the log-likelihood.

mod family;
mod jet;
mod regression;
mod special;

pub use family::{Family, Hazards};
pub use jet::Jet;
pub use regression::Regression;

use crate::control::Control;
use crate::error::{Error, Result, are_positive, require};
use crate::newton::{Evaluation, Newton, Stop};

const SOLVER: Newton = Newton { stop: Stop::Step(1e-7), iterations: 100, longest_step: 1.0, bound: 30.0 };

/// One arm's sums, by time.
#[derive(Clone, Copy)]
pub struct LifeTable<'a> {
    /// Positive and ascending.
    pub times: &'a [f64],
    /// dN.
    pub failures: &'a [f64],
    /// Y, since the time before.
    pub at_risk: &'a [f64],
}

/// Where an objective is largest.
pub struct Maximum {
    /// θ.
    pub parameters: Vec<f64>,
    /// The objective there, with its derivatives.
    pub at: Evaluation,
}

impl LifeTable<'_> {
    /// With the times in a `unit`.
    fn evaluate(&self, family: Family, parameters: &[f64], unit: f64) -> Evaluation {
        let (size, jets) = (family.size(), Jet::parameters(parameters));
        let mut sum = Jet::default();
        for (place, (&time, &failures)) in self.times.iter().zip(self.failures).enumerate() {
            let exits = self.at_risk[place] - self.at_risk.get(place + 1).unwrap_or(&0.0);
            if failures != 0.0 || exits != 0.0 {
                sum = sum + family.hazards_of(jets, time / unit).log_likelihood(failures, exits);
            }
        }
        let information = sum.hessian[..size].iter().flat_map(|row| row[..size].iter().map(|own| -own)).collect();
        Evaluation { value: sum.value, score: sum.gradient[..size].to_vec(), information }
    }

    fn maximum_from(&self, control: &Control, family: Family, start: Vec<f64>, unit: f64) -> Result<Maximum> {
        let evaluate = |parameters: &[f64]| control.check().map(|()| self.evaluate(family, parameters, unit));
        SOLVER.maximize(start, evaluate).map(|(parameters, at)| Maximum { parameters, at })
    }

    /// The generalized gamma may have several maxima, so it starts from the Weibull and from the log-normal fit.
    fn maximum(&self, control: &Control, family: Family, unit: f64) -> Result<Maximum> {
        let from_zero = |family: Family| self.maximum_from(control, family, vec![0.0; family.size()], unit);
        if family != Family::GeneralizedGamma {
            return from_zero(family);
        }
        let from = |start: Vec<f64>| self.maximum_from(control, family, start, unit);
        let of_weibull =
            from_zero(Family::Weibull).and_then(|own| from(vec![own.parameters[1], -own.parameters[0], 1.0]));
        let of_normal = from_zero(Family::LogNormal).and_then(|own| from([own.parameters, vec![0.0]].concat()));
        match (of_weibull, of_normal) {
            (Ok(first), Ok(second)) => Ok(if second.at.value > first.at.value { second } else { first }),
            (first, second) => control.check().and(first.or(second)),
        }
    }

    /// The θ that maximizes ℓ.
    pub fn fit(&self, control: &Control, family: Family) -> Result<Maximum> {
        let count = self.times.len();
        require(self.failures.len() == count && self.at_risk.len() == count, "one sum is needed a time")?;
        require(are_positive(self.times), "the times must be positive")?;
        let gaps = self.times.iter().scan(0.0, |before, &time| Some(time - std::mem::replace(before, time)));
        let time_at_risk: f64 = gaps.zip(self.at_risk).map(|(gap, at_risk)| gap * at_risk).sum();
        // In this unit the exponential rate is 1, and every family starts near it.
        let unit = time_at_risk / self.failures.iter().sum::<f64>();
        if !are_positive(&[unit, time_at_risk]) {
            return Err(Error::Infinite);
        }
        let parameters = family.stretched(&self.maximum(control, family, unit)?.parameters, unit);
        Ok(Maximum { at: self.evaluate(family, &parameters, 1.0), parameters })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exponential_rate_is_failures_over_time_at_risk() {
        let table = LifeTable { times: &[2.0, 5.0, 9.0], failures: &[1.0, 0.0, 1.0], at_risk: &[3.0, 2.0, 1.0] };
        let found = table.fit(&Control::with_threads(1), Family::Exponential).unwrap();
        assert!((found.parameters[0].exp() - 2.0 / 16.0).abs() < 1e-12);
        assert!((found.at.information[0] - 2.0).abs() < 1e-12);
    }
}
