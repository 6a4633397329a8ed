//! Everything that can go wrong in the core.

/// A failure; the bindings map each variant to one Python exception.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Error {
    /// Arrays that do not fit together.
    Invalid(&'static str),
    /// The objective keeps rising as a coefficient grows.
    Infinite,
    /// Newton's method found no maximum.
    NoRoot,
    /// The caller asked to stop.
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Fails with [`Error::Invalid`] unless `holds`.
pub fn require(holds: bool, otherwise: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::Invalid(otherwise)) }
}

/// Whether every index lies in `0..bound`.
pub fn all_below(indices: &[i64], bound: usize) -> bool {
    indices.iter().all(|&index| (index as u64) < bound as u64)
}
