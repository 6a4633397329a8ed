//! The curves of some rows, in the two forms that the sweep reads.

use super::Floor;
use crate::array::Array;
use crate::crossfit::Steps;
use crate::data::{Moment, ROUNDING};
use crate::error::{Result, all_below, require};
use crate::sorted::{Counter, IndexedSteps, Side, after};
use crate::table::Table;

/// One survival curve a row, at each of a model's steps.
#[derive(Clone)]
pub enum Tile {
    /// exp(-cumulative\[step\] × risk\[row\]), computed as it is needed.
    Proportional { cumulative: Array<f64>, risk: Array<f64> },
    /// `values[rows[row] * width + columns[step]]`, which may point into a larger table. Column -1 reads 1.
    Dense { values: Array<f64>, width: usize, rows: Array<usize>, columns: Array<isize> },
}

impl Tile {
    /// From a table of rows × steps.
    pub fn dense(table: Table) -> Tile {
        let (rows, width) = ((0..table.rows()).collect(), table.columns());
        Tile::Dense { values: table.into_values().into(), width, rows, columns: (0..width as isize).collect() }
    }

    /// Curves that stay at 1.
    pub fn ones(rows: usize, steps: usize) -> Tile {
        Tile::Proportional { cumulative: vec![0.0; steps].into(), risk: vec![0.0; rows].into() }
    }

    pub fn rows(&self) -> usize {
        match self {
            Tile::Proportional { risk, .. } => risk.len(),
            Tile::Dense { rows, .. } => rows.len(),
        }
    }

    pub fn steps(&self) -> usize {
        match self {
            Tile::Proportional { cumulative, .. } => cumulative.len(),
            Tile::Dense { columns, .. } => columns.len(),
        }
    }

    /// One row's value after that many steps.
    #[inline(always)]
    pub fn after(&self, row: usize, steps: usize) -> f64 {
        let Some(last) = steps.checked_sub(1) else { return 1.0 };
        match self {
            Tile::Proportional { cumulative, risk } => (-cumulative[last] * risk[row]).exp(),
            Tile::Dense { columns, .. } if columns[last] < 0 => 1.0,
            Tile::Dense { values, width, rows, columns } => values[rows[row] * width + columns[last] as usize],
        }
    }

    /// The same curves with other steps, each of which has the value after that many of these.
    pub fn at(&self, steps: &[usize]) -> Tile {
        let mut tile = self.clone();
        match &mut tile {
            Tile::Proportional { cumulative, .. } => {
                *cumulative = steps.iter().map(|&passed| after(cumulative, passed, 0.0)).collect();
            }
            Tile::Dense { columns, .. } => *columns = steps.iter().map(|&passed| after(columns, passed, -1)).collect(),
        }
        tile
    }

    /// The curves of these rows.
    pub fn take(&self, chosen: &[usize]) -> Tile {
        let mut tile = self.clone();
        match &mut tile {
            Tile::Proportional { risk, .. } => *risk = risk.take(chosen),
            Tile::Dense { rows, .. } => *rows = rows.take(chosen),
        }
        tile
    }

    /// Fails if an index points outside the values.
    pub fn validate(&self) -> Result<()> {
        let Tile::Dense { values, width, rows, columns } = self else { return Ok(()) };
        let rows_exist = *width == 0 || all_below(rows, values.len() / width);
        let columns_exist = columns.iter().fold(true, |all, column| all & (-1..*width as isize).contains(column));
        require(rows_exist && columns_exist, "a curve's index is out of range")
    }
}

/// How curves that run on the time since each row's own start are read at the knots.
#[derive(Clone)]
pub struct Lag {
    /// The ascending times since the start at which the curves step.
    pub lags: IndexedSteps,
    /// By knot: the time at which the curves are read.
    pub read: Array<f64>,
    /// By row: its start, and the knots that come before it. Its curve is 1 at those.
    pub start: Vec<f64>,
    pub knots_missed: Vec<usize>,
}

impl Lag {
    /// A row that starts at the origin meets a knot there.
    pub(crate) fn new(lags: &[f64], knots: &Steps, starts: impl Iterator<Item = Moment>) -> Lag {
        let (mut counter, read) = (Counter::new(&knots.at), &knots.read);
        let locate =
            |start: Moment| (start.time, if start.is_origin() { 0 } else { counter.passed(start.time, Side::At) });
        let (start, knots_missed) = starts.map(locate).unzip();
        // A knot less a start must reach a lag that equals it but for rounding.
        Lag {
            lags: IndexedSteps::new(lags.iter().map(|lag| lag * (1.0 - 2.0 * ROUNDING)).collect()),
            read: read.clone(),
            start,
            knots_missed,
        }
    }
}

/// A tile as the sweep reads it.
#[derive(Clone)]
pub struct Curves {
    pub tile: Tile,
    pub floor: Floor,
    /// For a landmark model.
    pub lag: Option<Lag>,
}

impl Curves {
    pub fn knots(&self) -> usize {
        self.lag.as_ref().map_or(self.tile.steps(), |lag| lag.read.len())
    }
}
