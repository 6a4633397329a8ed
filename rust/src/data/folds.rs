//! The split of the subjects for cross-fitting.

use serde::{Deserialize, Serialize};

use crate::array::{Array, places_by_code};
use crate::error::{Error, Result, require};
use crate::random::permutation;

/// Each row's curves come from the models that were fitted outside its fold or, if there is one fold, to all rows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Folds {
    fold: Array<u16>,
    names: Array<String>,
}

impl Folds {
    /// `fold` is by row, and `names` are the folds as an error shows them.
    pub fn new(fold: Array<u16>, names: Vec<String>) -> Result<Folds> {
        require(fold.iter().max().is_none_or(|&last| usize::from(last) < names.len()), "a fold is out of range")?;
        Ok(Folds { fold, names: names.into() })
    }

    /// The rows are shuffled, and dealt out in turn.
    pub fn random(rows: usize, count: u16, seed: u64) -> Folds {
        let fold = permutation(rows, seed).into_iter().map(|turn| (turn % usize::from(count.max(1))) as u16).collect();
        Folds { fold, names: (1..=count.max(1)).map(|name| name.to_string()).collect() }
    }

    /// No cross-fitting.
    pub fn single(rows: usize) -> Folds {
        Folds { fold: vec![0; rows].into(), names: ["1".to_string()].into() }
    }

    /// The number of folds.
    pub fn count(&self) -> usize {
        self.names.len()
    }

    /// Each row's fold.
    pub fn by_row(&self) -> &[u16] {
        &self.fold
    }

    #[inline(always)]
    pub(crate) fn of(&self, row: usize) -> usize {
        usize::from(self.fold[row])
    }

    /// Whether a fold's models are fitted to a row.
    #[inline(always)]
    pub(crate) fn trains(&self, fold: usize, row: usize) -> bool {
        (self.of(row) != fold) | (self.count() == 1)
    }

    /// The folds of other rows, each of which belongs to one of these.
    pub(crate) fn take(&self, rows: &[usize]) -> Folds {
        Folds { fold: self.fold.take(rows), names: self.names.clone() }
    }

    /// By fold: the places among `rows` of those that are in it.
    pub(crate) fn places_among(&self, rows: impl IntoIterator<Item = usize>) -> Vec<Vec<usize>> {
        places_by_code(rows.into_iter().map(|row| self.of(row)), self.count())
    }

    /// By fold: its rows.
    pub(crate) fn members(&self) -> Vec<Vec<usize>> {
        self.places_among(0..self.fold.len())
    }

    /// Names the model and the fold in an error.
    pub(crate) fn blame(&self, model: &str, fold: usize) -> impl Fn(Error) -> Error {
        move |cause| match cause {
            Error::Interrupted => cause,
            _ => Error::InFold { model: model.into(), fold: self.names[fold].clone(), cause: cause.into() },
        }
    }
}
