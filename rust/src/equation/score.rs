//! From sums by time to the score, its derivative, and the terms of the residuals.
//!
//! ```text
//! U(β) = Σ_k w_k (E¹_k - E⁰_k x̄_k(β)),    x̄ = S¹ / S⁰
//! ```
//!
//! E are the event sums and S the risk-set sums. With d tied failures, x̄ is Efron's average over
//! j = 0..d of the means with j / d of the event sums taken out of S.

use crate::control::Control;
use crate::error::{Result, require};
use crate::linalg::mirror;
use crate::newton::{Evaluation, Newton, Stop};
use crate::table::Table;

/// The solver's settings. Terms are indicators or standardized, so e^20 is past any real effect.
pub const SOLVER: Newton = Newton { stop: Stop::Step(1e-7), iterations: 100, longest_step: 2.0, bound: 20.0 };

/// Sums per time, each a row-major table with a row per time.
#[derive(Clone, Copy)]
pub enum RiskSums<'a> {
    /// A column per arm, the reference first. They do not depend on β.
    Arms { at_risk: &'a [f64], events: &'a [f64] },
    /// Columns 1, x and the lower triangle of x xᵀ, each times e^{βᵀx}, in `at_risk` and `tilted_events`;
    /// columns 1 and x alone in `events`.
    Moments { at_risk: &'a [f64], tilted_events: &'a [f64], events: &'a [f64] },
}

pub struct Score<'a> {
    pub sums: RiskSums<'a>,
    /// The number of Efron steps at each time: its observed failures, or 1 for Breslow's rule.
    pub ties: &'a [usize],
}

/// What a row's residual ψ is made of, each as times × (1 + terms).
///
/// With h_j the baseline hazard of Efron step j, every table is a sum of multiples of (1, x̄_j).
/// Writing ⟨T⟩ for x T⁰ - T¹, which is that sum with x - x̄_j in their place, a row has
///
/// ```text
/// ψ = Σ_k w_k (event × (⟨mean⟩ + e^{βᵀx} ⟨Efron correction⟩) - at risk × e^{βᵀx} ⟨hazard⟩)
/// ```
pub struct ResidualTables {
    /// The mean of (1, x̄_j) over the steps.
    pub mean: Table,
    /// Σ (j / d) h_j (1, x̄_j): the hazard that a tied failure misses, having left part of the way through.
    pub efron_correction: Table,
    /// Σ h_j (1, x̄_j). Its first column is the baseline hazard.
    pub hazard: Table,
}

/// The sums at one time, in the columns of [`RiskSums::Moments`]. Arms have no x xᵀ columns: for
/// indicators that matrix is the diagonal one of x.
struct Time {
    at_risk: Vec<f64>,
    tilted_events: Vec<f64>,
    events: Vec<f64>,
    /// The risk set's moments over S⁰: 1, x̄, and the mean of x xᵀ.
    mean: Vec<f64>,
}

impl Time {
    fn zeros(moments: usize, terms: usize) -> Time {
        let zeros = vec![0.0; moments];
        Time { at_risk: zeros.clone(), tilted_events: zeros.clone(), events: vec![0.0; 1 + terms], mean: zeros }
    }

    /// From sums by arm. Column 0 gets the total, and each later column its arm's part of that.
    #[inline(always)]
    fn set_from_arms(&mut self, at_risk: &[f64], events: &[f64], hazard_ratios: &[f64]) {
        self.at_risk[0] = at_risk[0];
        self.tilted_events[0] = events[0];
        self.events[0] = events[0];
        for (arm, hazard_ratio) in (1..).zip(hazard_ratios) {
            self.at_risk[arm] = at_risk[arm] * hazard_ratio;
            self.tilted_events[arm] = events[arm] * hazard_ratio;
            self.events[arm] = events[arm];
            self.at_risk[0] += self.at_risk[arm];
            self.tilted_events[0] += self.tilted_events[arm];
            self.events[0] += events[arm];
        }
    }

    /// Whether S⁰ stays positive up to the last of Efron's `steps`.
    #[inline(always)]
    fn stays_positive(&self, steps: usize) -> bool {
        let removed = self.tilted_events[0] * (steps - 1) as f64;
        self.at_risk[0] > 0.0 && self.at_risk[0] * steps as f64 > removed
    }

    /// Sets `mean` for the risk set with `share` of the events removed, and returns its S⁰.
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

/// Row `k` of a row-major table.
#[inline(always)]
fn row(table: &[f64], k: usize, width: usize) -> &[f64] {
    &table[k * width..][..width]
}

impl Score<'_> {
    /// The number of moments at each time, once the tables are known to match the terms.
    fn checked_moments(&self, terms: usize) -> Result<usize> {
        let cells = |width: usize| self.ties.len() * width;
        let (moments, events, matching) = match self.sums {
            RiskSums::Arms { at_risk, events } => (1 + terms, events, at_risk.len() == cells(1 + terms)),
            RiskSums::Moments { at_risk, tilted_events, events } => {
                let moments = (terms + 1) * (terms + 2) / 2;
                (moments, events, at_risk.len() == cells(moments) && tilted_events.len() == cells(moments))
            }
        };
        require(matching && events.len() == cells(1 + terms), "sums do not match the terms")?;
        Ok(moments)
    }

