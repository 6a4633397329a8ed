//! The stratified log-rank statistic of two arms, at times that change from one call to the next.

use super::{Outcomes, Trial};

/// One stratum's subjects at one time, with the weights by arm.
#[derive(Clone, Copy, Default)]
struct RiskSet {
    at_risk: [f64; 2],
    failures: [f64; 2],
}

impl RiskSet {
    /// The total at risk, the total that fail, and the experimental arm's share of those at risk.
    fn totals(self) -> (f64, f64, f64) {
        let at_risk = self.at_risk[0] + self.at_risk[1];
        (at_risk, self.failures[0] + self.failures[1], self.at_risk[1] / at_risk)
    }
}

impl Trial<'_> {
    /// A stratum's runs of tied subjects, from its last time to its first.
    fn risk_sets<'o>(&self, outcomes: &Outcomes, stratum: &'o [(u64, usize)]) -> Vec<(&'o [(u64, usize)], RiskSet)> {
        let mut at_risk = [0.0; 2];
        let with_tied = |tied: &'o [(u64, usize)]| {
            let mut failures = [0.0; 2];
            for &(_, own) in tied {
                at_risk[self.arm[own]] += self.weights[own];
                failures[self.arm[own]] += self.weights[own] * f64::from(outcomes.failed[own]);
            }
            (tied, RiskSet { at_risk, failures })
        };
        stratum.chunk_by(|a, b| a.0 == b.0).rev().map(with_tied).collect()
    }

    /// Adds each subject's weighted score residual to its group's.
    fn add_residuals(
        &self,
        outcomes: &Outcomes,
        sets: &[(&[(u64, usize)], RiskSet)],
        groups: &[usize],
        sums: &mut [f64],
    ) {
        let (mut hazard, mut of_shares) = (0.0, 0.0);
        for (tied, set) in sets.iter().rev() {
            let (at_risk, failures, share) = set.totals();
            hazard += failures / at_risk;
            of_shares += share * failures / at_risk;
            for &(_, own) in *tied {
                let arm = self.arm[own] as f64;
                let residual = f64::from(outcomes.failed[own]) * (arm - share) - (arm * hazard - of_shares);
                sums[groups[own]] += self.weights[own] * residual;
            }
        }
    }

    /// The experimental arm's observed less expected failures, over their standard error; 0 if there is none.
    pub(super) fn log_rank(&self, outcomes: &Outcomes) -> f64 {
        // The bits of a time that is not negative sort as it does.
        let mut order = Vec::from_iter(outcomes.time.iter().map(|time| time.to_bits()).zip(0..));
        order.sort_unstable();
        if self.stratum.iter().any(|&own| own > 0) {
            order.sort_by_key(|&(_, own)| self.stratum[own]);
        }
        let mut by_group = vec![0.0; self.groups.map_or(0, <[usize]>::len)];
        let (mut score, mut variance) = (0.0, 0.0);
        for stratum in order.chunk_by(|a, b| self.stratum[a.1] == self.stratum[b.1]) {
            let sets = self.risk_sets(outcomes, stratum);
            for (_, set) in &sets {
                let (at_risk, failures, share) = set.totals();
                score += set.failures[1] - failures * share;
                variance += failures * share * (1.0 - share) * (at_risk - failures) / (at_risk - 1.0).max(1.0);
            }
            if let Some(groups) = self.groups {
                self.add_residuals(outcomes, &sets, groups, &mut by_group);
            }
        }
        let variance = if self.groups.is_some() { by_group.iter().map(|sum| sum * sum).sum() } else { variance };
        if variance > 0.0 { score / variance.sqrt() } else { 0.0 }
    }
}
