//! Small symmetric systems, solved in a fixed order of operations.

use std::ops::{Index, IndexMut};

/// A square matrix, indexed by `(row, column)`.
#[derive(Debug, Clone)]
pub(crate) struct Matrix {
    size: usize,
    cells: Vec<f64>,
}

/// The lower-triangular root of a positive definite matrix.
pub(crate) struct Cholesky(Matrix);

impl Matrix {
    pub(crate) fn from_fn(size: usize, mut cell: impl FnMut(usize, usize) -> f64) -> Self {
        let cells = (0..size * size).map(|i| cell(i / size, i % size)).collect();
        Self { size, cells }
    }

    /// From the lower triangle, for which alone `cell` is called.
    pub(crate) fn symmetric(size: usize, mut cell: impl FnMut(usize, usize) -> f64) -> Self {
        let mut matrix = Self { size, cells: vec![0.0; size * size] };
        for (i, j) in (0..size).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            matrix[(i, j)] = cell(i, j);
            matrix[(j, i)] = matrix[(i, j)];
        }
        matrix
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn row(&self, row: usize) -> &[f64] {
        &self.cells[row * self.size..][..self.size]
    }

    /// Factors the lower triangle; `None` unless the matrix is positive definite.
    pub(crate) fn cholesky(mut self) -> Option<Cholesky> {
        for i in 0..self.size {
            for j in 0..=i {
                let known: f64 = (0..j).map(|k| self[(i, k)] * self[(j, k)]).sum();
                let rest = self[(i, j)] - known;
                self[(i, j)] = if i > j {
                    rest / self[(j, j)]
                } else if rest > 0.0 && rest.is_finite() {
                    rest.sqrt()
                } else {
                    return None;
                };
            }
        }
        Some(Cholesky(self))
    }
}

impl Cholesky {
    /// Turns values with the factored covariance into uncorrelated ones of unit variance.
    pub(crate) fn whiten(&self, right: &[f64]) -> Vec<f64> {
        let root = &self.0;
        let mut x = right.to_vec();
        for i in 0..root.size {
            let known: f64 = (0..i).map(|k| root[(i, k)] * x[k]).sum();
            x[i] = (x[i] - known) / root[(i, i)];
        }
        x
    }

    pub(crate) fn solve(&self, right: &[f64]) -> Vec<f64> {
        let root = &self.0;
        let mut x = self.whiten(right);
        for i in (0..root.size).rev() {
            let known: f64 = (i + 1..root.size).map(|k| root[(k, i)] * x[k]).sum();
            x[i] = (x[i] - known) / root[(i, i)];
        }
        x
    }

    /// One diagonal element of the inverse of the factored matrix.
    pub(crate) fn inverse_diagonal(&self, index: usize) -> f64 {
        let mut unit = vec![0.0; self.0.size];
        unit[index] = 1.0;
        self.solve(&unit)[index]
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.cells[row * self.size + column]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.cells[row * self.size + column]
    }
}
