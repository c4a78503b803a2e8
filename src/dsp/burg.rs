//! Burg's method: a stable predictor of high order from a short signal, and the signal's continuation by it.

use pulp::Simd;

use super::kernels::dot_inline;
use super::vector::{Aligned, MAX_LANES, dispatch, load, slide, store};

pub(crate) const MAX_ORDER: usize = 320;
pub(crate) const MAX_SAMPLES: usize = 1024;
/// A continuation grows by multiples of this many samples.
pub(crate) const STEP: usize = MAX_LANES;
/// Keeps the predictor of a pure tone well enough conditioned for `f32`.
const ERROR_FLOOR: f32 = 1e-6;
/// The errors' energy follows from the last order's, but loses digits as it falls. It is summed anew under this share.
const TRUSTED_SHARE: f32 = 0.1;
/// More than is needed: x86 stalls a load that follows a store a multiple of 4 KiB away, so the errors lie 6 KiB apart.
const ERROR_SLOTS: usize = 1536;
/// Narrowband audio fits in this many, which are quicker to clear.
const FEW_ERROR_SLOTS: usize = 448;

/// Fits `predictor` to `signal`, of up to `MAX_SAMPLES`. Orders that the signal is too short for stay zero.
/// Returns the share of the signal's power that it leaves unpredicted.
pub(crate) fn fit(signal: &[f32], predictor: &mut [f32]) -> f32 {
    match signal.len() + 2 * MAX_LANES < FEW_ERROR_SLOTS {
        true => dispatch!(fit_with(signal, predictor, &mut [Aligned([0.0; FEW_ERROR_SLOTS]); 2])),
        false => dispatch!(fit_with(signal, predictor, &mut [Aligned([0.0; ERROR_SLOTS]); 2])),
    }
}

#[inline(always)]
fn fit_with<S: Simd, const SLOTS: usize>(
    simd: S,
    signal: &[f32],
    predictor: &mut [f32],
    errors: &mut [Aligned<[f32; SLOTS]>; 2],
) -> f32 {
    let lanes = S::F32_LANES;
    // The forward error moves down a place with each order, which keeps it beside the backward error that it meets.
    let [Aligned(forward), Aligned(backward)] = errors;
    // The error filter, and the same backwards, which grows downwards.
    let [Aligned(filter), Aligned(mirrored)] = &mut [Aligned([0.0; MAX_ORDER + MAX_LANES]); 2];
    forward[..signal.len()].copy_from_slice(signal);
    backward[..signal.len()].copy_from_slice(signal);
    (filter[0], mirrored[MAX_ORDER]) = (1.0, 1.0);
    let (mut reflection, mut product, mut unpredicted) = (0.0f32, 0.0, 1.0);
    let (mut error, mut trusted_error, mut floor) = (0.0, f32::MAX, 0.0);
    for order in 1..=predictor.len().min(signal.len().saturating_sub(1)) {
        let (length, weight) = (signal.len() - order, simd.splat_f32s(-reflection));
        // The first forward error and the last backward one have no partners any more.
        let unpaired = [forward[0] - reflection * backward[0], backward[length] - reflection * forward[length]];
        error += reflection * (reflection * error - 4.0 * product) - unpaired[0].powi(2) - unpaired[1].powi(2);
        let (mut products, mut start) = ([simd.splat_f32s(0.0); 2], 0);
        while start <= length.min(SLOTS - 2 * MAX_LANES - 1) {
            let (forward, backward) = (&mut forward[start..][..2 * lanes + 1], &mut backward[start..][..2 * lanes + 1]);
            for (half, products) in products.iter_mut().enumerate() {
                let at = half * lanes;
                let ahead = simd.mul_add_e_f32s(weight, load::<S>(backward, at + 1), load::<S>(forward, at + 1));
                let behind = simd.mul_add_e_f32s(weight, load::<S>(forward, at), load::<S>(backward, at));
                store::<S>(forward, at, ahead);
                store::<S>(backward, at, behind);
                *products = simd.mul_add_e_f32s(ahead, behind, *products);
            }
            start += 2 * lanes;
        }
        backward[length] = 0.0;
        if error < trusted_error {
            error = dot_inline(&forward[..length], forward) + dot_inline(&backward[..length], backward);
            trusted_error = TRUSTED_SHARE * error;
            floor = if order == 1 { 0.5 * ERROR_FLOOR * error + 1e-20 } else { floor };
        }
        product = simd.reduce_sum_f32s(simd.add_f32s(products[0], products[1]));
        reflection = (product * (2.0 / (error + floor))).clamp(-1.0, 1.0);
        unpredicted *= 1.0 - reflection * reflection;

        let (weight, mirrored) = (simd.splat_f32s(-reflection), &mut mirrored[MAX_ORDER - order..]);
        for index in 0..order / lanes + 1 {
            let (taps, mirrored_taps) = (load::<S>(filter, index * lanes), load::<S>(mirrored, index * lanes));
            store::<S>(filter, index * lanes, simd.mul_add_e_f32s(weight, mirrored_taps, taps));
            store::<S>(mirrored, index * lanes, simd.mul_add_e_f32s(weight, taps, mirrored_taps));
        }
    }
    predictor.iter_mut().zip(&filter[1..]).for_each(|(slot, tap)| *slot = -tap);
    unpredicted
}

