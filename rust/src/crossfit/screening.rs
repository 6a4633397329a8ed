//! Score tests of whether a further column says something about a model's outcome.
//!
//! Each is against the residuals of each arm's Cox model of the columns that are there anyway. The tests are of the
//! column and of its size, over all arms and in each.

use crate::array::{Array, places_by_code};
use crate::control::Control;
use crate::error::{Result, all_below, require};
use crate::learners::{Learner, Model, Sample};

/// The arrays are by row, and have the case weights in them.
pub struct ScoreTests {
    arm: Array<usize>,
    arm_count: usize,
    residuals: Vec<f64>,
    expected: Vec<f64>,
    variances: Vec<f64>,
}

impl ScoreTests {
    /// `arm` is by row.
    pub fn new(control: &Control, sample: &Sample, arm: Array<usize>, arm_count: usize) -> Result<ScoreTests> {
        sample.validate()?;
        require(arm.len() == sample.count() && all_below(&arm, arm_count), "one arm is needed a row")?;
        let (members, mut expected) = (places_by_code(arm.iter().copied(), arm_count), vec![0.0; sample.count()]);
        let in_arm = |control: &Control, rows| {
            let own = sample.take(rows);
            let Model::Cox(model) = Learner::Cox.fit_valid(control, &own)? else { return Ok((rows, Vec::new())) };
            Ok((rows, model.expected_events(control, &own)))
        };
        control.for_each(members.iter().map(Vec::as_slice), Learner::Cox.cost(sample), in_arm, |(rows, found)| {
            rows.iter().zip(found).for_each(|(&row, value)| expected[row] = value);
        })?;

        let weights = sample.unit_mean_weights();
        let by_row = |value: &dyn Fn(usize) -> f64| (0..weights.len()).map(|row| weights[row] * value(row)).collect();
        Ok(ScoreTests {
            residuals: by_row(&|row| f64::from(sample.event[row]) - expected[row]),
            variances: by_row(&|row| weights[row] * expected[row]),
            expected: by_row(&|row| expected[row]),
            arm,
            arm_count,
        })
    }

    /// Σ weights × a × b, by arm.
    fn by_arm(&self, weights: &[f64], a: &[f64], b: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.arm_count];
        for (((&arm, weight), a), b) in self.arm.iter().zip(weights).zip(a).zip(b) {
            sums[arm] += weight * a * b;
        }
        sums
    }

    /// What is left of `values` after their regression on `other` in each arm.
    fn without(&self, values: &[f64], other: &[f64]) -> Vec<f64> {
        let (products, squares) =
            (self.by_arm(&self.expected, values, other), self.by_arm(&self.expected, other, other));
        let slopes = Vec::from_iter(products.iter().zip(squares).map(|(product, square)| product / square.max(1e-300)));
        values.iter().zip(other).zip(&*self.arm).map(|((value, other), &arm)| value - slopes[arm] * other).collect()
    }

    /// The largest χ² for a column, beyond what the `current` value of its own variable says.
    pub fn largest(&self, values: &[f64], current: &[f64]) -> Result<f64> {
        require(values.len() == self.arm.len() && current.len() == self.arm.len(), "one value is needed a row")?;
        let (ones, mut largest) = (vec![1.0; values.len()], 0f64);
        let current = self.without(current, &ones);
        for form in [values, &Vec::from_iter(values.iter().map(|value| value.abs()))] {
            let own = self.without(&self.without(form, &ones), &current);
            let (scores, variances) =
                (self.by_arm(&self.residuals, &own, &ones), self.by_arm(&self.variances, &own, &own));
            // A column that is constant, or the current value over again, leaves only rounding.
            let at_first = self.by_arm(&self.variances, form, form);
            let (mut pooled_score, mut pooled_variance) = (0.0, 0.0);
            for arm in (0..self.arm_count).filter(|&arm| variances[arm] > 1e-12 * at_first[arm]) {
                largest = largest.max(scores[arm].powi(2) / variances[arm]);
                pooled_score += scores[arm];
                pooled_variance += variances[arm];
            }
            if pooled_variance > 0.0 {
                largest = largest.max(pooled_score.powi(2) / pooled_variance);
            }
        }
        Ok(largest)
    }
}
