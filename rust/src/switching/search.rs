//! Where a step function of ψ changes its sign.

use crate::error::Result;

/// ψ is sought up to here on either side, which stretches time 400-fold.
const FURTHEST: f64 = 6.0;

/// A change of sign is found to within this. The answer lies at least as far above it, and so is clear of the jump.
const PRECISION: f64 = 1e-7;

/// The sizes of ψ that are tried, from 0 on. The steps grow where time is stretched over fourfold.
pub(super) fn distances(step: f64) -> Vec<f64> {
    let next = |&psi: &f64| (psi < FURTHEST).then(|| FURTHEST.min(psi + if psi < 1.5 { step } else { 5.0 * step }));
    std::iter::successors(Some(0.0), next).collect()
}

/// Just above a point between two others at which `holds` changes.
pub(super) fn bisected(holds: impl Fn(f64) -> Result<bool>, one: f64, other: f64) -> Result<f64> {
    let (mut below, mut above) = (one.min(other), one.max(other));
    let at_first = holds(below)?;
    while above - below > PRECISION {
        let middle = (below + above) / 2.0;
        *if holds(middle)? == at_first { &mut below } else { &mut above } = middle;
    }
    Ok(above + PRECISION)
}

/// The change of sign that is nearest to 0. Where the function is `None`, the search on that side ends.
pub(super) fn nearest_root(function: impl Fn(f64) -> Result<Option<f64>>, step: f64) -> Result<Option<f64>> {
    let Some(at_zero) = function(0.0)? else { return Ok(None) };
    if at_zero == 0.0 {
        return Ok(Some(0.0));
    }
    let has_changed = |psi: f64| Ok(function(psi)?.is_some_and(|value| value * at_zero < 0.0));
    let mut sides = vec![-1.0, 1.0];
    for pair in distances(step).windows(2) {
        let mut roots = Vec::new();
        for side in sides.clone() {
            match function(side * pair[1])? {
                Some(value) if value * at_zero < 0.0 => {
                    roots.push(bisected(has_changed, side * pair[0], side * pair[1])?)
                }
                Some(_) => {}
                None => sides.retain(|&other| other != side),
            }
        }
        if !roots.is_empty() {
            return Ok(roots.into_iter().min_by(|a, b| a.abs().total_cmp(&b.abs())));
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_two_roots_it_takes_the_nearer_from_above() {
        let root = nearest_root(|psi| Ok(Some((psi + 0.333) * (psi - 0.9))), 0.01).unwrap().unwrap();
        assert!(root > -0.333 && root < -0.333 + 3.0 * PRECISION);
        assert_eq!(nearest_root(|psi| Ok(Some(psi - 7.0)), 0.01).unwrap(), None);
    }
}
