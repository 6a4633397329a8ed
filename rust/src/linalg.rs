//! Small symmetric matrices: Cholesky factors for Newton's steps, and functions of their eigenvalues.

use crate::control::Control;
use crate::error::Result;
use crate::table::{Table, View, add_multiple};

/// A column is dependent when less than this share of its diagonal is left by the earlier ones.
const DEPENDENT_BELOW: f64 = 1e-10;

/// L with L Lᵀ = A, over the columns of A that are independent of those before them.
pub(crate) struct Cholesky {
    size: usize,
    lower: Vec<f64>,
    pub independent: Vec<bool>,
}

impl Cholesky {
    /// Reads the lower triangle of the row-major `matrix`.
    pub fn new(matrix: &[f64], size: usize) -> Cholesky {
        let mut factor = Cholesky { size, lower: vec![0.0; size * size], independent: vec![false; size] };
        let mut row = Vec::with_capacity(size);
        for i in 0..size {
            row.clear();
            row.extend_from_slice(&matrix[i * size..][..i]);
            let diagonal = matrix[i * size + i];
            let left = diagonal - factor.forward(&mut row);
            if left > DEPENDENT_BELOW * diagonal.abs() && left.is_finite() {
                factor.independent[i] = true;
                factor.lower[i * size..][..i].copy_from_slice(&row);
                factor.lower[i * size + i] = left.sqrt();
            }
        }
        factor
    }

    pub fn is_positive_definite(&self) -> bool {
        self.independent.iter().all(|&kept| kept)
    }

    /// Replaces b by L⁻¹ b and returns its squared length, bᵀ A⁻¹ b.
    pub fn forward(&self, b: &mut [f64]) -> f64 {
        let mut squared = 0.0;
        for i in 0..b.len() {
            let row = &self.lower[i * self.size..][..=i];
            let known: f64 = row[..i].iter().zip(&*b).map(|(l, x)| l * x).sum();
            b[i] = if self.independent[i] { (b[i] - known) / row[i] } else { 0.0 };
            squared += b[i] * b[i];
        }
        squared
    }

    /// A⁻¹ b, with zeros for dependent columns.
    pub fn solve(&self, b: &[f64]) -> Vec<f64> {
        let mut x = b.to_vec();
        self.forward(&mut x);
        for i in (0..self.size).rev().filter(|&i| self.independent[i]) {
            let row = &self.lower[i * self.size..][..=i];
            x[i] /= row[i];
            for j in 0..i {
                x[j] -= row[j] * x[i];
            }
        }
        x
    }

    /// Column `j` of A⁻¹.
    pub fn inverse_column(&self, j: usize) -> Vec<f64> {
        let mut unit = vec![0.0; self.size];
        unit[j] = 1.0;
        self.solve(&unit)
    }
}

/// The inverse of a symmetric matrix, if all its eigenvalues are above `least`.
pub(crate) fn inverse(matrix: &[f64], size: usize, least: f64) -> Option<Vec<f64>> {
    let mut lowered = matrix.to_vec();
    lowered.iter_mut().step_by(size + 1).for_each(|diagonal| *diagonal -= least);
    if !Cholesky::new(&lowered, size).is_positive_definite() {
        return None;
    }
    let factor = Cholesky::new(matrix, size);
    Some((0..size).flat_map(|j| factor.inverse_column(j)).collect())
}

/// Copies the lower triangle onto the upper one.
pub(crate) fn mirror(matrix: &mut [f64], size: usize) {
    for i in 0..size {
        for j in 0..i {
            matrix[j * size + i] = matrix[i * size + j];
        }
    }
}

/// Σ v vᵀ over the rows v of a table. For rows ν⁻¹ψ this is the sandwich ν⁻¹ (Σ ψψᵀ) ν⁻¹.
pub fn outer_sum(control: &Control, table: View) -> Result<Table> {
    let width = table.columns();
    let mut sum = Table::zeros(width, width);
    for (number, row) in table.each_row().enumerate() {
        if number % 4096 == 0 {
            control.check()?;
        }
        for (a, &first) in row.iter().enumerate() {
            add_multiple(&mut sum.row_mut(a)[..=a], first, row);
        }
    }
    mirror(sum.values_mut(), width);
    Ok(sum)
}

/// A symmetric matrix as V diag(values) Vᵀ.
pub(crate) struct Eigen {
    pub values: Vec<f64>,
    /// Vᵀ, with a row a vector.
    vectors: Table,
}

