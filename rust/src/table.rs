//! Tables of numbers.

use std::ops::{Index, IndexMut};

use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::error::{Result, require};

/// A matrix, stored one row after another.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Table<Values = Vec<f64>> {
    rows: usize,
    columns: usize,
    values: Values,
}

/// A table whose values are borrowed.
pub type View<'a> = Table<&'a [f64]>;

impl<Values: AsRef<[f64]>> Table<Values> {
    /// Fails unless there are `rows` × `columns` values.
    pub fn new(rows: usize, columns: usize, values: Values) -> Result<Self> {
        require(Some(values.as_ref().len()) == rows.checked_mul(columns), "the values do not fill the table")?;
        Ok(Table { rows, columns, values })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// One row after another.
    pub fn values(&self) -> &[f64] {
        self.values.as_ref()
    }

    /// Likewise, as they are stored.
    pub fn into_values(self) -> Values {
        self.values
    }

    /// The same table, borrowed.
    pub fn view(&self) -> View<'_> {
        Table { rows: self.rows, columns: self.columns, values: self.values() }
    }

    /// A copy that can be changed.
    pub fn to_table(&self) -> Table {
        Table { rows: self.rows, columns: self.columns, values: self.values().to_vec() }
    }

    /// The values of one row.
    #[inline(always)]
    pub fn row(&self, row: usize) -> &[f64] {
        &self.values()[row * self.columns..][..self.columns]
    }

    /// The rows in turn.
    pub fn each_row(&self) -> impl DoubleEndedIterator<Item = &[f64]> + ExactSizeIterator {
        (0..self.rows).map(|row| self.row(row))
    }

    /// The values of one column.
    pub fn column(&self, column: usize) -> Vec<f64> {
        self.each_row().map(|row| row[column]).collect()
    }

    /// The values on the diagonal of a square table.
    pub fn diagonal(&self) -> Vec<f64> {
        (0..self.rows).map(|place| self[[place, place]]).collect()
    }

    /// Rows become columns.
    pub fn transposed(&self) -> Table {
        Table::from_fn(self.columns, self.rows, |row, column| self[[column, row]])
    }

    /// The matrix product. Unlike that of BLAS, its rounding cannot depend on threads.
    pub fn times(&self, other: &Table<impl AsRef<[f64]>>) -> Table {
        assert_eq!(self.columns, other.rows);
        let mut product = Table::zeros(self.rows, other.columns);
        for (row, out) in self.each_row().zip(product.each_row_mut()) {
            row.iter().zip(other.each_row()).for_each(|(&factor, values)| add_multiple(out, factor, values));
        }
        product
    }

    /// By column.
    pub fn column_sums(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.columns];
        self.each_row().for_each(|row| add_multiple(&mut sums, 1.0, row));
        sums
    }

    /// By column.
    pub fn sums_of_squares(&self) -> Vec<f64> {
        let mut sums = vec![0.0; self.columns];
        for row in self.each_row() {
            sums.iter_mut().zip(row).for_each(|(sum, value)| *sum += value * value);
        }
        sums
    }

    /// The rows that share a code in `0..count`, added up.
    pub fn summed_within(&self, codes: &[usize], count: usize) -> Table {
        let mut sums = Table::zeros(count, self.columns);
        self.each_row().zip(codes).for_each(|(row, &code)| add_multiple(sums.row_mut(code), 1.0, row));
        sums
    }
}

impl<Values: AsRef<[f64]> + AsMut<[f64]>> Table<Values> {
    /// One row after another.
    pub fn values_mut(&mut self) -> &mut [f64] {
        self.values.as_mut()
    }

    /// The same table, borrowed.
    pub fn view_mut(&mut self) -> Table<&mut [f64]> {
        Table { rows: self.rows, columns: self.columns, values: self.values.as_mut() }
    }

    /// The values of one row.
    #[inline(always)]
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.values.as_mut()[row * self.columns..][..self.columns]
    }

    /// The rows in turn; none if there are no columns.
    pub fn each_row_mut(&mut self) -> impl DoubleEndedIterator<Item = &mut [f64]> + ExactSizeIterator {
        self.values.as_mut().chunks_exact_mut(self.columns.max(1))
    }

    /// Adds `factor` × a table of the same shape.
    pub fn add(&mut self, factor: f64, other: &Table<impl AsRef<[f64]>>) {
        assert_eq!((self.rows, self.columns), (other.rows, other.columns));
        add_multiple(self.values_mut(), factor, other.values());
    }

    /// Copies the rows of another table to these places.
    pub fn put_rows(&mut self, places: &[usize], other: &Table) {
        places.iter().zip(other.each_row()).for_each(|(&place, row)| self.row_mut(place).copy_from_slice(row));
    }

    /// Multiplies each row by its own factor.
    pub fn scale_rows(&mut self, factor: impl Fn(usize) -> f64) {
        for (row, values) in self.each_row_mut().enumerate() {
            let factor = factor(row);
            values.iter_mut().for_each(|value| *value *= factor);
        }
    }
}