/// Continues `signal` from `from` to its end, which is a whole number of steps away, within `±limit`.
pub(crate) fn extrapolate(predictor: &[f32], signal: &mut [f32], from: usize, limit: f32) {
    if from < signal.len() {
        dispatch!(extrapolate_with(predictor, signal, from, limit));
    }
}

/// A vector of new samples is what the past predicts of each, spread over the later ones by the impulse response.
#[inline(always)]
fn extrapolate_with<S: Simd>(simd: S, predictor: &[f32], signal: &mut [f32], from: usize, limit: f32) {
    let (lanes, order) = (S::F32_LANES, predictor.len());
    // The taps run oldest first, so `slide` gives the predictions last first. Zeros come before both.
    let (mut taps, mut response) = ([0.0; MAX_ORDER + MAX_LANES], [0.0; 2 * MAX_LANES]);
    taps[lanes - 1..].iter_mut().zip(predictor.iter().rev()).for_each(|(slot, tap)| *slot = *tap);
    response[lanes - 1] = 1.0;
    for n in lanes..2 * lanes - 1 {
        response[n] = super::lpc::predict(predictor, &response[lanes - 1..n]);
    }
    let mut reversed = [0.0; MAX_LANES];
    for start in (from..signal.len()).step_by(lanes) {
        store::<S>(&mut reversed, 0, slide(simd, &signal[start - order..start], &taps));
        // The offset keeps a dying signal out of the slow subnormal range.
        let step = simd.add_f32s(slide(simd, &reversed[..lanes], &response), simd.splat_f32s(1e-15));
        store::<S>(signal, start, simd.min_f32s(simd.max_f32s(step, simd.splat_f32s(-limit)), simd.splat_f32s(limit)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::testing::{snr_db, voice};
    use crate::dsp::lpc::{predict, raise_order};

    fn plain_fit(signal: &[f32], predictor: &mut [f32]) {
        let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
        let (mut forward, mut backward) = (signal.to_vec(), signal.to_vec());
        for order in 1..=predictor.len() {
            let (ahead, behind) = (&mut forward[order..], &mut backward[..signal.len() - order]);
            let error = dot(ahead, ahead) + dot(behind, behind) + ERROR_FLOOR * dot(signal, signal);
            let reflection = 2.0 * dot(ahead, behind) / error;
            for (ahead, behind) in ahead.iter_mut().zip(behind) {
                (*ahead, *behind) = (*ahead - reflection * *behind, *behind - reflection * *ahead);
            }
            raise_order(&mut predictor[..order], reflection);
        }
    }

    #[test]
    fn fit_and_continuation_match_their_plain_forms() {
        crate::dsp::vector::with_each_set!(check);
    }

    fn check<S: Simd>(simd: S) {
        for (length, order) in [(3, 1), (31, 12), (65, 33), (480, 128), (1024, MAX_ORDER)] {
            let mut signal = voice(8000, 0.5)[500..][..length].to_vec();
            let (mut predictor, mut plain_predictor) = (vec![0.0; order], vec![0.0; order]);
            fit_with(simd, &signal, &mut predictor, &mut [Aligned([0.0; ERROR_SLOTS]); 2]);
            plain_fit(&signal, &mut plain_predictor);
            assert!(snr_db(&plain_predictor, &predictor) > 50.0, "{length} samples");

            let mut plain = signal.clone();
            (0..4 * STEP).for_each(|_| plain.push(predict(&predictor, &plain)));
            signal.resize(plain.len(), 0.0);
            extrapolate_with(simd, &predictor, &mut signal, length, f32::MAX);
            assert!(snr_db(&plain[length..], &signal[length..]) > 50.0, "{length} samples");
        }
    }
}
