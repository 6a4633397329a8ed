//! The six usual families. Their parameters are those of R's flexsurv, with the positive ones on the log scale.

use super::jet::{Jet, SIZE};
use super::special::{Standard, exp_remainder, generalized_gamma, logistic, normal};

/// A distribution of the time to failure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    /// ln rate.
    Exponential,
    /// ln shape and ln scale.
    Weibull,
    /// Shape, and ln rate.
    Gompertz,
    /// The mean of the log time, and the ln of its standard deviation.
    LogNormal,
    /// ln shape and ln scale.
    LogLogistic,
    /// μ, ln σ and Q.
    GeneralizedGamma,
}

/// At one time.
#[derive(Clone, Copy, Debug)]
pub struct Hazards {
    /// ln h.
    pub log: Jet,
    /// H.
    pub cumulative: Jet,
}

impl Hazards {
    /// The part of the log-likelihood of those who fail there, and of all who leave.
    pub(super) fn log_likelihood(self, failures: f64, exits: f64) -> Jet {
        let of_exits = self.cumulative * -exits;
        if failures == 0.0 { of_exits } else { of_exits + self.log * failures }
    }
}

impl Family {
    /// How many parameters it has.
    pub fn size(self) -> usize {
        match self {
            Family::Exponential => 1,
            Family::GeneralizedGamma => 3,
            _ => 2,
        }
    }

    /// At a positive time, with the derivatives in the parameters.
    pub fn hazards(self, parameters: &[f64], time: f64) -> Hazards {
        self.hazards_of(Jet::parameters(parameters), time)
    }

    pub(super) fn hazards_of(self, [first, second, third]: [Jet; SIZE], time: f64) -> Hazards {
        let log_time = time.ln();
        let standardized = |location: Jet, log_scale: Jet| (-location + log_time) * (-log_scale).exp();
        let of = |Standard { log_density, cumulative_hazard }, log_scale: Jet| Hazards {
            log: log_density + cumulative_hazard - log_scale - log_time,
            cumulative: cumulative_hazard,
        };
        match self {
            Family::Exponential => Hazards { log: first, cumulative: first.exp() * time },
            Family::Weibull => {
                let z = standardized(second, -first);
                Hazards { log: first + z - log_time, cumulative: z.exp() }
            }
            Family::Gompertz => {
                let x = first * time;
                let growth = if x.value < -1.0 { (x.exp() - 1.0) / x } else { x * exp_remainder(x) + 1.0 };
                Hazards { log: second + x, cumulative: second.exp() * growth * time }
            }
            Family::LogNormal => of(normal(standardized(first, second)), second),
            Family::LogLogistic => of(logistic(standardized(second, -first)), -first),
            Family::GeneralizedGamma => of(generalized_gamma(standardized(first, second), third), second),
        }
    }

    /// The parameters once every time is multiplied by `factor`.
    pub(super) fn stretched(self, parameters: &[f64], factor: f64) -> Vec<f64> {
        let mut out = parameters.to_vec();
        match self {
            Family::Exponential => out[0] -= factor.ln(),
            Family::Gompertz => out = vec![out[0] / factor, out[1] - factor.ln()],
            Family::Weibull | Family::LogLogistic => out[1] += factor.ln(),
            Family::LogNormal | Family::GeneralizedGamma => out[0] += factor.ln(),
        }
        out
    }
}
