//! Line spectral frequencies, in radians, of predictors of even order.

use std::f32::consts::PI;

const MAX_ORDER: usize = 16;
const SEARCH_STEPS: usize = 128;
const HALVINGS: usize = 10;
/// About 25 Hz at 8 kHz.
const LEAST_GAP: f32 = 0.02;

/// The LSFs of a stable predictor, in rising order. Any that the search misses are spread evenly over the rest.
pub(crate) fn from_predictor(predictor: &[f32], lsf: &mut [f32]) {
    // The first halves of A(z) plus and minus its reverse, without their roots at -1 and 1.
    let (order, half) = (predictor.len(), predictor.len() / 2);
    let (mut sum, mut difference) = ([1.0; MAX_ORDER / 2 + 1], [1.0; MAX_ORDER / 2 + 1]);
    for k in 0..half {
        let (front, back) = (-predictor[k], -predictor[order - 1 - k]);
        sum[k + 1] = front + back - sum[k];
        difference[k + 1] = front - back + difference[k];
    }
    let mut low = 0.0;
    for (index, frequency) in lsf.iter_mut().enumerate() {
        let polynomial = if index % 2 == 0 { &sum[..=half] } else { &difference[..=half] };
        low = next_root(polynomial, low).unwrap_or(low + (PI - low) / (order - index + 1) as f32);
        *frequency = low;
    }
}

fn next_root(polynomial: &[f32], mut low: f32) -> Option<f32> {
    let is_positive = |angle: f32| on_unit_circle(polynomial, angle.cos()) > 0.0;
    let (sign, mut step) = (is_positive(low), PI / SEARCH_STEPS as f32);
    while is_positive((low + step).min(PI)) == sign {
        low += step;
        if low >= PI {
            return None;
        }
    }
    for _ in 0..HALVINGS {
        step /= 2.0;
        if is_positive((low + step).min(PI)) == sign {
            low += step;
        }
    }
    Some(low + step / 2.0)
}

/// A symmetric polynomial without its linear phase: a Chebyshev series, summed by Clenshaw's recurrence.
fn on_unit_circle(first_half: &[f32], cosine: f32) -> f32 {
    let Some((middle, outer)) = first_half.split_last() else { return 0.0 };
    let (last, before) =
        outer.iter().fold((0.0, 0.0), |(last, before), term| (term + 2.0 * cosine * last - before, last));
    middle / 2.0 + cosine * last - before
}

/// Orders and spaces any values into the LSFs of a stable filter.
pub(crate) fn stabilise(lsf: &mut [f32]) {
    lsf.sort_unstable_by(f32::total_cmp);
    let (order, mut floor) = (lsf.len(), LEAST_GAP);
    for (index, frequency) in lsf.iter_mut().enumerate() {
        *frequency = frequency.max(floor).min(PI - (order - index) as f32 * LEAST_GAP);
        floor = *frequency + LEAST_GAP;
    }
}

/// The power response `1 / |A|^2` at the angles that have these cosines.
pub(crate) fn power_response(lsf: &[f32], cosines: &[f32], power: &mut [f32]) {
    // Unused places get a factor of one, which keeps the inner loop's length fixed.
    let factors: [(f32, f32); MAX_ORDER] =
        std::array::from_fn(|k| lsf.get(k).map_or((0.0, -1.0), |frequency| (2.0, 2.0 * frequency.cos())));
    for (slot, cosine) in power.iter_mut().zip(cosines) {
        let mut products = [1.0; 2];
        for (k, (slope, root)) in factors.iter().enumerate() {
            products[k % 2] *= slope * cosine - root;
        }
        let squared = (1.0 + cosine) * products[0] * products[0] + (1.0 - cosine) * products[1] * products[1];
        *slot = 2.0 / squared.max(1e-12);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::fft::Complex;
    use crate::dsp::lpc::raise_order;

    #[test]
    fn a_flat_spectrum_has_evenly_spaced_lsfs() {
        let mut lsf = [0.0; 10];
        from_predictor(&[0.0; 10], &mut lsf);
        assert!(lsf.iter().zip(1..).all(|(frequency, k)| (frequency - k as f32 * PI / 11.0).abs() < 1e-3), "{lsf:?}");
    }

    #[test]
    fn lsfs_give_back_their_predictors_response() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..50 {
            let (mut predictor, mut lsf) = ([0.0; 10], [0.0; 10]);
            (0..10).for_each(|order| raise_order(&mut predictor[..=order], 1.2 * (random.f32() - 0.5)));
            from_predictor(&predictor, &mut lsf);
            for angle in [0.0, 0.3, 1.0, 2.2, PI] {
                let taps = predictor.iter().zip(1..).map(|(&a, k)| Complex::from_polar(a, -angle * k as f32));
                let mut power = [0.0];
                power_response(&lsf, &[f32::cos(angle)], &mut power);
                assert!((power[0] * (1.0 - taps.sum::<Complex>()).norm_sqr() - 1.0).abs() < 0.02, "{predictor:?}");
            }
        }
    }

    #[test]
    fn any_values_become_ordered_and_spaced() {
        let mut lsf = [9.0, -1.0, 1.0, 1.0, f32::NAN, 4.0];
        stabilise(&mut lsf);
        assert!(lsf[0] > 0.0 && lsf[5] < PI && lsf.windows(2).all(|pair| pair[1] - pair[0] > 0.019), "{lsf:?}");
    }
}