    /// Calls `visit(index, steps, sums)` for each time whose risk set stays positive.
    #[inline(always)]
    fn each_time(&self, control: &Control, beta: &[f64], mut visit: impl FnMut(usize, usize, &mut Time)) -> Result<()> {
        let moments = self.checked_moments(beta.len())?;
        let hazard_ratios: Vec<f64> = beta.iter().map(|b| b.exp()).collect();
        let mut time = Time::zeros(moments, beta.len());
        for (k, &ties) in self.ties.iter().enumerate() {
            if k % 4096 == 0 {
                control.check()?;
            }
            match self.sums {
                RiskSums::Arms { at_risk, events } => {
                    time.set_from_arms(row(at_risk, k, moments), row(events, k, moments), &hazard_ratios);
                }
                RiskSums::Moments { at_risk, tilted_events, events } => {
                    time.at_risk.copy_from_slice(row(at_risk, k, moments));
                    time.tilted_events.copy_from_slice(row(tilted_events, k, moments));
                    time.events.copy_from_slice(row(events, k, 1 + beta.len()));
                }
            }
            let steps = ties.max(1);
            if time.stays_positive(steps) {
                visit(k, steps, &mut time);
            }
        }
        Ok(())
    }

    /// The score under time weights `weights`, its derivative, and the objective it is the gradient of.
    pub fn evaluate(&self, control: &Control, beta: &[f64], weights: &[f64]) -> Result<Evaluation> {
        require(weights.len() == self.ties.len(), "one weight is needed per time")?;
        let terms = beta.len();
        let are_arms = matches!(self.sums, RiskSums::Arms { .. });
        let mut out = Evaluation::zeros(terms);
        self.each_time(control, beta, |k, steps, time| {
            // The events' own part: w E¹.
            let mut value = 0.0;
            for a in 0..terms {
                let observed = weights[k] * time.events[1 + a];
                value += observed * beta[a];
                out.score[a] += observed;
            }
            // Each Efron step takes its mass, w E⁰ / d, times x̄ from the score, and adds that times the
            // risk set's covariance to the information.
            let mass = weights[k] * time.events[0] / steps as f64;
            let steps_with_mass = if mass == 0.0 { 0 } else { steps };
            for j in 0..steps_with_mass {
                let total = time.remove(j as f64 / steps as f64);
                value -= mass * total.ln();
                let (mean, mean_products) = time.mean[1..].split_at(terms);
                for a in 0..terms {
                    let expected = mass * mean[a];
                    out.score[a] -= expected;
                    let information = &mut out.information[a * terms..][..=a];
                    information.iter_mut().zip(mean).for_each(|(cell, mean)| *cell -= expected * mean);
                    if are_arms {
                        information[a] += expected;
                    } else {
                        let products = &mean_products[a * (a + 1) / 2..];
                        information.iter_mut().zip(products).for_each(|(cell, product)| *cell += mass * product);
                    }
                }
            }
            out.value += value;
        })?;
        mirror(&mut out.information, terms);
        Ok(out)
    }

    pub fn residual_tables(&self, control: &Control, beta: &[f64]) -> Result<ResidualTables> {
        let width = 1 + beta.len();
        let zeros = || Table::zeros(self.ties.len(), width);
        let mut tables = ResidualTables { mean: zeros(), efron_correction: zeros(), hazard: zeros() };
        self.each_time(control, beta, |k, steps, time| {
            let one_step = 1.0 / steps as f64;
            for j in 0..steps {
                let removed = j as f64 * one_step;
                let hazard = time.events[0] * one_step / time.remove(removed);
                for (column, mean) in time.mean[..width].iter().enumerate() {
                    tables.mean[[k, column]] += one_step * mean;
                    tables.efron_correction[[k, column]] += removed * hazard * mean;
                    tables.hazard[[k, column]] += hazard * mean;
                }
            }
        })?;
        Ok(tables)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    // Three times; arms 0 and 1. The second time has two tied failures.
    const AT_RISK: [f64; 6] = [3.0, 3.0, 2.0, 3.0, 1.0, 1.0];
    const EVENTS: [f64; 6] = [1.0, 0.0, 1.0, 1.0, 0.0, 1.0];
    const SCORE: Score = Score { sums: RiskSums::Arms { at_risk: &AT_RISK, events: &EVENTS }, ties: &[1, 2, 1] };

    fn at(beta: f64) -> Evaluation {
        SCORE.evaluate(&Control::with_threads(1), &[beta], &[1.0; 3]).unwrap()
    }

    #[test]
    fn score_and_information_at_zero_worked_by_hand() {
        // The means are 3/6, then 3/5 and 2.5/4, then 1/2.
        let means = [0.5, 0.6, 0.625, 0.5];
        assert!((at(0.0).score[0] - (2.0 - means.iter().sum::<f64>())).abs() < 1e-15);
        assert!((at(0.0).information[0] - means.iter().map(|m| m * (1.0 - m)).sum::<f64>()).abs() < 1e-15);
    }

    #[test]
    fn derivatives_match_finite_differences() {
        let (here, up, down) = (at(0.3), at(0.3 + 1e-5), at(0.3 - 1e-5));
        assert!(((up.value - down.value) / 2e-5 - here.score[0]).abs() < 1e-9);
        assert!(((down.score[0] - up.score[0]) / 2e-5 - here.information[0]).abs() < 1e-9);
    }

    #[test]
    fn the_solver_finds_the_root() {
        let (beta, _) = SOLVER.maximize(vec![0.0], |beta| Ok(at(beta[0]))).unwrap();
        assert!(at(beta[0]).score[0].abs() < 1e-13);
    }

    #[test]
    fn the_baseline_hazard_follows_efron() {
        let tables = SCORE.residual_tables(&Control::with_threads(1), &[0.0]).unwrap();
        assert!((tables.hazard[[1, 0]] - (1.0 / 5.0 + 1.0 / 4.0)).abs() < 1e-15);
    }
}
