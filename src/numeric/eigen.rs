//! The repair of a correlation matrix that was estimated pair by pair.

use super::{Matrix, dot};

const MAX_SWEEPS: usize = 30;
/// A smaller cell off the diagonal counts as zero.
const TOLERANCE: f64 = 1e-9;

/// The eigenvalues and their vectors, by cyclic Jacobi rotations.
fn eigenpairs(matrix: &Matrix) -> Vec<(f64, Vec<f64>)> {
    let size = matrix.size();
    let mut rows: Vec<Vec<f64>> = (0..size).map(|i| matrix.row(i).into()).collect();
    let unit = |i| (0..size).map(|j| f64::from(u8::from(i == j))).collect();
    let mut vectors: Vec<Vec<f64>> = (0..size).map(unit).collect();
    for _ in 0..MAX_SWEEPS {
        let mut has_rotated = false;
        for (p, q) in (0..size).flat_map(|q| (0..q).map(move |p| (p, q))) {
            if rows[p][q].abs() <= TOLERANCE {
                continue;
            }
            has_rotated = true;
            let theta = 0.5 * (rows[q][q] - rows[p][p]) / rows[p][q];
            let tangent = 1.0_f64.copysign(theta) / (theta.abs() + (theta * theta + 1.0).sqrt());
            let cosine = (tangent * tangent + 1.0).sqrt().recip();
            let sine = tangent * cosine;
            let rotated = |a: f64, b: f64| (cosine * a - sine * b, sine * a + cosine * b);
            for all in [&mut rows, &mut vectors] {
                let (before, after) = all.split_at_mut(q);
                for (a, b) in before[p].iter_mut().zip(&mut after[0]) {
                    (*a, *b) = rotated(*a, *b);
                }
            }
            rows.iter_mut().for_each(|row| (row[p], row[q]) = rotated(row[p], row[q]));
        }
        if !has_rotated {
            break;
        }
    }
    (0..size).map(|i| rows[i][i]).zip(vectors).collect()
}

/// Raises a correlation matrix's eigenvalues to about `floor`, and keeps its unit diagonal.
pub(crate) fn floor_eigenvalues(matrix: Matrix, floor: f64) -> Matrix {
    let size = matrix.size();
    let lowered = Matrix::from_fn(size, |i, j| matrix[(i, j)] - if i == j { floor } else { 0.0 });
    if lowered.cholesky().is_some() {
        return matrix;
    }
    let pairs = eigenpairs(&matrix);
    let root = |i: usize| {
        let row: Vec<f64> = pairs.iter().map(|own| own.0.max(floor).sqrt() * own.1[i]).collect();
        let length = dot(&row, &row).sqrt();
        row.into_iter().map(|cell| cell / length).collect()
    };
    let roots: Vec<Vec<f64>> = (0..size).map(root).collect();
    Matrix::symmetric(size, |i, j| if i == j { 1.0 } else { dot(&roots[i], &roots[j]) })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian_noise;

    fn of_pairs(size: usize, seed: u64) -> Matrix {
        let noise = gaussian_noise(seed, size * size);
        Matrix::symmetric(size, |i, j| if i == j { 1.0 } else { noise[i * size + j].tanh() })
    }

    #[test]
    fn the_eigenpairs_give_the_matrix_back() {
        let matrix = of_pairs(12, 1);
        let pairs = eigenpairs(&matrix);
        for (i, j) in (0..144).map(|cell| (cell / 12, cell % 12)) {
            let cell: f64 = pairs.iter().map(|(value, own)| value * own[i] * own[j]).sum();
            assert!((cell - matrix[(i, j)]).abs() < 1e-8);
        }
    }

    #[test]
    fn any_pairwise_correlations_become_positive_definite() {
        for size in 3..40 {
            assert!(floor_eigenvalues(of_pairs(size, size as u64), 1e-3).cholesky().is_some());
        }
        assert!(of_pairs(20, 20).cholesky().is_none());
    }

    #[test]
    fn a_sound_matrix_is_left_alone() {
        let sound = Matrix::symmetric(4, |i, j| if i == j { 1.0 } else { 0.9 });
        assert_eq!(floor_eigenvalues(sound, 1e-3).row(0), [1.0, 0.9, 0.9, 0.9]);
    }
}
