//! The estimating equation: from per-time sums to score, derivative, residual terms and sandwich.
//!
//! ```text
//! U(β) = Σ_k w_k (E¹_k - E⁰_k x̄_k(β)),    x̄ = S¹ / S⁰
//! ```
//!
//! E are the event sums and S the risk-set sums. With d tied failures, x̄ is Efron's average over
//! j = 0..d of the means with j / d of the event sums taken out of S.

mod sandwich;
#[cfg(test)]
mod tests;

pub use sandwich::outer_sum;

use crate::control::Control;
use crate::error::{Result, require};
use crate::linalg::mirror;
use crate::newton::{Evaluation, Newton, Stop};

/// The solver's settings. Terms are indicators or standardized, so e^20 is past any real effect.
pub const SOLVER: Newton = Newton { stop: Stop::Step(1e-7), iterations: 100, longest_step: 2.0, bound: 20.0 };

/// Sums per time, each a row-major table with a row per time.
#[derive(Clone, Copy)]
pub enum Sums<'a> {
    /// A column per arm, the reference first. They do not depend on β.
    Arms { at_risk: &'a [f64], events: &'a [f64] },
    /// Columns 1, x and the lower triangle of x xᵀ, each times e^{βᵀx}, in `at_risk` and `tilted_events`;
    /// columns 1 and x alone in `events`.
    Moments { at_risk: &'a [f64], tilted_events: &'a [f64], events: &'a [f64] },
}

pub struct Equation<'a> {
    pub sums: Sums<'a>,
    /// The number of Efron steps at each time: its observed failures, or 1 for Breslow's rule.
    pub ties: &'a [i64],
}

/// The sums at one time, in the columns of [`Sums::Moments`]. Arms have no x xᵀ columns: for
/// indicators that matrix is the diagonal one of x.
struct Time {
    at_risk: Vec<f64>,
    tilted_events: Vec<f64>,
    events: Vec<f64>,
    mean: Vec<f64>,
}

impl Time {
    /// Sets `mean` to the risk-set moments with `share` of the events removed, and returns S⁰.
    #[inline(always)]
    fn remove(&mut self, share: f64) -> f64 {
        let total = self.at_risk[0] - share * self.tilted_events[0];
        let inverse = 1.0 / total;
        for ((mean, at_risk), events) in self.mean.iter_mut().zip(&self.at_risk).zip(&self.tilted_events) {
            *mean = (at_risk - share * events) * inverse;
        }
        total
    }
}

impl Equation<'_> {
    /// Calls `visit(index, steps, sums)` for each time whose risk set stays positive.
    #[inline(always)]
    fn each_time(&self, control: &Control, beta: &[f64], mut visit: impl FnMut(usize, usize, &mut Time)) -> Result<()> {
        let (times, first) = (self.ties.len(), beta.len() + 1);
        let (width, at_risk, tilted, events) = match self.sums {
            Sums::Arms { at_risk, events } => (first, at_risk, events, events),
            Sums::Moments { at_risk, tilted_events, events } => {
                (first * (first + 1) / 2, at_risk, tilted_events, events)
            }
        };
        let shapes = [at_risk.len(), tilted.len(), events.len()];
        require(shapes == [times * width, times * width, times * first], "sums do not match the terms")?;
        let ratios: Vec<f64> = beta.iter().map(|b| b.exp()).collect();
        let zeros = vec![0.0; width];
        let mut time =
            Time { at_risk: zeros.clone(), tilted_events: zeros.clone(), events: vec![0.0; first], mean: zeros };
        for (k, &ties) in self.ties.iter().enumerate() {
            if k % 4096 == 0 {
                control.check()?;
            }
            let (at_risk, tilted) = (&at_risk[k * width..][..width], &tilted[k * width..][..width]);
            if let Sums::Arms { .. } = self.sums {
                (time.at_risk[0], time.tilted_events[0], time.events[0]) = (at_risk[0], tilted[0], tilted[0]);
                for arm in 1..first {
                    time.at_risk[arm] = at_risk[arm] * ratios[arm - 1];
                    time.tilted_events[arm] = tilted[arm] * ratios[arm - 1];
                    time.events[arm] = tilted[arm];
                    time.at_risk[0] += time.at_risk[arm];
                    time.tilted_events[0] += time.tilted_events[arm];
                    time.events[0] += tilted[arm];
                }
            } else {
                time.at_risk.copy_from_slice(at_risk);
                time.tilted_events.copy_from_slice(tilted);
                time.events.copy_from_slice(&events[k * first..][..first]);
            }
            let steps = ties.max(1) as usize;
            let removed = time.tilted_events[0] * (steps - 1) as f64;
            if time.at_risk[0] > 0.0 && time.at_risk[0] * steps as f64 > removed {
                visit(k, steps, &mut time);
            }
        }
        Ok(())
    }

    /// The score under time weights `weights`, its derivative, and the objective it is the gradient of.
    pub fn evaluate(&self, control: &Control, beta: &[f64], weights: &[f64]) -> Result<Evaluation> {
        require(weights.len() == self.ties.len(), "one weight is needed per time")?;
        let p = beta.len();
        let arms = matches!(self.sums, Sums::Arms { .. });
        let mut out = Evaluation::zeros(p);
        self.each_time(control, beta, |k, steps, time| {
            let mut value = 0.0;
            for (a, b) in beta.iter().enumerate() {
                value += weights[k] * time.events[1 + a] * b;
                out.score[a] += weights[k] * time.events[1 + a];
            }
            let mass = weights[k] * time.events[0] / steps as f64;
            for j in 0..if mass == 0.0 { 0 } else { steps } {
                value -= mass * time.remove(j as f64 / steps as f64).ln();
                let (mean, second) = time.mean[1..].split_at(p);
                for a in 0..p {
                    let (row, share) = (&mut out.information[a * p..][..=a], mass * mean[a]);
                    out.score[a] -= share;
                    row.iter_mut().zip(mean).for_each(|(cell, mean)| *cell -= share * mean);
                    if arms {
                        row[a] += share;
                    } else {
                        row.iter_mut()
                            .zip(&second[a * (a + 1) / 2..])
                            .for_each(|(cell, second)| *cell += mass * second);
                    }
                }
            }
            out.value += value;
        })?;
        mirror(&mut out.information, p);
        Ok(out)
    }

    /// What a row's residual ψ is made of, as 3 × times × (1 + terms).
    ///
    /// With h_j the baseline hazard of Efron step j and m_j = (1, x̄_j), the three tables are the
    /// mean of m_j, Σ (j / d) h_j m_j and Σ h_j m_j. Writing ⟨T⟩ for x T⁰ - T¹, a row gains
    /// ⟨first⟩ + e^{βᵀx} ⟨second⟩ per unit of event and loses e^{βᵀx} ⟨third⟩ per unit at risk.
    /// Column 0 of the third table is the baseline hazard.
    pub fn residual_terms(&self, control: &Control, beta: &[f64]) -> Result<Vec<f64>> {
        let width = beta.len() + 1;
        let size = self.ties.len() * width;
        let mut out = vec![0.0; 3 * size];
        self.each_time(control, beta, |k, steps, time| {
            let step = 1.0 / steps as f64;
            for j in 0..steps {
                let share = j as f64 * step;
                let hazard = time.events[0] * step / time.remove(share);
                for (column, mean) in time.mean[..width].iter().enumerate() {
                    out[k * width + column] += step * mean;
                    out[size + k * width + column] += share * hazard * mean;
                    out[2 * size + k * width + column] += hazard * mean;
                }
            }
        })?;
        Ok(out)
    }
}
