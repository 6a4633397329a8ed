//! Sums over risk sets that hold at any spread of the risk scores.
//!
//! The steps are the leaves of a binary tree, in which node n has the children 2n and 2n + 1. A row is at risk for a
//! run of steps, and belongs to the few nodes that make up that run. A risk set is then the rows of a leaf and of its
//! ancestors, so nothing is ever taken away. Each node counts in units of the largest score at or above it, so nothing
//! overflows.

use std::ops::Range;

pub struct RiskTree {
    /// By row: the steps at which it is at risk, and the logarithm of its score r.
    spans: Vec<Range<usize>>,
    log_risk: Vec<f64>,
    /// By node: the logarithm of its unit, and its parent's unit in its own.
    log_unit: Vec<f64>,
    parent_unit: Vec<f64>,
}

/// Visits the nodes whose leaves make up `span`.
fn each_node(span: &Range<usize>, steps: usize, mut visit: impl FnMut(usize)) {
    let (mut low, mut high) = (steps + span.start, steps + span.end);
    while low < high {
        if low % 2 == 1 {
            visit(low);
        }
        if high % 2 == 1 {
            visit(high - 1);
        }
        (low, high) = (low.div_ceil(2), high / 2);
    }
}

impl RiskTree {
    pub fn new(steps: usize, spans: Vec<Range<usize>>, log_risk: Vec<f64>) -> RiskTree {
        let mut log_unit = vec![f64::MIN; 2 * steps];
        for (span, &own) in spans.iter().zip(&log_risk) {
            each_node(span, steps, |node| log_unit[node] = log_unit[node].max(own));
        }
        let mut parent_unit = vec![0.0; 2 * steps];
        for node in 2..2 * steps {
            log_unit[node] = log_unit[node].max(log_unit[node / 2]);
            parent_unit[node] = (log_unit[node / 2] - log_unit[node]).exp();
        }
        RiskTree { spans, log_risk, log_unit, parent_unit }
    }

    fn steps(&self) -> usize {
        self.log_unit.len() / 2
    }

    fn risk_in(&self, row: usize, node: usize) -> f64 {
        (self.log_risk[row] - self.log_unit[node]).exp()
    }

    /// By step: the logarithm of its unit.
    pub fn log_units(&self) -> &[f64] {
        &self.log_unit[self.steps()..]
    }

    /// The score of a row that is at risk at `step`, in that step's unit.
    pub fn risk_at(&self, row: usize, step: usize) -> f64 {
        self.risk_in(row, self.steps() + step)
    }

    /// Σ r x over the risk set of each step, in that step's unit.
    pub fn risk_sums(&self, x: impl Fn(usize) -> f64, out: &mut [f64]) {
        let steps = self.steps();
        let mut sums = vec![0.0; 2 * steps];
        for (row, span) in self.spans.iter().enumerate() {
            each_node(span, steps, |node| sums[node] += self.risk_in(row, node) * x(row));
        }
        for node in 2..2 * steps {
            sums[node] += sums[node / 2] * self.parent_unit[node];
        }
        out.copy_from_slice(&sums[steps..]);
    }

    /// Each row's r × Σ hazard over its steps. A step's hazard is for a score of one of its units.
    pub fn exposures(&self, hazards: impl Iterator<Item = f64>, out: &mut [f64]) {
        let steps = self.steps();
        let mut sums = vec![0.0; steps];
        sums.extend(hazards);
        for node in (2..2 * steps).rev() {
            sums[node / 2] += sums[node] * self.parent_unit[node];
        }
        for (row, (span, out)) in self.spans.iter().zip(out).enumerate() {
            *out = 0.0;
            each_node(span, steps, |node| *out += self.risk_in(row, node) * sums[node]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_span_gives_the_plain_sums() {
        for steps in 1..20 {
            let spans: Vec<_> = (0..steps).flat_map(|first| (first..=steps).map(move |end| first..end)).collect();
            let log_risk: Vec<f64> = (0..spans.len()).map(|row| 900.0 * (row as f64).sin().powi(9)).collect();
            let tree = RiskTree::new(steps, spans.clone(), log_risk.clone());
            let risk = |row: usize, step: usize| (log_risk[row] - tree.log_units()[step]).exp();
            let is_close = |found: f64, plain: f64| (found - plain).abs() <= 1e-12 * plain + 1e-300;

            let mut sums = vec![0.0; steps];
            tree.risk_sums(|row| 1.0 + row as f64, &mut sums);
            for step in 0..steps {
                let at_risk = (0..spans.len()).filter(|&row| spans[row].contains(&step));
                let plain: f64 = at_risk.map(|row| risk(row, step) * (1.0 + row as f64)).sum();
                assert!(plain >= 1.0 && is_close(sums[step], plain), "step {step} of {steps}");
            }

            let mut exposures = vec![9.0; spans.len()];
            tree.exposures((0..steps).map(|step| 1.0 + step as f64), &mut exposures);
            for (row, span) in spans.iter().enumerate() {
                let plain: f64 = span.clone().map(|step| risk(row, step) * (1.0 + step as f64)).sum();
                assert!(is_close(exposures[row], plain), "{span:?} of {steps}");
            }
        }
    }
}
