//! The tails of the normal and the generalized gamma distributions, with their derivatives.

use std::f64::consts::SQRT_2;

use super::jet::Jet;

const LOG_ROOT_TWO_PI: f64 = 0.918_938_533_204_672_8;

/// Under this |Q|, and this |Q w|, Temme's expansion about the normal distribution is exact to about 1e-10.
const NEARLY_NORMAL: (f64, f64) = (0.02, 0.1);

const MOST_TERMS: usize = 2000;
const NEGLIGIBLE: f64 = 1e-15;

/// The log density of a standardized log time, and its cumulative hazard.
pub(super) struct Standard {
    pub log_density: Jet,
    pub cumulative_hazard: Jet,
}

pub(super) fn normal(z: Jet) -> Standard {
    let log_density = z * z * -0.5 - LOG_ROOT_TWO_PI;
    let x = z.value;
    let cumulative = match x {
        ..0.0 => -(-libm::erfc(-x / SQRT_2) / 2.0).ln_1p(),
        ..30.0 => -(libm::erfc(x / SQRT_2) / 2.0).ln(),
        _ => x.ln() - log_density.value - (-x.powi(-2) + 3.0 * x.powi(-4) - 15.0 * x.powi(-6)).ln_1p(),
    };
    let hazard = (log_density.value + cumulative).exp();
    Standard { log_density, cumulative_hazard: z.through(cumulative, hazard, hazard * (hazard - x)) }
}

pub(super) fn logistic(z: Jet) -> Standard {
    let cumulative_hazard = if z.value > 0.0 { z + (-z).exp().ln_1p() } else { z.exp().ln_1p() };
    Standard { log_density: z - cumulative_hazard * 2.0, cumulative_hazard }
}

/// (eˣ - 1 - x) / x².
pub(super) fn exp_remainder(x: Jet) -> Jet {
    if x.value.abs() > 0.5 {
        return (x.exp() - 1.0 - x) / (x * x);
    }
    let mut coefficients = [0.5; 16];
    (1..coefficients.len()).for_each(|power| coefficients[power] = coefficients[power - 1] / (power + 2) as f64);
    x.polynomial(&coefficients)
}

/// ln Γ(k) less Stirling's formula, from 1 / k.
fn stirling_error(inverse: Jet) -> Jet {
    if inverse.value <= 0.1 || !inverse.value.is_finite() {
        return inverse
            * (inverse * inverse).polynomial(&[1.0 / 12.0, -1.0 / 360.0, 1.0 / 1260.0, -1.0 / 1680.0, 1.0 / 1188.0]);
    }
    let k = inverse.recip();
    stirling_error((k + 1.0).recip()) + (k + 0.5) * inverse.ln_1p() - 1.0
}

/// Σ uⁿ / ((k + 1) … (k + n)), which gives the lower incomplete gamma function.
fn gamma_series(k: Jet, u: Jet) -> Jet {
    let (mut term, mut sum) = (Jet::from(1.0), Jet::from(1.0));
    for n in 1..MOST_TERMS {
        term = term * u / (k + n as f64);
        sum = sum + term;
        if term.size() < NEGLIGIBLE * sum.value {
            break;
        }
    }
    sum
}

/// Legendre's continued fraction for Γ(k, u) eᵘ / uᵏ, by Lentz's method.
fn gamma_fraction(k: Jet, u: Jet) -> Jet {
    let mut denominator = u + 1.0 - k;
    let (mut whole, mut c, mut d) = (denominator, denominator, Jet::default());
    for n in (1..MOST_TERMS).map(|n| n as f64) {
        let numerator = (k - n) * n;
        denominator = denominator + 2.0;
        (c, d) = (denominator + numerator / c, (denominator + numerator * d).recip());
        let change = c * d;
        whole = whole * change;
        if (change - 1.0).size() < 1e3 * NEGLIGIBLE {
            break;
        }
    }
    whole.recip()
}

/// Prentice's form: with k = 1 / Q², k exp(Q w) has a gamma distribution of shape k. At Q = 0 it is normal.
pub(super) fn generalized_gamma(w: Jet, q: Jet) -> Standard {
    let x = q * w;
    let remainder = exp_remainder(x);
    let log_density = -(w * w * remainder) - stirling_error(q * q) - LOG_ROOT_TWO_PI;
    if q.value.abs() < NEARLY_NORMAL.0 && x.value.abs() < NEARLY_NORMAL.1 {
        let root = w * (remainder * 2.0).sqrt();
        let (eta, Standard { log_density: of_root, cumulative_hazard }) = (q * root, normal(root));
        let first = eta.polynomial(&[-1.0 / 3.0, 1.0 / 12.0, -2.0 / 135.0, 1.0 / 864.0, 1.0 / 2835.0]);
        let second = eta.polynomial(&[-1.0 / 540.0, -1.0 / 288.0]);
        let relative = (of_root + cumulative_hazard).exp() * q * (first + second * q * q);
        return Standard { log_density, cumulative_hazard: cumulative_hazard - relative.ln_1p() };
    }
    if x.value > 200.0 {
        return Standard { log_density, cumulative_hazard: Jet::from(if q.value > 0.0 { f64::INFINITY } else { 0.0 }) };
    }
    let k = (q * q).recip();
    let u = k * x.exp();
    let is_lower = u.value < k.value + 1.0;
    let log_tail =
        log_density + if is_lower { q.ln() + gamma_series(k, u).ln() } else { gamma_fraction(k, u).ln() - q.ln() };
    let is_survival = is_lower == (q.value < 0.0);
    Standard { log_density, cumulative_hazard: if is_survival { -log_tail } else { -(-log_tail.exp()).ln_1p() } }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_generalized_gamma_is_weibull_at_one() {
        for w in [-6.0, -0.2, 0.3, 1.1, 4.0] {
            let found = generalized_gamma(w.into(), 1.0.into()).cumulative_hazard.value;
            assert!((found / f64::exp(w) - 1.0).abs() < 1e-11, "{w}");
        }
    }

    #[test]
    fn a_shape_that_is_no_number_gives_none() {
        for q in [f64::NAN, f64::INFINITY] {
            assert!(!generalized_gamma(0.5.into(), q.into()).log_density.value.is_finite());
        }
    }

    #[test]
    fn its_expansion_meets_its_series_with_their_derivatives() {
        for (w, q) in [(-2.0, NEARLY_NORMAL.0), (0.4, NEARLY_NORMAL.0), (1.5, -NEARLY_NORMAL.0)] {
            let [inside, outside] = [1.0 - 1e-9, 1.0 + 1e-9].map(|factor| {
                let [w, q, _] = Jet::parameters(&[w, q * factor]);
                generalized_gamma(w, q).cumulative_hazard
            });
            assert!((inside - outside).size() < 1e-5, "{inside:?} {outside:?}");
        }
    }
}
