//! Everything that can go wrong in the core.

use std::fmt::{self, Display, Formatter};
use std::sync::Arc;

/// A failure. The bindings map each kind to one Python exception.
#[derive(Debug, Clone)]
pub enum Error {
    /// Arrays that do not fit together.
    Invalid(&'static str),
    /// The data or a setting cannot be used. The message has the cause and the way out.
    Data(String),
    /// The objective keeps rising as a coefficient grows.
    Infinite,
    /// Newton's method found no maximum.
    NoRoot,
    /// There is no estimate, or no variance. The message has the cause and the way out.
    NoEstimate(String),
    /// The working models step at this many times, which is over the limit that the caller set.
    TooManyKnots(usize),
    /// A working model could not be fitted, or could not predict.
    InFold {
        /// The model's name.
        model: String,
        /// The fold's name.
        fold: String,
        /// What went wrong.
        cause: Box<Error>,
    },
    /// Code from outside the crate failed.
    Foreign(Arc<dyn std::error::Error + Send + Sync>),
    /// The caller asked to stop.
    Interrupted,
}

/// What every fallible function of the crate returns.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Whether it says that an equation has no root, or that the root has no variance.
    pub fn is_about_convergence(&self) -> bool {
        matches!(self, Error::Infinite | Error::NoRoot | Error::NoEstimate(_))
    }
}

impl Display for Error {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        match self {
            Error::Invalid(cause) => write!(out, "{cause}"),
            Error::Data(message) | Error::NoEstimate(message) => write!(out, "{message}"),
            Error::Infinite => write!(out, "a coefficient is infinite"),
            Error::NoRoot => write!(out, "the equation has no stable root"),
            Error::TooManyKnots(knots) => write!(out, "{} knots are too many; use a coarser grid", thousands(*knots)),
            Error::InFold { model, fold, cause } => write!(out, "{model} failed in fold {fold}: {cause}"),
            Error::Foreign(error) => write!(out, "{error}"),
            Error::Interrupted => write!(out, "the work was interrupted"),
        }
    }
}

impl std::error::Error for Error {}

/// What a panic is reported as, by whoever has caught it.
pub fn from_panic(panic: &(dyn std::any::Any + Send)) -> Error {
    let cause = panic.downcast_ref::<&str>().copied().or(panic.downcast_ref::<String>().map(String::as_str));
    let message = format!("drcox met a fault of its own ({}); please report it", cause.unwrap_or("no cause is known"));
    Error::Foreign(Arc::from(Box::from(message)))
}

/// Fails with [`Error::Invalid`] unless `holds`.
pub fn require(holds: bool, otherwise: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(otherwise)) }
}

/// Whether all are over 0, and finite.
pub(crate) fn are_positive(values: &[f64]) -> bool {
    values.iter().fold(true, |all, &value| all & (0.0 < value) & (value < f64::INFINITY))
}

/// Whether every index lies in `0..bound`.
pub fn all_below(indices: &[usize], bound: usize) -> bool {
    indices.iter().fold(true, |all, &index| all & (index < bound))
}

/// A count as a message shows it: 1,234.
pub(crate) fn thousands(count: usize) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", thousands(count / 1000), count % 1000) }
}

/// A number as a message shows it: rounded to so many digits, as by C's `%g`.
pub(crate) fn significant(value: f64, digits: usize) -> String {
    let scientific = format!("{value:.*e}", digits - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific };
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let shortest = |text: &str| text.parse::<f64>().unwrap_or(value);
    if (-4..digits as i32).contains(&exponent) {
        shortest(&scientific).to_string()
    } else {
        format!("{}e{exponent:+03}", shortest(mantissa))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_shown_as_python_shows_them() {
        assert_eq!([thousands(999), thousands(1_002_030)], ["999", "1,002,030"]);
        let shown = [(0.0, 6), (0.123_456_78, 6), (-2.5, 6), (99.7, 2), (1.5e-7, 6), (12.0, 2)];
        assert_eq!(
            shown.map(|(x, digits)| significant(x, digits)),
            ["0", "0.123457", "-2.5", "1e+02", "1.5e-07", "12"]
        );
    }
}
