//! The symmetric form of a chain (Borgström et al., section 3.2), in which every power costs the same.

use super::MAX_STATES;
use super::chain::{Chain, mix_rows};

const BALANCING_ROUNDS: usize = 200;
const MAX_SWEEPS: usize = 30;

/// The eigenvalues of a symmetric transition matrix, and its eigenvectors as rows.
#[derive(Debug, Clone)]
pub(super) struct Symmetric {
    values: Vec<f32>,
    vectors: Vec<f32>,
}

impl Symmetric {
    pub(super) fn nearest_to(chain: &Chain) -> Self {
        let mut matrix = symmetrise(chain);
        let vectors = diagonalise(&mut matrix, chain.states());
        let narrow = |value: &f64| *value as f32;
        Self {
            values: matrix.iter().step_by(chain.states() + 1).map(narrow).collect(),
            vectors: vectors.iter().map(narrow).collect(),
        }
    }

    /// Equation 19: a row of the matrix's power, which is also its column.
    pub(super) fn power_row(&self, state: usize, steps: usize, row: &mut [f32]) {
        let mut weights = [0.0; MAX_STATES];
        for ((weight, value), vector) in weights.iter_mut().zip(&self.values).zip(self.vectors.chunks_exact(row.len()))
        {
            // Subnormal numbers are slow, and these add nothing.
            let power = value.powi(steps as i32);
            *weight = if power.abs() < 1e-9 { 0.0 } else { power * vector[state] };
        }
        row.fill(0.0);
        mix_rows(&self.vectors, &weights, row);
        row.iter_mut().for_each(|probability| *probability = probability.max(1e-9));
    }
}

/// Equations 21 to 23: the least change, weighted by `1 / (a_ij + a_ji)`, that is symmetric and keeps the sums at one.
///
/// With a Lagrange multiplier a row, the answer is `(a_ij + a_ji) * (m_i + m_j)`. That leaves one equation a state
/// in place of the paper's one for each pair, and Gauss-Seidel iteration solves them.
fn symmetrise(chain: &Chain) -> Vec<f64> {
    let states = chain.states();
    let pair = |i: usize, j: usize| f64::from(chain.row(i)[j] + chain.row(j)[i]);
    let mut multipliers = vec![0.25; states];
    for i in (0..states).cycle().take(BALANCING_ROUNDS * states) {
        let sum: f64 = (0..states).map(|j| pair(i, j) * (multipliers[i] + multipliers[j])).sum();
        multipliers[i] += (1.0 - sum) / ((0..states).map(|j| pair(i, j)).sum::<f64>() + pair(i, i));
    }
    let pairs = (0..states).flat_map(|i| (0..states).map(move |j| (i, j)));
    pairs.map(|(i, j)| pair(i, j) * (multipliers[i] + multipliers[j])).collect()
}

/// Jacobi's method: rotates a symmetric matrix until it is diagonal, and returns the eigenvectors as rows.
fn diagonalise(matrix: &mut [f64], size: usize) -> Vec<f64> {
    let mut vectors: Vec<f64> = (0..size * size).map(|index| f64::from(index % (size + 1) == 0)).collect();
    for _ in 0..MAX_SWEEPS {
        let mut is_diagonal = true;
        for (p, q) in (0..size).flat_map(|p| (0..p).map(move |q| (p, q))) {
            let off_diagonal = matrix[p * size + q];
            if off_diagonal.abs() < 1e-9 {
                continue;
            }
            is_diagonal = false;
            let (sine, cosine) =
                (0.5 * (2.0 * off_diagonal / (matrix[p * size + p] - matrix[q * size + q])).atan()).sin_cos();
            let rotate = |values: &mut [f64], a: usize, b: usize| {
                (values[a], values[b]) = (cosine * values[a] + sine * values[b], cosine * values[b] - sine * values[a]);
            };
            for k in 0..size {
                rotate(matrix, p * size + k, q * size + k);
                rotate(&mut vectors, p * size + k, q * size + k);
            }
            (0..size).for_each(|k| rotate(matrix, k * size + p, k * size + q));
        }
        if is_diagonal {
            break;
        }
    }
    vectors
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_symmetric_chain_is_a_chain_and_its_powers_are_exact() {
        let (states, mut random) = (9, fastrand::Rng::with_seed(4));
        let chain = Chain::from_weights(states, (0..states * states).map(|_| 0.2 + random.f32()).collect());
        let matrix = symmetrise(&chain);
        assert!(matrix.chunks(states).all(|row| (row.iter().sum::<f64>() - 1.0).abs() < 1e-6));

        let direct = Chain::from_weights(states, matrix.iter().map(|&value| value as f32).collect());
        let (symmetric, mut row) = (Symmetric::nearest_to(&chain), [0.0; 9]);
        for (steps, power) in [(1, direct.clone()), (3, direct.then(&direct).then(&direct))] {
            symmetric.power_row(2, steps, &mut row);
            assert!((0..states).all(|k| (row[k] - power.row(2)[k]).abs() < 1e-5));
            assert!((0..states).all(|k| (row[k] - power.row(k)[2]).abs() < 1e-5));
        }
    }
}
