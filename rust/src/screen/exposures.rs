//! A matrix of exposures, read where it lies.

use std::ops::Range;

use crate::error::{Result, require};
use crate::simd::prefetch;
use crate::table::Table;

/// How many subjects ahead their values are asked for.
const AHEAD: usize = 12;

/// A type in which exposures may be stored.
pub trait Value: Copy + Sync {
    /// NaN is a missing value.
    fn number(self) -> f64;
}

macro_rules! values {
    ($($kind:ty),*) => {$(
        impl Value for $kind {
            #[inline(always)]
            fn number(self) -> f64 {
                self.into()
            }
        }
    )*};
}

values!(f64, f32, i8, u8);

/// Rows × exposures.
pub struct Exposures<'a, T> {
    values: &'a [T],
    rows: usize,
    count: usize,
    is_by_exposure: bool,
}

impl<'a, T: Value> Exposures<'a, T> {
    /// The values are stored one exposure after another, or else one row after another.
    pub fn new(values: &'a [T], rows: usize, count: usize, is_by_exposure: bool) -> Result<Self> {
        require(Some(values.len()) == rows.checked_mul(count), "the values do not fill the exposures")?;
        Ok(Exposures { values, rows, count, is_by_exposure })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of exposures.
    pub fn count(&self) -> usize {
        self.count
    }

    /// Some exposures × subjects, with NaN for a subject who has no row.
    pub(super) fn strip(&self, rows: &[Option<usize>], columns: Range<usize>) -> Table {
        let mut strip = Table::filled(columns.len(), rows.len(), f64::NAN);
        if self.is_by_exposure {
            for (column, out) in columns.zip(strip.each_row_mut()) {
                let values = &self.values[column * self.rows..][..self.rows];
                for (out, row) in out.iter_mut().zip(rows) {
                    *out = row.map_or(f64::NAN, |row| values[row].number());
                }
            }
            return strip;
        }
        let out = strip.values_mut();
        for (subject, row) in rows.iter().enumerate() {
            if let Some(Some(later)) = rows.get(subject + AHEAD) {
                let lines = columns.clone().step_by(64 / size_of::<T>()).chain([columns.end - 1]);
                lines.for_each(|column| prefetch(self.values, later * self.count + column));
            }
            let Some(row) = row else { continue };
            for (place, value) in self.values[row * self.count..][columns.clone()].iter().enumerate() {
                out[place * rows.len() + subject] = value.number();
            }
        }
        strip
    }
}
