//! From several random splits to one estimate.

use crate::error::{Result, require};
use crate::sorted::median;
use crate::table::{Table, View};

/// From each split's estimates and variances: the median, and the median of variance plus squared distance from that.
pub fn median_of(splits: &[(&[f64], &[f64])]) -> Result<(Vec<f64>, Vec<f64>)> {
    let count = splits.first().map_or(0, |(estimates, _)| estimates.len());
    require(splits.iter().all(|(a, b)| a.len() == count && b.len() == count), "the splits differ in length")?;
    let combined = |place: usize| {
        let middle = median(splits.iter().map(|(estimates, _)| estimates[place]));
        let spread = |(estimates, variances): &(&[f64], &[f64])| variances[place] + (estimates[place] - middle).powi(2);
        (middle, if let [(_, variances)] = splits { variances[place] } else { median(splits.iter().map(spread)) })
    };
    Ok((0..count).map(combined).unzip())
}

/// [`median_of`] with covariance matrices. Correlations come from the mean, which stays positive definite.
pub fn joint_median_of(splits: &[(&[f64], View)]) -> Result<(Vec<f64>, Table)> {
    require(splits.iter().all(|(_, cov)| cov.rows() == cov.columns()), "a covariance matrix is not square")?;
    if let [(estimates, cov)] = splits {
        return Ok((estimates.to_vec(), cov.to_table()));
    }
    let diagonals = Vec::from_iter(splits.iter().map(|(_, cov)| cov.diagonal()));
    let by_split = Vec::from_iter(splits.iter().zip(&diagonals).map(|(&(estimates, _), own)| (estimates, &own[..])));
    let (middle, variance) = median_of(&by_split)?;
    let total = Table::from_fn(middle.len(), middle.len(), |a, b| {
        splits.iter().map(|(own, cov)| cov[[a, b]] + (own[a] - middle[a]) * (own[b] - middle[b])).sum()
    });
    let factor = |term: usize| (variance[term] / total[[term, term]]).sqrt();
    let cov = Table::from_fn(middle.len(), middle.len(), |a, b| total[[a, b]] * (factor(a) * factor(b)));
    Ok((middle, cov))
}
