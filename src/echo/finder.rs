//! Finding, as the call goes, whether there is an echo and how late it comes.

use super::frames::TINY;
use super::signature::LAGS;

/// A running correlation of the two streams' signatures at every lag.
pub(super) struct DelayFinder {
    lags: [Evidence; LAGS],
    lag: usize,
    confidence: f32,
}

#[derive(Clone, Copy, Default)]
struct Evidence {
    likeness: f32,
    /// Proportional to the variance that `likeness` has by chance.
    chance: f32,
}

impl Evidence {
    fn score(self) -> f32 {
        15.0 * self.likeness / (self.chance + 4.0).sqrt()
    }
}

impl DelayFinder {
    pub(super) fn new() -> Self {
        Self { lags: [Evidence::default(); LAGS], lag: 0, confidence: 0.0 }
    }

    /// The likeliest delay in hops, whether or not there is an echo.
    pub(super) fn lag(&self) -> usize {
        self.lag
    }

    /// From 0, no sign of an echo, to 1.
    pub(super) fn confidence(&self) -> f32 {
        self.confidence
    }

    /// Takes in a received frame, given its comparison with the frame sent at each lag.
    pub(super) fn update(&mut self, compare: impl Fn(usize) -> (f32, f32)) {
        let rate = 0.008;
        let mut news = 0.0;
        for (lag, evidence) in self.lags.iter_mut().enumerate() {
            let (likeness, weight) = compare(lag);
            let kept = 1.0 - rate * weight;
            evidence.likeness = kept * evidence.likeness + likeness + TINY;
            evidence.chance = kept * kept * evidence.chance + weight;
            if lag == self.lag {
                news = weight;
            }
        }
        let scores = self.lags.map(Evidence::score);
        let best = (0..LAGS).max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0);
        let ramp = |score: f32| ((score - 9.0) / 2.0).clamp(0.0, 1.0);
        if scores[best] > 1.1 * scores[self.lag] && (self.confidence < 0.5 || ramp(scores[best]) > 0.0) {
            self.lag = best;
        }
        self.confidence = (self.confidence - 0.005 * news).max(ramp(scores[self.lag]));
    }

    /// Moves what is known by a change of delay that did not have to be found.
    pub(super) fn shift(&mut self, hops: isize) {
        let before = self.lags;
        for (lag, evidence) in self.lags.iter_mut().enumerate() {
            *evidence = lag.checked_sub_signed(hops).and_then(|old| before.get(old).copied()).unwrap_or_default();
        }
        self.lag = self.lag.saturating_add_signed(hops).min(LAGS - 1);
    }
}
