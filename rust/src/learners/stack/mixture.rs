//! A stack's weights, and the weighted mean of its members' curves.

use crate::control::Control;
use crate::error::{Result, require};
use crate::linalg::mirror;
use crate::newton::{Evaluation, Newton, Stop};
use crate::simd::{Math, add_scaled, dot};

/// The weights are kept positive by adding this times Σ log w to the objective, ever less of it.
const BARRIERS: [f64; 4] = [1e-3, 1e-5, 1e-7, 1e-9];

/// The objective Σ_i share_i log (Σ_m w_m p_mi) - Σ_m w_m cost_m, which is concave in w.
pub struct Mixture<'a> {
    /// p, as members × rows, all positive.
    pub probabilities: &'a [f64],
    /// By row.
    pub shares: &'a [f64],
    /// By member.
    pub costs: &'a [f64],
}

/// The w ≥ 0 at which the objective is largest.
pub fn weights(control: &Control, mixture: &Mixture) -> Result<Vec<f64>> {
    let (members, rows) = (mixture.costs.len(), mixture.shares.len());
    require(members > 0 && rows > 0 && mixture.probabilities.len() == members * rows, "arrays differ in length")?;
    let mut weights: Vec<f64> = mixture.costs.iter().map(|cost| 1.0 / (cost * members as f64)).collect();
    for barrier in BARRIERS {
        let newton = Newton {
            stop: Stop::Gain(0.01 * barrier),
            iterations: 500,
            longest_step: f64::INFINITY,
            bound: f64::INFINITY,
        };
        (weights, _) = newton.maximize(weights, |at| Ok(dispatch!(control.level, evaluate(mixture, at, barrier))))?;
    }
    Ok(weights)
}

#[inline(always)]
fn evaluate<M: Math>(mixture: &Mixture, weights: &[f64], barrier: f64) -> Evaluation {
    let (members, rows) = (weights.len(), mixture.shares.len());
    let mut out = Evaluation::zeros(members);
    if weights.iter().any(|&weight| weight <= 0.0) {
        return Evaluation { value: f64::NEG_INFINITY, ..out };
    }
    let member = |m: usize| &mixture.probabilities[m * rows..][..rows];
    let mut mixed = vec![0.0; rows];
    for (m, &weight) in weights.iter().enumerate() {
        add_scaled::<M>(&mut mixed, weight, member(m));
    }
    let (mut logarithms, mut slopes, mut curvatures) = (vec![0.0; rows], vec![0.0; rows], vec![0.0; rows]);
    for i in 0..rows {
        let inverse = 1.0 / mixed[i];
        logarithms[i] = M::ln(mixed[i]);
        slopes[i] = mixture.shares[i] * inverse;
        curvatures[i] = slopes[i] * inverse;
    }
    out.value = dot::<M>(mixture.shares, &logarithms);
    let scaled = &mut mixed;
    for (m, (weight, cost)) in weights.iter().zip(mixture.costs).enumerate() {
        out.value += barrier * weight.ln() - weight * cost;
        out.score[m] = dot::<M>(member(m), &slopes) + barrier / weight - cost;
        for ((scaled, p), curvature) in scaled.iter_mut().zip(member(m)).zip(&curvatures) {
            *scaled = p * curvature;
        }
        for other in 0..=m {
            out.information[m * members + other] = dot::<M>(scaled, member(other));
        }
        out.information[m * members + m] += barrier / (weight * weight);
    }
    mirror(&mut out.information, members);
    out
}

/// A member with curves exp(-cumulative\[time\] × risk\[row\]), and its weight.
pub struct Proportional<'a> {
    pub weight: f64,
    pub cumulative: &'a [f64],
    pub risk: &'a [f64],
}

/// Turns `curves`, which are rows × times, into `own_weight` × themselves plus the weighted member, and at most 1.
pub fn blend(control: &Control, curves: &mut [f64], own_weight: f64, member: &Proportional) -> Result<()> {
    const ROWS_A_TASK: usize = 64;
    require(curves.len() == member.risk.len() * member.cumulative.len(), "arrays differ in length")?;
    if curves.is_empty() {
        return Ok(());
    }
    let (level, cost) = (control.level, 2 * curves.len());
    let tasks = curves.chunks_mut(ROWS_A_TASK * member.cumulative.len()).zip(member.risk.chunks(ROWS_A_TASK));
    control.map(tasks, cost, |(curves, risk)| dispatch!(level, blend_rows(curves, own_weight, member, risk)))?;
    Ok(())
}

#[inline(always)]
fn blend_rows<M: Math>(curves: &mut [f64], own_weight: f64, member: &Proportional, risk: &[f64]) {
    for (curve, risk) in curves.chunks_exact_mut(member.cumulative.len()).zip(risk) {
        for (value, cumulative) in curve.iter_mut().zip(member.cumulative) {
            let mixed = M::fma(member.weight, M::exp(-cumulative * risk), own_weight * *value);
            *value = if mixed < 1.0 { mixed } else { 1.0 };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn solved(probabilities: &[f64], shares: &[f64], costs: &[f64]) -> Vec<f64> {
        weights(&Control::with_threads(1), &Mixture { probabilities, shares, costs }).unwrap()
    }

    #[test]
    fn two_members_that_each_explain_one_row_get_its_share() {
        let found = solved(&[1.0, 1e-12, 1e-12, 1.0], &[0.3, 0.7], &[1.0, 1.0]);
        assert!((found[0] - 0.3).abs() < 1e-5 && (found[1] - 0.7).abs() < 1e-5, "{found:?}");
    }

    #[test]
    fn a_worse_member_gets_nothing_and_twins_share() {
        let found = solved(&[0.5, 0.4, 0.3, 0.3, 0.5, 0.4], &[0.5, 0.5], &[1.0; 3]);
        assert!(found[1] < 1e-7 && (found[0] - 0.5).abs() < 1e-4 && (found[2] - 0.5).abs() < 1e-4, "{found:?}");
    }

    #[test]
    fn blending_is_a_weighted_mean() {
        let mut curves = [1.0, 0.5, 0.8, 0.0];
        let member = Proportional { weight: 0.25, cumulative: &[0.0, 2f64.ln()], risk: &[1.0, 2.0] };
        blend(&Control::with_threads(1), &mut curves, 0.75, &member).unwrap();
        for (found, expected) in curves.iter().zip([1.0, 0.5, 0.85, 0.0625]) {
            assert!((found - expected).abs() < 1e-15);
        }
    }
}
