//! Linear prediction. A predictor `a` estimates `x[n]` as the sum of `a[k] * x[n - 1 - k]`.

use super::kernels::correlate;

/// `lags[k]` is the autocorrelation of `signal` at lag `k`.
pub(crate) fn autocorrelate(signal: &[f32], lags: &mut [f32]) {
    let (reached, beyond) = lags.split_at_mut(lags.len().min(signal.len()));
    correlate(signal, signal, reached);
    beyond.fill(0.0);
}

/// Levinson-Durbin: the stable predictor for an autocorrelation one longer than it. Returns the error's energy.
pub(crate) fn levinson(lags: &[f32], predictor: &mut [f32]) -> f32 {
    predictor.fill(0.0);
    let mut error = lags[0];
    for order in 0..predictor.len() {
        let predicted: f32 = predictor[..order].iter().zip(lags[1..=order].iter().rev()).map(|(a, r)| a * r).sum();
        let reflection = (lags[order + 1] - predicted) / error;
        if reflection.is_nan() || reflection.abs() >= 1.0 {
            break;
        }
        raise_order(&mut predictor[..=order], reflection);
        error *= 1.0 - reflection * reflection;
    }
    error
}

/// Turns the predictor in all but the last slot into the next order's, given its reflection coefficient.
#[inline(always)]
pub(crate) fn raise_order(predictor: &mut [f32], reflection: f32) {
    let Some((last, lower)) = predictor.split_last_mut() else { return };
    *last = reflection;
    let (front, back) = lower.split_at_mut(lower.len() / 2);
    if back.len() > front.len() {
        back[0] *= 1.0 - reflection;
    }
    for (low, high) in front.iter_mut().zip(back.iter_mut().rev()) {
        (*low, *high) = (*low - reflection * *high, *high - reflection * *low);
    }
}

/// The estimate of the sample that follows `past`.
#[inline(always)]
pub(crate) fn predict(predictor: &[f32], past: &[f32]) -> f32 {
    predictor.iter().zip(past.iter().rev()).map(|(a, x)| a * x).sum()
}
