//! From a predicted echo to a gain for each band.

use super::frames::TINY;

/// A Wiener mask, for which the far talker's power is estimated from what the echo cannot explain.
pub(super) struct Mask {
    own: Vec<f32>,
    spread: Vec<f32>,
}

impl Mask {
    pub(super) fn new(bins: usize) -> Self {
        Self { own: vec![0.0; bins], spread: vec![0.0; bins] }
    }

    pub(super) fn next(&mut self, received: &[f32], echo: &[f32], gains: &mut [f32]) {
        for ((own, received), echo) in self.own.iter_mut().zip(received).zip(echo) {
            *own = (received - 3.0 * echo * echo / received).max(0.0).powi(2);
        }
        for (bin, gain) in gains.iter_mut().enumerate() {
            let around: f32 = self.own[bin.saturating_sub(1)..(bin + 2).min(echo.len())].iter().sum();
            self.spread[bin] = 0.4 * self.spread[bin] + 0.2 * around + TINY * TINY;
            let talker = 0.5 * (self.own[bin] + self.spread[bin]);
            *gain = talker / (talker + 2.0 * echo[bin] * echo[bin]);
        }
    }
}
