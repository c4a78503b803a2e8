//! An HMM of whole frames whose states emit mixtures of diagonal Gaussians (Wang et al., section 2.1).

#[cfg(feature = "internals")]
mod training;

use super::chain::{Chain, mix_rows, normalise};
use super::{FINITE, matrix};
use crate::dsp::vector::widened;
use crate::{ConfigError, Model};

pub(crate) const STATES: usize = 64;
const GAUSSIANS_PER_STATE: usize = 3;
const GAUSSIANS: usize = STATES * GAUSSIANS_PER_STATE;
/// No state is ever ruled out, so a frame unlike any in training cannot leave the recursion with nothing.
const LEAST_LOG_LIKELIHOOD: f32 = -30.0;

/// A probability for each state.
pub(crate) type Belief = [f32; STATES];

pub(crate) struct MixtureHmm {
    features: usize,
    initial: Belief,
    chain: Chain,
    /// The logarithm of each Gaussian's weight over its volume.
    log_peaks: [f32; GAUSSIANS],
    /// By feature, so that all Gaussians are scored side by side.
    means: Vec<[f32; GAUSSIANS]>,
    half_precisions: Vec<[f32; GAUSSIANS]>,
    /// The inner sum of equation 11, by state.
    state_means: Vec<f32>,
}

/// The model as it is stored and trained. Means and variances have a row a Gaussian.
struct Parameters {
    initial: Vec<f32>,
    transitions: Vec<f32>,
    weights: Vec<f32>,
    means: Vec<f32>,
    variances: Vec<f32>,
}

impl MixtureHmm {
    pub(crate) fn from_model(model: &Model, features: usize) -> Result<Self, ConfigError> {
        Ok(Self::new(&Parameters {
            initial: matrix(model, "initial", [1, STATES], 0.0..=1.0)?.into(),
            transitions: matrix(model, "transitions", [STATES, STATES], 0.0..=1.0)?.into(),
            weights: matrix(model, "weights", [STATES, GAUSSIANS_PER_STATE], 1e-20..=1.0)?.into(),
            means: matrix(model, "means", [GAUSSIANS, features], FINITE)?.into(),
            variances: matrix(model, "variances", [GAUSSIANS, features], 1e-6..=*FINITE.end())?.into(),
        }))
    }

    fn new(Parameters { initial, transitions, weights, means, variances }: &Parameters) -> Self {
        let features = means.len() / GAUSSIANS;
        let by_feature = |values: &[f32], feature: usize| std::array::from_fn(|k| values[k * features + feature]);
        let log_volume = |k: usize| variances[k * features..][..features].iter().map(|v| 0.5 * v.ln()).sum::<f32>();
        let mut state_means = vec![0.0; STATES * features];
        for (state, mean) in state_means.chunks_exact_mut(features).enumerate() {
            let first = state * GAUSSIANS_PER_STATE;
            mix_rows(&means[first * features..], &weights[first..][..GAUSSIANS_PER_STATE], mean);
        }
        Self {
            features,
            initial: std::array::from_fn(|state| initial[state]),
            chain: Chain::from_weights(STATES, transitions.clone()),
            log_peaks: std::array::from_fn(|k| weights[k].ln() - log_volume(k)),
            means: (0..features).map(|feature| by_feature(means, feature)).collect(),
            half_precisions: (0..features).map(|feature| by_feature(variances, feature).map(|v| 0.5 / v)).collect(),
            state_means,
        }
    }

    /// The belief before any frame has been seen.
    pub(crate) fn initial(&self) -> Belief {
        self.initial
    }

    /// Equation 6: moves a belief on by one frame.
    pub(crate) fn advance(&self, belief: &mut Belief) {
        self.chain.forward(belief);
    }

    /// Equation 7: weighs a belief by a frame. At a `distance` above zero, the frame lies that far in the future.
    pub(crate) fn observe(&self, belief: &mut Belief, frame: &[f32], distance: usize) {
        let mut likelihood = by_state(&self.densities(frame).0);
        (0..distance).for_each(|_| self.chain.backward(&mut likelihood));
        belief.iter_mut().zip(likelihood).for_each(|(probability, likelihood)| *probability *= likelihood);
        normalise(belief);
    }

    /// Equation 11: the MMSE estimate of a frame.
    pub(crate) fn expect(&self, belief: &Belief, frame: &mut [f32]) {
        frame.fill(0.0);
        mix_rows(&self.state_means, belief, &mut frame[..self.features]);
    }

    /// Each Gaussian's weighted density relative to the greatest, and the logarithm of that one, less a constant.
    fn densities(&self, frame: &[f32]) -> ([f32; GAUSSIANS], f32) {
        let mut scores = self.log_peaks;
        subtract_distances(&mut scores, frame, &self.means, &self.half_precisions);
        let best = scores.into_iter().fold(f32::MIN, f32::max);
        let floor = LEAST_LOG_LIKELIHOOD.exp();
        (scores.map(|score| if score - best > LEAST_LOG_LIKELIHOOD { (score - best).exp() } else { floor }), best)
    }
}

fn subtract_distances(
    scores: &mut [f32; GAUSSIANS],
    frame: &[f32],
    means: &[[f32; GAUSSIANS]],
    half_precisions: &[[f32; GAUSSIANS]],
) {
    widened(
        #[inline(always)]
        || {
            for ((value, means), half_precisions) in frame.iter().zip(means).zip(half_precisions) {
                for ((score, mean), half_precision) in scores.iter_mut().zip(means).zip(half_precisions) {
                    *score -= (value - mean) * (value - mean) * half_precision;
                }
            }
        },
    )
}

/// Equation 8.
fn by_state(densities: &[f32; GAUSSIANS]) -> Belief {
    std::array::from_fn(|state| densities[state * GAUSSIANS_PER_STATE..][..GAUSSIANS_PER_STATE].iter().sum())
}