impl Table {
    /// Every value is the same.
    pub fn filled(rows: usize, columns: usize, value: f64) -> Table {
        Table { rows, columns, values: vec![value; rows * columns] }
    }

    /// Every value is 0.
    pub fn zeros(rows: usize, columns: usize) -> Table {
        Table::filled(rows, columns, 0.0)
    }

    /// Ones on the diagonal.
    pub fn identity(size: usize) -> Table {
        Table::from_fn(size, size, |row, column| f64::from(row == column))
    }

    /// `value` takes a row and a column.
    #[inline(always)]
    pub fn from_fn(rows: usize, columns: usize, mut value: impl FnMut(usize, usize) -> f64) -> Table {
        let mut table = Table::zeros(rows, columns);
        for (row, cells) in table.each_row_mut().enumerate() {
            cells.iter_mut().enumerate().for_each(|(column, cell)| *cell = value(row, column));
        }
        table
    }

    /// The columns of one table after those of another.
    pub fn side_by_side(tables: &[View]) -> Table {
        let (rows, columns) = (tables.first().map_or(0, Table::rows), tables.iter().map(Table::columns).sum());
        let mut values = Vec::with_capacity(rows * columns);
        for row in 0..rows {
            tables.iter().for_each(|table| values.extend_from_slice(table.row(row)));
        }
        Table { rows, columns, values }
    }

    /// The same table, which is then cheap to clone.
    pub fn shared(self) -> Table<Array<f64>> {
        Table { rows: self.rows, columns: self.columns, values: self.values.into() }
    }
}

impl<Values: AsRef<[f64]>> Index<[usize; 2]> for Table<Values> {
    type Output = f64;

    #[inline(always)]
    fn index(&self, [row, column]: [usize; 2]) -> &f64 {
        debug_assert!(column < self.columns);
        &self.values()[row * self.columns + column]
    }
}

impl<Values: AsRef<[f64]> + AsMut<[f64]>> IndexMut<[usize; 2]> for Table<Values> {
    #[inline(always)]
    fn index_mut(&mut self, [row, column]: [usize; 2]) -> &mut f64 {
        debug_assert!(column < self.columns);
        &mut self.values.as_mut()[row * self.columns + column]
    }
}

/// `out += factor × values`.
#[inline(always)]
pub(crate) fn add_multiple(out: &mut [f64], factor: f64, values: &[f64]) {
    out.iter_mut().zip(values).for_each(|(out, value)| *out += factor * value);
}

#[inline(always)]
pub(crate) fn inner_product(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The least and the largest value.
pub(crate) fn range(values: &[f64]) -> (f64, f64) {
    let widened = |(least, most): (f64, f64), &value: &f64| {
        (if value < least { value } else { least }, if value > most { value } else { most })
    };
    values.iter().fold((f64::INFINITY, f64::NEG_INFINITY), widened)
}

/// Covariates, stored one variable after another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Columns {
    rows: usize,
    count: usize,
    values: Array<f64>,
}

impl Columns {
    /// Fails unless there are `count` columns of `rows` values each.
    pub fn new(count: usize, rows: usize, values: Array<f64>) -> Result<Columns> {
        require(Some(values.len()) == rows.checked_mul(count), "the values do not fill the columns")?;
        Ok(Columns { rows, count, values })
    }

    /// `fill` takes a column's number, and pushes its values.
    pub(crate) fn build(count: usize, rows: usize, mut fill: impl FnMut(usize, &mut Vec<f64>)) -> Columns {
        let mut values = Vec::with_capacity(count * rows);
        (0..count).for_each(|column| fill(column, &mut values));
        assert_eq!(values.len(), count * rows);
        Columns { rows, count, values: values.into() }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn count(&self) -> usize {
        self.count
    }

    /// One column after another.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The values of one variable.
    #[inline(always)]
    pub fn column(&self, column: usize) -> &[f64] {
        &self.values[column * self.rows..][..self.rows]
    }

    /// The columns in turn.
    pub fn each(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        (0..self.count).map(|column| self.column(column))
    }

    /// Each column's least and largest value.
    pub fn ranges(&self) -> Vec<(f64, f64)> {
        self.each().map(range).collect()
    }

    /// Those rows.
    pub fn take(&self, rows: &[usize]) -> Columns {
        Columns::build(self.count, rows.len(), |column, out| {
            let values = self.column(column);
            out.extend(rows.iter().map(|&row| values[row]));
        })
    }

    /// Without the first `count` columns, and without a copy.
    pub fn skip(&self, count: usize) -> Columns {
        let values = self.values.part(count * self.rows..self.values.len());
        Columns { rows: self.rows, count: self.count - count, values }
    }

    /// `value` takes a column's number, and one of its values.
    pub fn map(&self, value: impl Fn(usize, f64) -> f64) -> Columns {
        Columns::build(self.count, self.rows, |column, out| {
            out.extend(self.column(column).iter().map(|&x| value(column, x)))
        })
    }
}
