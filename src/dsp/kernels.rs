//! Vector kernels, compiled for several instruction sets and chosen at run time.

use pulp::Simd;

use super::vector::{MAX_LANES, dispatch, slide, widened};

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
pub(crate) fn dot(a: &[f32], b: &[f32]) -> f32 {
    widened(
        #[inline(always)]
        || dot_inline(a, b),
    )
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
pub(crate) fn add_scaled(sum: &mut [f32], signal: &[f32], gain: f32) {
    widened(
        #[inline(always)]
        || {
            for (sum, sample) in sum.iter_mut().zip(signal) {
                *sum += gain * sample;
            }
        },
    )
}

/// `products[k]` is the inner product of `template` and `signal[k..]`, over the shorter one's length.
pub(crate) fn correlate(template: &[f32], signal: &[f32], products: &mut [f32]) {
    dispatch!(correlate_with(template, signal, products));
}

#[inline(always)]
fn correlate_with<S: Simd>(simd: S, template: &[f32], signal: &[f32], products: &mut [f32]) {
    let lanes = S::F32_LANES;
    for (index, products) in products.chunks_mut(lanes).enumerate() {
        let signal = &signal[index * lanes..];
        let template = &template[..template.len().min(signal.len())];
        let (inside, overhang) = template.split_at(template.len().min(signal.len().saturating_sub(lanes - 1)));
        let mut sums = slide(simd, inside, signal);
        if !overhang.is_empty() {
            let (mut padded, last) = ([0.0; 2 * MAX_LANES], &signal[inside.len()..]);
            padded[..last.len()].copy_from_slice(last);
            sums = simd.add_f32s(sums, slide(simd, overhang, &padded));
        }
        simd.partial_store_f32s(products, sums);
    }
}

/// `product = matrix * vector`, for a row-major matrix.
pub(crate) fn multiply(matrix: &[f32], vector: &[f32], product: &mut [f32]) {
    widened(
        #[inline(always)]
        || {
            for (row, value) in matrix.chunks_exact(vector.len()).zip(product) {
                *value = dot_inline(row, vector);
            }
        },
    )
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
        }
    }

    #[test]
    fn correlation_runs_off_the_end_of_the_signal() {
        crate::dsp::vector::with_each_set!(check_correlation);
    }

    fn check_correlation<S: Simd>(simd: S) {
        for length in 1..70 {
            let (signal, mut products) = (noise(length, 1), vec![0.0; length]);
            correlate_with(simd, &signal[..length.div_ceil(2)], &signal, &mut products);
            (0..length).for_each(|lag| assert_is_dot(products[lag], &signal[..length.div_ceil(2)], &signal[lag..]));
        }
    }
}
