//! The sandwich among few clusters: a correction for each one's leverage, and Satterthwaite's degrees of freedom.
//!
//! An estimate is drawn towards each cluster by its leverage h, which hides that share of its influence. Dividing by
//! 1 - h gives about the move that leaving the cluster out would make. Both h and the distribution of the resulting
//! variance are taken from a weighted linear model of independent subjects, in which the variance is then scaled to be
//! unbiased.
//!
//! In coordinates z in which that model's information is 1, cluster c has the information V_c = Σ e z zᵀ, and G_c is
//! Σ e z times each of the model's orthonormal columns. The clusters' influences then have the covariances
//!
//! ```text
//! P_cd = 1{c = d} V_c - G_c G_dᵀ
//! ```
//!
//! and the leverage is G_c G_cᵀ over V_c.

use serde::{Deserialize, Serialize};

use super::expected::centred_within;
use crate::array::Array;
use crate::error::{Result, require};
use crate::linalg::Eigen;
use crate::table::{Table, View, add_multiple, inner_product};

/// A cluster that is nearly all of an arm shows nothing of its own variance, and dividing would only magnify rounding.
const MOST_LEVERAGE: f64 = 0.9;

/// An eigenvalue under this share of the largest is 0 but for rounding.
const ROUNDING: f64 = 1e-10;

/// Of a symmetric matrix, within its range: the square root, and the inverse of that.
fn roots(matrix: &Table) -> (Table, Table) {
    let eigen = Eigen::new(matrix);
    let least = ROUNDING * eigen.values.iter().copied().fold(ROUNDING, f64::max);
    let power = |exponent: f64| eigen.map(|value| if value > least { value.powf(exponent) } else { 0.0 });
    (power(0.5), power(-0.5))
}

/// A Bᵀ.
fn crossed(a: &Table, b: &Table) -> Table {
    Table::from_fn(a.rows(), b.rows(), |row, column| inner_product(a.row(row), b.row(column)))
}

/// A M Aᵀ.
fn transformed(a: &Table, middle: &Table) -> Table {
    crossed(&a.times(middle), a)
}

fn times_vector(matrix: &Table, vector: &[f64]) -> Vec<f64> {
    matrix.each_row().map(|row| inner_product(row, vector)).collect()
}

#[derive(Serialize, Deserialize)]
struct Cluster {
    /// V_c.
    information: Table,
    /// G_c.
    cross: Table,
    /// What its influence is multiplied by.
    correction: Table,
}

impl Cluster {
    /// The correction is 1 / (1 - h), as a matrix.
    fn new(information: Table, cross: Table) -> Cluster {
        let (root, inverse_root) = roots(&information);
        let leverage = Eigen::new(&transformed(&inverse_root, &crossed(&cross, &cross)));
        let hidden = leverage.map(|h| h.clamp(0.0, MOST_LEVERAGE) / (1.0 - h.clamp(0.0, MOST_LEVERAGE)));
        let mut correction = root.times(&hidden).times(&inverse_root);
        correction.add(1.0, &Table::identity(root.rows()));
        Cluster { information, cross, correction }
    }
}

/// Of the clusters on the coefficients of a weighted linear model.
#[derive(Serialize, Deserialize)]
pub struct Leverage {
    cluster_of: Array<usize>,
    clusters: Vec<Cluster>,
    /// Of the information.
    root: Table,
    inverse_root: Table,
}

impl Leverage {
    /// `x` is subjects × coefficients. Each stratum has an intercept too; without strata, there is none.
    pub fn new(cluster_of: Array<usize>, weights: &[f64], x: View, stratum: Option<&[usize]>) -> Result<Leverage> {
        require(
            cluster_of.len() == x.rows() && weights.len() == x.rows(),
            "one cluster and weight are needed a subject",
        )?;
        let x = stratum.map_or(Ok(x.to_table()), |stratum| centred_within(stratum, x, weights))?;
        let (size, count_of) = (x.columns(), |codes: &[usize]| codes.iter().max().map_or(0, |last| last + 1));
        let mut own = vec![Table::zeros(size, size); count_of(&cluster_of)];
        let mut stratum_weights = vec![0.0; stratum.map_or(0, count_of)];
        let mut by_stratum = vec![Table::zeros(stratum_weights.len(), size); own.len()];
        for (subject, (x, &weight)) in x.each_row().zip(weights).enumerate() {
            own[cluster_of[subject]]
                .each_row_mut()
                .zip(x)
                .for_each(|(row, first)| add_multiple(row, weight * first, x));
            if let Some(stratum) = stratum {
                stratum_weights[stratum[subject]] += weight;
                add_multiple(by_stratum[cluster_of[subject]].row_mut(stratum[subject]), weight, x);
            }
        }

        let mut total = Table::zeros(size, size);
        own.iter().for_each(|own| total.add(1.0, own));
        let (root, inverse_root) = roots(&total);
        let cluster = |(own, mut by_stratum): (Table, Table)| {
            by_stratum.scale_rows(|stratum| 1.0 / stratum_weights[stratum].max(1e-300).sqrt());
            let information = transformed(&inverse_root, &own);
            let cross = Table::side_by_side(&[information.view(), crossed(&inverse_root, &by_stratum).view()]);
            Cluster::new(information, cross)
        };
        let mut clusters: Vec<Cluster> = own.into_iter().zip(by_stratum).map(cluster).collect();

        let mut mean = Table::zeros(size, size);
        for Cluster { information, cross, correction } in &clusters {
            let mut covariance = information.clone();
            covariance.add(-1.0, &crossed(cross, cross));
            mean.add(1.0, &transformed(correction, &covariance));
        }
        // Leaving out overstates a variance, unless the clusters cannot show it at all.
        let unbiased = Eigen::new(&mean).map(|value| value.max(1.0).powf(-0.5));
        clusters.iter_mut().for_each(|cluster| cluster.correction = unbiased.times(&cluster.correction));
        Ok(Leverage { cluster_of, clusters, root, inverse_root })
    }

