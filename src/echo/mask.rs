//! From a predicted echo to a gain for each band.

use super::frames::TINY;

/// The echo's power scatters about the prediction, so only what exceeds this multiple is taken for the far talker.
const MARGIN: f32 = 3.5;
/// How much more a trace of echo matters than the same loss of the far talker, while both are heard.
const ECHO_WEIGHT: f32 = 3.0;

/// A Wiener mask, for which the far talker's power is estimated from what the echo cannot explain.
pub(super) struct Mask {
    /// The far talker's power in this frame, with an empty band at each end.
    excess: Vec<f32>,
    /// The same, smoothed over neighbouring bands and past frames, without which stray bands would twitter.
    smoothed: Vec<f32>,
    /// The far talker's recent share of the magnitude.
    share: f32,
}

impl Mask {
    pub(super) fn new(bins: usize) -> Self {
        Self { excess: vec![0.0; bins + 2], smoothed: vec![0.0; bins], share: 0.0 }
    }

    /// The gains for the next frame. All magnitudes are above zero.
    pub(super) fn next(&mut self, received: &[f32], echo: &[f32], gains: &mut [f32]) {
        let (mut talker_sum, mut sum) = (TINY, TINY);
        for ((excess, received), echo) in self.excess[1..].iter_mut().zip(received).zip(echo) {
            let talker = (received - MARGIN * echo * echo / received).max(0.0);
            *excess = talker * talker;
            talker_sum += talker;
            sum += received;
        }
        self.share += 0.3 * (talker_sum / sum - self.share);
        // The less there is of the far talker, the likelier that an excess is only echo.
        let echo_weight = ECHO_WEIGHT * (0.4 + 0.3 / (self.share + 0.02));
        let bands = self.excess.windows(3).zip(&mut self.smoothed).zip(echo);
        for (gain, ((around, smoothed), echo)) in gains.iter_mut().zip(bands) {
            *smoothed = 0.5 * (*smoothed + (around[0] + around[1] + around[2]) / 3.0) + TINY * TINY;
            let talker = 0.4 * around[1] + 0.6 * *smoothed;
            *gain = talker / (talker + echo_weight * echo * echo);
        }
    }
}
