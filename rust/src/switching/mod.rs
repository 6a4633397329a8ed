//! The rank-preserving structural failure time model (RPSFTM) of Robins and Tsiatis.
//!
//! A subject's time had it never been treated is U(ψ) = T_off + e^ψ T_on. The arms were randomized, so at the right ψ
//! their U are alike. Censoring of U follows the switch, and so the prognosis, unless everyone in an arm that has
//! switches is censored again at the earliest time that its cutoff C could come to: C min(1, e^ψ).

mod log_rank;
mod search;

use crate::control::Control;
use crate::error::{Result, all_below, require};
use crate::parametric::{Family, Regression};
use crate::table::Table;
use search::{bisected, distances, nearest_root};

/// The steps of ψ, for the log-rank test and for the much slower Weibull fit.
const STEP: f64 = 0.01;
const WEIBULL_STEP: f64 = 0.1;

/// The Weibull model has a term for each stratum if there are at most so many.
const MOST_STRATA: usize = 20;

/// Two arms, of which the first is the control. The lists are by subject.
pub struct Trial<'a> {
    /// Through any switch.
    pub time: &'a [f64],
    /// Whether that ends in a failure.
    pub failed: &'a [bool],
    /// 0 or 1.
    pub arm: &'a [usize],
    /// Codes.
    pub stratum: &'a [usize],
    /// Case weights.
    pub weights: &'a [f64],
    /// For the sandwich variance: the codes of the independent groups.
    pub groups: Option<&'a [usize]>,
    /// When it took up the other arm's treatment; infinite for never.
    pub switch: &'a [f64],
    /// C; infinite for no re-censoring.
    pub cutoff: &'a [f64],
    /// What ψ is multiplied by in the control arm.
    pub effect_ratio: f64,
}

/// By subject.
pub struct Outcomes {
    /// Of the exit.
    pub time: Vec<f64>,
    /// Whether that is a failure.
    pub failed: Vec<bool>,
}

impl Trial<'_> {
    /// Fails unless the lists fit together.
    pub fn checked(self) -> Result<Self> {
        let count = self.time.len();
        let lengths = [self.failed.len(), self.arm.len(), self.stratum.len(), self.weights.len()];
        require(lengths == [count; 4] && self.switch.len() == count && self.cutoff.len() == count, "a list is amiss")?;
        let has_groups = self.groups.is_none_or(|groups| groups.len() == count && all_below(groups, count));
        require(all_below(self.arm, 2) && has_groups, "a code is out of range")?;
        Ok(self)
    }

    /// With each arm's time before the switch, and after it, multiplied by these factors.
    fn stretched(&self, factors: [[f64; 2]; 2]) -> Outcomes {
        let mut has_switches = [false; 2];
        (0..self.time.len()).for_each(|own| has_switches[self.arm[own]] |= self.switch[own] < self.time[own]);
        let of_subject = |own: usize| {
            let ([before, after], until) = (factors[self.arm[own]], self.switch[own].min(self.time[own]));
            let time = before * until + after * (self.time[own] - until);
            let end = if has_switches[self.arm[own]] { self.cutoff[own] * before.min(after) } else { f64::INFINITY };
            // Rounding must not take a failure at the very cutoff past it.
            (time.min(end), self.failed[own] && time <= end * (1.0 + 1e-12))
        };
        let (time, failed) = (0..self.time.len()).map(of_subject).unzip();
        Outcomes { time, failed }
    }

    /// U(ψ).
    pub fn untreated(&self, psi: f64) -> Outcomes {
        self.stretched([[1.0, (self.effect_ratio * psi).exp()], [psi.exp(), 1.0]])
    }

    /// Had everyone kept to the arm that was randomized.
    pub fn unswitched(&self, psi: f64) -> Outcomes {
        self.stretched([[1.0, (self.effect_ratio * psi).exp()], [1.0, (-psi).exp()]])
    }

    /// The log-rank statistic of U(ψ). At 0 it is that of the intention to treat.
    pub fn z(&self, psi: f64) -> f64 {
        self.log_rank(&self.untreated(psi))
    }

    /// The ψ nearest to 0 at which that changes its sign.
    pub fn by_log_rank(&self, control: &Control) -> Result<Option<f64>> {
        nearest_root(|psi| control.check().map(|()| Some(self.z(psi))), STEP)
    }

    /// Iterative parameter estimation: the ψ nearest to 0 that a Weibull model of the unswitched times gives back.
    pub fn by_weibull(&self, control: &Control) -> Result<Option<f64>> {
        let strata = self.stratum.iter().max().map_or(1, |last| last + 1);
        let mut present = Vec::from_iter((0..strata).filter(|own| strata <= MOST_STRATA && self.stratum.contains(own)));
        present.pop();
        let x = Table::from_fn(self.time.len(), 2 + present.len(), |own, term| match term {
            0 => 1.0,
            1 => self.arm[own] as f64,
            _ => f64::from(self.stratum[own] == present[term - 2]),
        });
        let excess = |psi: f64| {
            let Outcomes { time, failed } = &self.unswitched(psi);
            let has_failure = |arm: usize| (0..time.len()).any(|own| failed[own] && self.arm[own] == arm);
            let model = Regression { family: Family::Weibull, time, failed, weights: self.weights, x: x.view() };
            match model.fit(control) {
                Ok(found) => Ok((has_failure(0) && has_failure(1)).then(|| -found.parameters[1] - psi)),
                Err(error) if error.is_about_convergence() => Ok(None),
                Err(error) => Err(error),
            }
        };
        nearest_root(excess, WEIBULL_STEP)
    }

    /// Every ψ of the search, ascending, and Z at each.
    pub fn profile(&self, control: &Control) -> Result<(Vec<f64>, Vec<f64>)> {
        let sizes = distances(STEP);
        let psi = Vec::from_iter(sizes[1..].iter().rev().map(|size| -size).chain(sizes.iter().copied()));
        let z = control.map(psi.clone(), 50 * psi.len() * self.time.len(), |psi| self.z(psi))?;
        Ok((psi, z))
    }

    /// A ψ between two others at which |Z| passes a critical value.
    pub fn limit(&self, control: &Control, critical: f64, one: f64, other: f64) -> Result<f64> {
        bisected(|psi| control.check().map(|()| self.z(psi).abs() < critical), one, other)
    }
}