    /// From subjects × columns to clusters × columns.
    pub fn summed(&self, table: View) -> Result<Table> {
        require(table.rows() == self.cluster_of.len(), "one row is needed a subject")?;
        Ok(table.summed_within(&self.cluster_of, self.clusters.len()))
    }

    fn summed_by_coefficient(&self, table: View) -> Result<Table> {
        require(table.columns() == self.root.rows(), "one column is needed a coefficient")?;
        self.summed(table)
    }

    fn in_own_units(&self, cluster: &Cluster) -> Table {
        self.inverse_root.times(&cluster.correction).times(&self.root)
    }

    /// From the subjects' influences on the coefficients to the clusters' corrected ones.
    pub fn influences(&self, influence: View) -> Result<Table> {
        let mut summed = self.summed_by_coefficient(influence)?;
        for (row, cluster) in summed.each_row_mut().zip(&self.clusters) {
            row.copy_from_slice(&times_vector(&self.in_own_units(cluster), row));
        }
        Ok(summed)
    }

    /// By cluster: what its influence on a coefficient is multiplied by, if no subject bears on two of them.
    pub fn corrections(&self, coefficient: usize) -> Result<Vec<f64>> {
        require(coefficient < self.root.rows(), "there is no such coefficient")?;
        Ok(self.clusters.iter().map(|cluster| self.in_own_units(cluster)[[coefficient, coefficient]]).collect())
    }

    /// Likewise for a score that was not solved to be 0. Each cluster first gives up its share of the total.
    pub fn scores(&self, psi: View) -> Result<Table> {
        let mut summed = crossed(&self.summed_by_coefficient(psi)?, &self.inverse_root);
        let total = summed.column_sums();
        for (row, cluster) in summed.each_row_mut().zip(&self.clusters) {
            add_multiple(row, -1.0, &times_vector(&cluster.information, &total));
            row.copy_from_slice(&times_vector(&self.root.times(&cluster.correction), row));
        }
        Ok(summed)
    }

    /// Those of the Wishart distribution that varies as much as the covariance of some contrasts, one a row.
    pub fn degrees_of_freedom(&self, contrasts: View) -> Result<f64> {
        require(contrasts.columns() == self.root.rows(), "one column is needed a coefficient")?;
        let directions = contrasts.times(&self.inverse_root);
        let directions = roots(&crossed(&directions, &directions)).1.times(&directions);
        let in_directions = |cluster: &Cluster| {
            let own = directions.times(&cluster.correction);
            (transformed(&own, &cluster.information), own.times(&cluster.cross))
        };
        let by_cluster = Vec::from_iter(self.clusters.iter().map(in_directions));

        let mut spread = 0.0;
        for (c, (information, cross)) in by_cluster.iter().enumerate() {
            for (d, (_, other_cross)) in by_cluster.iter().enumerate() {
                // Less P_cd, whose sign is of no account here.
                let mut covariance = crossed(cross, other_cross);
                covariance.add(-f64::from(c == d), information);
                spread += inner_product(covariance.values(), covariance.transposed().values());
                spread += covariance.diagonal().iter().sum::<f64>().powi(2);
            }
        }
        // Nothing varies if no cluster can show the variance.
        let (count, most) = (contrasts.rows() as f64, self.clusters.len().max(2) as f64 - 1.0);
        Ok(if spread > ROUNDING { (count * (count + 1.0) / spread).clamp(1.0, most) } else { 1.0 })
    }
}