impl Eigen {
    /// By Jacobi's rotations, which keep the digits of small eigenvalues and skip what is diagonal already.
    pub fn new(matrix: &Table) -> Eigen {
        let size = matrix.rows();
        let mut a = Table::from_fn(size, size, |row, column| matrix[[row.max(column), row.min(column)]]);
        let mut vectors = Table::identity(size);
        let negligible = 1e-18 * a.values().iter().fold(0.0, |most, value| value.abs().max(most));
        for _ in 0..60 {
            let mut has_turned = false;
            for (p, q) in (0..size).flat_map(|q| (0..q).map(move |p| (p, q))) {
                if a[[p, q]].abs() > negligible {
                    rotate(&mut a, &mut vectors, p, q);
                    has_turned = true;
                }
            }
            if !has_turned {
                break;
            }
        }
        Eigen { values: a.diagonal(), vectors }
    }

    /// The matrix with the same vectors, and a function of each value.
    pub fn map(&self, function: impl Fn(f64) -> f64) -> Table {
        let mut scaled = self.vectors.clone();
        scaled.scale_rows(|row| function(self.values[row]));
        self.vectors.transposed().times(&scaled)
    }
}

/// Turns the plane of p and q so that a_pq becomes 0.
fn rotate(a: &mut Table, vectors: &mut Table, p: usize, q: usize) {
    let cotangent_of_twice = (a[[q, q]] - a[[p, p]]) / (2.0 * a[[p, q]]);
    let tangent = 1f64.copysign(cotangent_of_twice) / (cotangent_of_twice.abs() + cotangent_of_twice.hypot(1.0));
    let cosine = 1.0 / tangent.hypot(1.0);
    let turned = |x: f64, y: f64| (cosine * (x - tangent * y), cosine * (y + tangent * x));
    for k in 0..a.rows() {
        (a[[k, p]], a[[k, q]]) = turned(a[[k, p]], a[[k, q]]);
    }
    for k in 0..a.rows() {
        (a[[p, k]], a[[q, k]]) = turned(a[[p, k]], a[[q, k]]);
        (vectors[[p, k]], vectors[[q, k]]) = turned(vectors[[p, k]], vectors[[q, k]]);
    }
    (a[[p, q]], a[[q, p]]) = (0.0, 0.0);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solves_a_positive_definite_system() {
        let x = Cholesky::new(&[4.0, 2.0, 2.0, 3.0], 2).solve(&[8.0, 8.0]);
        assert!((x[0] - 1.0).abs() < 1e-14 && (x[1] - 2.0).abs() < 1e-14);
    }

    #[test]
    fn inverts_only_what_is_far_enough_from_singular() {
        // The eigenvalues are 1 and 3.
        let matrix = [2.0, 1.0, 1.0, 2.0];
        let found = inverse(&matrix, 2, 0.99).unwrap();
        assert!(found.iter().zip([2.0, -1.0, -1.0, 2.0]).all(|(found, third)| (found - third / 3.0).abs() < 1e-15));
        assert!(inverse(&matrix, 2, 1.01).is_none() && inverse(&[f64::NAN], 1, 0.0).is_none());
    }

    #[test]
    fn outer_sum_is_symmetric() {
        let table = Table::new(2, 2, &[1.0, 2.0, 3.0, 4.0][..]).unwrap();
        assert_eq!(outer_sum(&Control::with_threads(1), table).unwrap().values(), [10.0, 14.0, 14.0, 20.0]);
    }

    #[test]
    fn a_root_by_eigenvalues_squares_to_the_matrix() {
        let factor = Table::from_fn(7, 4, |row, column| ((1 + row * row + 3 * column * row) as f64).sin());
        let singular = factor.times(&factor.transposed());
        let eigen = Eigen::new(&singular);
        assert_eq!(eigen.values.iter().filter(|value| value.abs() < 1e-13).count(), 3);
        let root = eigen.map(|value| value.max(0.0).sqrt());
        assert!(root.times(&root).values().iter().zip(singular.values()).all(|(a, b)| (a - b).abs() < 1e-13));
    }

    #[test]
    fn skips_a_repeated_column() {
        let factor = Cholesky::new(&[1.0, 1.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 4.0], 3);
        assert_eq!(factor.independent, [true, false, true]);
        assert_eq!(factor.solve(&[3.0, 3.0, 8.0]), [3.0, 0.0, 2.0]);
    }
}
