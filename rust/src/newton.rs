//! Safeguarded Newton ascent, shared by the estimating equation and the learners.

use crate::error::{Error, Result};
use crate::linalg::Cholesky;

/// An objective with its first two derivatives at one point.
#[derive(Clone, Debug)]
pub struct Evaluation {
    /// The objective.
    pub value: f64,
    /// Its gradient.
    pub score: Vec<f64>,
    /// Minus the derivative of the score, row-major.
    pub information: Vec<f64>,
}

impl Evaluation {
    pub(crate) fn zeros(size: usize) -> Evaluation {
        Evaluation { value: 0.0, score: vec![0.0; size], information: vec![0.0; size * size] }
    }

    /// Subtracts ½ Σ penalty_j β_j².
    pub(crate) fn penalize(mut self, beta: &[f64], penalty: impl Fn(usize) -> f64) -> Evaluation {
        for (j, b) in beta.iter().enumerate() {
            self.value -= 0.5 * penalty(j) * b * b;
            self.score[j] -= penalty(j) * b;
            self.information[j * beta.len() + j] += penalty(j);
        }
        self
    }

    fn is_finite(&self) -> bool {
        self.value.is_finite() && self.score.iter().chain(&self.information).all(|v| v.is_finite())
    }
}

pub enum Stop {
    /// When no coordinate of the step exceeds this. That last step is still taken, so the error left
    /// is about its square. A coefficient on its way to infinity never passes.
    Step(f64),
    /// When the step would raise the objective by less than this.
    Gain(f64),
}

pub struct Newton {
    pub stop: Stop,
    pub iterations: usize,
    /// Steps are shortened so that no coordinate moves further.
    pub longest_step: f64,
    /// A coordinate beyond this counts as infinite.
    pub bound: f64,
}

impl Newton {
    /// A local maximum with positive definite information, and the last evaluation before it.
    pub fn maximize(
        &self,
        mut beta: Vec<f64>,
        mut evaluate: impl FnMut(&[f64]) -> Result<Evaluation>,
    ) -> Result<(Vec<f64>, Evaluation)> {
        let mut here = evaluate(&beta)?;
        if !here.is_finite() {
            return Err(Error::NoRoot);
        }
        for _ in 0..self.iterations {
            let (step, concave) = direction(&here)?;
            let moved = |length: f64| beta.iter().zip(&step).map(|(b, s)| b + length * s).collect::<Vec<_>>();
            let gain = 0.5 * step.iter().zip(&here.score).map(|(s, u)| s * u).sum::<f64>();
            match self.stop {
                Stop::Step(tolerance) if concave && largest(&step) < tolerance => return Ok((moved(1.0), here)),
                Stop::Gain(tolerance) if gain < tolerance => return Ok((beta, here)),
                _ => {}
            }
            let least = here.value - 1e-11 * (1.0 + here.value.abs());
            let mut length = (self.longest_step / largest(&step)).min(1.0);
            let mut halvings = 0;
            (beta, here) = loop {
                let trial = moved(length);
                let there = evaluate(&trial)?;
                if there.is_finite() && there.value >= least {
                    break (trial, there);
                }
                (length, halvings) = (length / 2.0, halvings + 1);
                if halvings > 30 {
                    return Err(Error::NoRoot);
                }
            };
            if largest(&beta) > self.bound {
                return Err(Error::Infinite);
            }
        }
        Err(Error::NoRoot)
    }
}

fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}

/// The Newton step, and whether it is undamped. Where the objective is not concave, the diagonal is
/// raised until the step points uphill.
fn direction(here: &Evaluation) -> Result<(Vec<f64>, bool)> {
    let size = here.score.len();
    let mut information = here.information.clone();
    let mut damping = 1e-8 * largest(&information).max(largest(&here.score));
    for attempt in 0..16 {
        let factor = Cholesky::new(&information, size);
        if factor.is_positive_definite() {
            return Ok((factor.solve(&here.score), attempt == 0));
        }
        (0..size).for_each(|j| information[j * size + j] += damping);
        damping *= 10.0;
    }
    Err(Error::NoRoot)
}

#[cfg(test)]
mod tests {
    use super::*;

    const NEWTON: Newton = Newton { stop: Stop::Step(1e-7), iterations: 60, longest_step: 2.0, bound: 20.0 };

    fn maximize(start: f64, f: impl Fn(f64) -> [f64; 3]) -> Result<f64> {
        let evaluate = |beta: &[f64]| {
            let [value, score, information] = f(beta[0]);
            Ok(Evaluation { value, score: vec![score], information: vec![information] })
        };
        NEWTON.maximize(vec![start], evaluate).map(|(beta, _)| beta[0])
    }

    #[test]
    fn climbs_out_of_a_convex_stretch() {
        assert!(maximize(2.5, |b| [b.cos(), -b.sin(), b.cos()]).unwrap().abs() < 1e-12);
    }

    #[test]
    fn refuses_a_maximum_at_infinity() {
        assert!(matches!(maximize(0.0, |b| [-b.exp(), -b.exp(), b.exp()]), Err(Error::Infinite)));
    }

    #[test]
    fn refuses_a_flat_objective() {
        assert!(matches!(maximize(0.0, |_| [0.0; 3]), Err(Error::NoRoot)));
    }
}
