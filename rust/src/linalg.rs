//! Cholesky factors of the small symmetric matrices that Newton steps need.

/// A column is dependent when less than this share of its diagonal is left by the earlier ones.
const DEPENDENT_BELOW: f64 = 1e-10;

/// L with L Lᵀ = A, over the columns of A that are independent of those before them.
pub struct Cholesky {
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
pub fn inverse(matrix: &[f64], size: usize, least: f64) -> Option<Vec<f64>> {
    let mut lowered = matrix.to_vec();
    lowered.iter_mut().step_by(size + 1).for_each(|diagonal| *diagonal -= least);
    if !Cholesky::new(&lowered, size).is_positive_definite() {
        return None;
    }
    let factor = Cholesky::new(matrix, size);
    Some((0..size).flat_map(|j| factor.inverse_column(j)).collect())
}

/// Copies the lower triangle onto the upper one.
pub fn mirror(matrix: &mut [f64], size: usize) {
    for i in 0..size {
        for j in 0..i {
            matrix[j * size + i] = matrix[i * size + j];
        }
    }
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
    fn skips_a_repeated_column() {
        let factor = Cholesky::new(&[1.0, 1.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 4.0], 3);
        assert_eq!(factor.independent, [true, false, true]);
        assert_eq!(factor.solve(&[3.0, 3.0, 8.0]), [3.0, 0.0, 2.0]);
    }
}
