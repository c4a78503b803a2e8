//! Finding, as the call goes, whether there is an echo and how late it comes.

use super::frames::TINY;
use super::signature::{Comparison, LAGS};

/// Evidence lasts for about two seconds in which both streams have sound.
const FORGETTING: f32 = 0.008;
/// Frames' worth of doubt, so that a few alike frames prove nothing.
const PRIOR_CHANCE: f32 = 4.0;
/// Unrelated talkers score up to about `POSSIBLE` by chance, and an echo alone some five times that.
const FAINT: f32 = 1.3;
const POSSIBLE: f32 = 2.3;
const CERTAIN: f32 = 2.8;
/// How much better another lag must score to take over.
const HYSTERESIS: f32 = 1.1;
/// Confidence outlasts its evidence by about three seconds, to carry a weak echo through double talk.
const FADING: f32 = 0.005;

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
        self.likeness / (self.chance + PRIOR_CHANCE).sqrt()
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

    /// From 0, no echo detected, to 1.
    pub(super) fn confidence(&self) -> f32 {
        self.confidence
    }

    /// Whether an echo is detected, or evidence of one is building up.
    pub(super) fn has_candidate(&self) -> bool {
        self.confidence > 0.0 || self.lags[self.lag].score() > FAINT
    }

    /// Takes in a received frame, given its comparison with the frame sent at each lag.
    pub(super) fn update(&mut self, compare: impl Fn(usize) -> Comparison) {
        for (lag, evidence) in self.lags.iter_mut().enumerate() {
            let Comparison { likeness, weight } = compare(lag);
            let kept = 1.0 - FORGETTING * weight;
            evidence.likeness = kept * evidence.likeness + likeness + TINY;
            evidence.chance = kept * kept * evidence.chance + weight;
        }
        let scores = self.lags.map(Evidence::score);
        let best = (0..LAGS).max_by(|&a, &b| scores[a].total_cmp(&scores[b])).unwrap_or(0);
        if scores[best] > HYSTERESIS * scores[self.lag] && (self.confidence == 0.0 || scores[best] > POSSIBLE) {
            self.lag = best;
        }
        let support = ((scores[self.lag] - POSSIBLE) / (CERTAIN - POSSIBLE)).clamp(0.0, 1.0);
        self.confidence = support.max(self.confidence - FADING * compare(self.lag).weight);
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
