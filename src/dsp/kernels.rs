//! Vector kernels, compiled for several instruction sets and chosen at run time.
//!
//! Sums run in a fixed order and without fused multiply-adds, so every processor gives the same bits.

use multiversion::multiversion;

const LANES: usize = 32;

/// [`dot`] without the dispatch, for use inside another kernel.
#[inline(always)]
pub(crate) fn dot_inline(a: &[f32], b: &[f32]) -> f32 {
    let length = a.len().min(b.len());
    let ((a_wide, a_rest), (b_wide, b_rest)) = (a[..length].as_chunks::<LANES>(), b[..length].as_chunks::<LANES>());
    let mut wide = [0.0; LANES];
    for (a, b) in a_wide.iter().zip(b_wide) {
        for lane in 0..LANES {
            wide[lane] += a[lane] * b[lane];
        }
    }
    let mut sums: [f32; 8] = std::array::from_fn(|k| (wide[k] + wide[k + 8]) + (wide[k + 16] + wide[k + 24]));
    let ((a_narrow, a_rest), (b_narrow, b_rest)) = (a_rest.as_chunks::<8>(), b_rest.as_chunks::<8>());
    for (a, b) in a_narrow.iter().zip(b_narrow) {
        for lane in 0..8 {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let rest: f32 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    sums.iter().sum::<f32>() + rest
}

/// The inner product over the shorter slice's length.
#[multiversion(targets("x86_64+avx+avx2"))]
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    dot_inline(a, b)
}

/// The sum of squares.
pub(crate) fn energy(signal: &[f32]) -> f32 {
    dot(signal, signal)
}

/// The mean square, or zero for no samples.
pub(crate) fn power(signal: &[f32]) -> f32 {
    energy(signal) / signal.len().max(1) as f32
}

/// `sum += gain * signal`
#[multiversion(targets("x86_64+avx+avx2"))]
pub(crate) fn add_scaled(sum: &mut [f32], signal: &[f32], gain: f32) {
    for (sum, sample) in sum.iter_mut().zip(signal) {
        *sum += gain * sample;
    }
}

/// `products[k]` is the inner product of `template` and `signal[k..]`.
#[multiversion(targets("x86_64+avx+avx2"))]
pub(crate) fn correlate(template: &[f32], signal: &[f32], products: &mut [f32]) {
    for (offset, product) in products.iter_mut().enumerate() {
        *product = dot_inline(template, &signal[offset..]);
    }
}

/// `product = matrix * vector`, for a row-major matrix.
#[multiversion(targets("x86_64+avx+avx2"))]
pub(crate) fn multiply(matrix: &[f32], vector: &[f32], product: &mut [f32]) {
    for (row, value) in matrix.chunks_exact(vector.len()).zip(product) {
        *value = dot_inline(row, vector);
    }
}

/// `sum += vector * matrix`, for a row-major matrix. Rows whose factor is zero are never read.
#[multiversion(targets("x86_64+avx+avx2"))]
pub(crate) fn add_rows(sum: &mut [f32], vector: &[f32], matrix: &[f32]) {
    for (row, &factor) in matrix.chunks_exact(sum.len()).zip(vector).filter(|(_, factor)| **factor != 0.0) {
        for (sum, value) in sum.iter_mut().zip(row) {
            *sum += factor * value;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(length: usize, seed: u64) -> Vec<f32> {
        let mut random = fastrand::Rng::with_seed(seed);
        (0..length).map(|_| random.f32() - 0.5).collect()
    }

    fn assert_is_dot(value: f32, a: &[f32], b: &[f32]) {
        let plain: f64 = a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum();
        assert!((f64::from(value) - plain).abs() < 1e-4, "{value} is not {plain} at length {}", a.len());
    }

    #[test]
    fn kernels_match_their_plain_forms_at_every_length() {
        for length in 1..100 {
            let (vector, matrix) = (noise(length, 1), noise(3 * length + 2, 2));
            assert_is_dot(dot(&vector, &matrix), &vector, &matrix);
            let mut results = [0.0; 3];
            correlate(&vector, &matrix, &mut results);
            (0..3).for_each(|offset| assert_is_dot(results[offset], &vector, &matrix[offset..]));
            multiply(&matrix, &vector, &mut results);
            (0..3).for_each(|row| assert_is_dot(results[row], &vector, &matrix[row * length..]));
            let mut sum = vector.clone();
            add_scaled(&mut sum, &matrix, 0.3);
            assert!((0..length).all(|k| sum[k] == vector[k] + 0.3 * matrix[k]));
            let mut sum = vector.clone();
            add_rows(&mut sum, &[0.3, 0.0, 2.0], &matrix);
            assert!((0..length).all(|k| sum[k] == vector[k] + 0.3 * matrix[k] + 2.0 * matrix[2 * length + k]));
        }
    }
}
