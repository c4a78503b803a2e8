//! Signal processing that several methods share.

pub(crate) mod burg;
pub(crate) mod fft;
pub(crate) mod kernels;
pub(crate) mod lpc;
pub(crate) mod lsf;
pub(crate) mod mfcc;
pub(crate) mod pitch;
#[doc(hidden)]
pub mod resample;

/// How many whole samples last `ms`.
pub(crate) fn samples_in(ms: f32, rate_hz: u32) -> usize {
    (f64::from(ms) * f64::from(rate_hz) / 1000.0) as usize
}

/// An S-curve from 0 to 1, flat outside that range.
#[inline]
pub(crate) fn ease(progress: f32) -> f32 {
    let t = progress.clamp(0.0, 1.0);
    t * t * (3.0 - 2.0 * t)
}

/// Turns `to` into a fade from `from` to itself, over the shorter one's length.
pub(crate) fn cross_fade(from: &[f32], to: &mut [f32]) {
    let length = from.len().min(to.len()) as f32;
    for (n, (from, to)) in from.iter().zip(to).enumerate() {
        *to = from + (*to - from) * ease((n as f32 + 0.5) / length);
    }
}

/// The largest magnitude.
pub(crate) fn peak(signal: &[f32]) -> f32 {
    signal.iter().fold(0.0, |peak, sample| sample.abs().max(peak))
}
