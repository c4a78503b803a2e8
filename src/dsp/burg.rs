//! Burg's method: a stable predictor of high order from a short signal.

use multiversion::multiversion;

use super::kernels::dot_inline;
use super::lpc::raise_order;

/// Keeps the predictor of a pure tone well enough conditioned for `f32`.
const ERROR_FLOOR: f32 = 1e-6;

/// Fits `predictor` to the signal that both `forward` and `backward` hold, and overwrites those two.
#[multiversion(targets("x86_64+avx+avx2"))]
pub(crate) fn fit(forward: &mut [f32], backward: &mut [f32], predictor: &mut [f32]) {
    let length = forward.len();
    let floor = ERROR_FLOOR * dot_inline(forward, forward) + 1e-20;
    predictor.fill(0.0);
    for order in 1..=predictor.len().min(length.saturating_sub(1)) {
        let (ahead, behind) = (&mut forward[order..], &mut backward[..length - order]);
        let error = dot_inline(ahead, ahead) + dot_inline(behind, behind);
        let reflection = 2.0 * dot_inline(ahead, behind) / (error + floor);
        for (ahead, behind) in ahead.iter_mut().zip(behind) {
            (*ahead, *behind) = (*ahead - reflection * *behind, *behind - reflection * *ahead);
        }
        raise_order(&mut predictor[..order], reflection);
    }
}

/// Continues `signal` from `from` to its end, within `±limit`. `taps` is a predictor, oldest sample first.
#[multiversion(targets("x86_64+avx+avx2"))]
pub(crate) fn extrapolate(taps: &[f32], signal: &mut [f32], from: usize, limit: f32) {
    for n in from..signal.len() {
        // The offset keeps a dying signal out of the slow subnormal range.
        signal[n] = (dot_inline(taps, &signal[n - taps.len()..n]) + 1e-15).clamp(-limit, limit);
    }
}
