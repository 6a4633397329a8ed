//! Weighted least squares on the strata and some columns, for one variable after another.

use crate::simd::{Math, add_scaled, dot};

/// A column is a combination of the others if less than this share of its sum of squares is left.
pub(super) const COLLINEAR_BELOW: f64 = 1e-10;

/// A column of an orthonormal basis.
pub(super) struct Direction {
    pub values: Vec<f64>,
    /// The values times the weights.
    pub weighted: Vec<f64>,
}

pub(super) struct Projection<'a> {
    pub weights: Vec<f64>,
    stratum: &'a [usize],
    /// By stratum: 1 / Σ weights, or 0 if it has none.
    inverse_totals: Vec<f64>,
    /// Of the columns, once they are centred within strata.
    pub basis: Vec<Direction>,
}

/// `out = a × b`.
#[inline(always)]
pub(super) fn multiply(out: &mut [f64], a: &[f64], b: &[f64]) {
    for ((out, a), b) in out.iter_mut().zip(a).zip(b) {
        *out = a * b;
    }
}

impl<'a> Projection<'a> {
    /// By Gram and Schmidt's method, which passes over a column that adds nothing.
    #[inline(always)]
    pub fn new<'c, M: Math>(
        weights: Vec<f64>,
        stratum: &'a [usize],
        stratum_count: usize,
        columns: impl Iterator<Item = &'c [f64]>,
    ) -> Projection<'a> {
        let mut totals = vec![0.0; stratum_count];
        if let [total] = &mut totals[..] {
            *total = weights.iter().sum();
        } else {
            stratum.iter().zip(&weights).for_each(|(&own, weight)| totals[own] += weight);
        }
        let inverse_totals = totals.iter().map(|&total| if total > 0.0 { 1.0 / total } else { 0.0 }).collect();
        let counted = weights.iter().position(|&weight| weight > 0.0).unwrap_or(0);
        let mut projection = Projection { weights, stratum, inverse_totals, basis: Vec::new() };
        for column in columns {
            // A column that is constant where it counts is then exactly 0.
            let mut values = Vec::from_iter(column.iter().map(|value| value - column[counted]));
            let mut weighted = vec![0.0; values.len()];
            multiply(&mut weighted, &values, &projection.weights);
            let whole = dot::<M>(&weighted, &values);
            projection.remove_fit::<M>(&mut values);
            multiply(&mut weighted, &values, &projection.weights);
            let left = dot::<M>(&weighted, &values);
            if left > COLLINEAR_BELOW * whole {
                let factor = 1.0 / left.sqrt();
                values.iter_mut().chain(&mut weighted).for_each(|value| *value *= factor);
                projection.basis.push(Direction { values, weighted });
            }
        }
        projection
    }

    /// Turns x into x̃.
    #[inline(always)]
    pub fn remove_fit<M: Math>(&self, x: &mut [f64]) {
        if let [inverse_total] = self.inverse_totals[..] {
            let mean = dot::<M>(&self.weights, x) * inverse_total;
            x.iter_mut().for_each(|x| *x -= mean);
        } else {
            let mut sums = vec![0.0; self.inverse_totals.len()];
            for ((x, weight), &own) in x.iter().zip(&self.weights).zip(self.stratum) {
                sums[own] += weight * x;
            }
            x.iter_mut().zip(self.stratum).for_each(|(x, &own)| *x -= sums[own] * self.inverse_totals[own]);
        }
        for Direction { values, weighted } in &self.basis {
            let coefficient = dot::<M>(weighted, x);
            add_scaled::<M>(x, -coefficient, values);
        }
    }

    /// Σ `values` × each column of an orthonormal basis of the strata and the columns.
    #[inline(always)]
    pub fn coordinates<M: Math>(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.inverse_totals.len()];
        values.iter().zip(self.stratum).for_each(|(value, &own)| sums[own] += value * self.inverse_totals[own].sqrt());
        sums.extend(self.basis.iter().map(|direction| dot::<M>(&direction.values, values)));
        sums
    }

    /// The transpose: turns r into the r̃ for which Σ x r̃ = Σ x̃ r.
    #[inline(always)]
    pub fn remove_trend<M: Math>(&self, r: &mut [f64]) {
        let mut sums = vec![0.0; self.inverse_totals.len()];
        r.iter().zip(self.stratum).for_each(|(r, &own)| sums[own] += r);
        for ((r, weight), &own) in r.iter_mut().zip(&self.weights).zip(self.stratum) {
            *r -= weight * sums[own] * self.inverse_totals[own];
        }
        for Direction { values, weighted } in &self.basis {
            let coefficient = dot::<M>(values, r);
            add_scaled::<M>(r, -coefficient, weighted);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Scalar;

    #[test]
    fn the_fit_and_its_transpose_give_one_score() {
        let (weights, stratum) = (vec![1.0, 2.0, 0.5, 1.5, 0.0, 3.0], [0, 0, 0, 1, 1, 1]);
        let (column, twice) = ([1.0, 4.0, 2.0, 0.0, 7.0, 1.0], [2.0, 8.0, 4.0, 0.0, 14.0, 2.0]);
        let projection = Projection::new::<Scalar>(weights.clone(), &stratum, 2, [&column[..], &twice].into_iter());
        assert_eq!(projection.basis.len(), 1);

        let (x, r) = ([3.0, -1.0, 2.0, 5.0, 1.0, 0.0], [0.5, -1.0, 2.0, 0.25, 0.0, 1.0]);
        let (mut centred, mut trend_free) = (x, r);
        projection.remove_fit::<Scalar>(&mut centred);
        projection.remove_trend::<Scalar>(&mut trend_free);
        assert!((dot::<Scalar>(&centred, &r) - dot::<Scalar>(&x, &trend_free)).abs() < 1e-13);
        assert!((0..6).map(|i| weights[i] * centred[i] * column[i]).sum::<f64>().abs() < 1e-13);
    }
}
