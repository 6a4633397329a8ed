//! A number with its first and second derivatives in up to three parameters.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Neg, Sub};

/// The most parameters that a family has.
pub const SIZE: usize = 3;

/// Arithmetic on it carries the derivatives along by the chain rule.
#[derive(Clone, Copy, Debug, Default)]
pub struct Jet {
    /// The number.
    pub value: f64,
    /// By parameter.
    pub gradient: [f64; SIZE],
    /// By pair of parameters.
    pub hessian: [[f64; SIZE]; SIZE],
}

impl From<f64> for Jet {
    fn from(value: f64) -> Jet {
        Jet { value, ..Jet::default() }
    }
}

impl Jet {
    /// Each of `values` as a parameter of its own.
    pub(super) fn parameters(values: &[f64]) -> [Jet; SIZE] {
        from_fn(|own| Jet {
            value: values.get(own).copied().unwrap_or(0.0),
            gradient: from_fn(|other| f64::from(own == other)),
            ..Jet::default()
        })
    }

    /// A function of it, from that function's value and two derivatives.
    #[inline]
    pub(super) fn through(self, value: f64, slope: f64, curvature: f64) -> Jet {
        let Jet { gradient, hessian, .. } = self;
        Jet {
            value,
            gradient: gradient.map(|own| slope * own),
            hessian: from_fn(|a| from_fn(|b| slope * hessian[a][b] + curvature * gradient[a] * gradient[b])),
        }
    }

    pub(super) fn exp(self) -> Jet {
        let value = self.value.exp();
        self.through(value, value, value)
    }

    /// Of its absolute value.
    pub(super) fn ln(self) -> Jet {
        self.through(self.value.abs().ln(), 1.0 / self.value, -self.value.powi(-2))
    }

    pub(super) fn ln_1p(self) -> Jet {
        let slope = 1.0 / (1.0 + self.value);
        self.through(self.value.ln_1p(), slope, -slope * slope)
    }

    pub(super) fn sqrt(self) -> Jet {
        let root = self.value.sqrt();
        self.through(root, 0.5 / root, -0.25 / (root * self.value))
    }

    pub(super) fn recip(self) -> Jet {
        let inverse = 1.0 / self.value;
        self.through(inverse, -inverse * inverse, 2.0 * inverse.powi(3))
    }

    /// With the constant term first.
    pub(super) fn polynomial(self, coefficients: &[f64]) -> Jet {
        coefficients.iter().rev().fold(Jet::default(), |sum, &coefficient| sum * self + coefficient)
    }

    /// The largest of the number and its derivatives, in size.
    pub(super) fn size(self) -> f64 {
        self.hessian.iter().flatten().chain(&self.gradient).fold(self.value.abs(), |most, own| own.abs().max(most))
    }
}

impl Add for Jet {
    type Output = Jet;

    #[inline]
    fn add(self, other: Jet) -> Jet {
        Jet {
            value: self.value + other.value,
            gradient: from_fn(|a| self.gradient[a] + other.gradient[a]),
            hessian: from_fn(|a| from_fn(|b| self.hessian[a][b] + other.hessian[a][b])),
        }
    }
}

impl Add<f64> for Jet {
    type Output = Jet;

    fn add(self, other: f64) -> Jet {
        Jet { value: self.value + other, ..self }
    }
}

impl Mul for Jet {
    type Output = Jet;

    #[inline]
    #[expect(clippy::suspicious_arithmetic_impl, reason = "the product rule has sums")]
    fn mul(self, other: Jet) -> Jet {
        let (f, g) = (self, other);
        let crossed = |a: usize, b: usize| f.gradient[a] * g.gradient[b] + f.gradient[b] * g.gradient[a];
        Jet {
            value: f.value * g.value,
            gradient: from_fn(|a| f.gradient[a] * g.value + f.value * g.gradient[a]),
            hessian: from_fn(|a| from_fn(|b| f.hessian[a][b] * g.value + f.value * g.hessian[a][b] + crossed(a, b))),
        }
    }
}

impl Mul<f64> for Jet {
    type Output = Jet;

    #[inline]
    fn mul(self, factor: f64) -> Jet {
        Jet {
            value: factor * self.value,
            gradient: self.gradient.map(|own| factor * own),
            hessian: self.hessian.map(|row| row.map(|own| factor * own)),
        }
    }
}

impl Neg for Jet {
    type Output = Jet;

    fn neg(self) -> Jet {
        self * -1.0
    }
}

impl<T: Neg> Sub<T> for Jet
where
    Jet: Add<T::Output, Output = Jet>,
{
    type Output = Jet;

    fn sub(self, other: T) -> Jet {
        self + -other
    }
}

impl Div for Jet {
    type Output = Jet;

    #[expect(clippy::suspicious_arithmetic_impl)]
    fn div(self, other: Jet) -> Jet {
        self * other.recip()
    }
}
