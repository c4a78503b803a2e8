//! Fits the model by expectation maximisation (Baum-Welch).

use super::{Belief, GAUSSIANS, GAUSSIANS_PER_STATE, MixtureHmm, Parameters, STATES, by_state};
use crate::dsp::kernels::{add_scaled, dot};
use crate::hmm::chain::normalise;
use crate::hmm::{clusters, tensor};
use crate::model::Precision;
use crate::{ConfigError, Model};

/// Longer tracks are cut, which bounds the memory for the forward pass.
const MAX_TRACK_FRAMES: usize = 3000;
/// No variance falls below this share of its feature's, or a Gaussian would collapse onto digital silence.
const VARIANCE_FLOOR: f32 = 0.01;

impl MixtureHmm {
    /// Runs `rounds` of EM. `report` gets the log likelihood a frame, less a constant, that each round started from.
    pub(crate) fn train(
        kind: &str,
        tracks: &[Vec<f32>],
        features: usize,
        rounds: usize,
        seed: u64,
        mut report: impl FnMut(f64),
    ) -> Result<Model, ConfigError> {
        let frames: Vec<&[f32]> = tracks.iter().flat_map(|track| track.chunks_exact(features)).collect();
        if frames.len() < 2 * GAUSSIANS {
            return Err(ConfigError::Invalid(format!(
                "training needs {} frames, and got {}",
                2 * GAUSSIANS,
                frames.len()
            )));
        }
        let deviations = clusters::spread(frames.iter().copied(), features).1;
        let variances: Vec<f32> = deviations.iter().map(|deviation| (deviation * deviation).max(1e-3)).collect();
        let mut parameters = first_guess(&frames, &variances, &mut fastrand::Rng::with_seed(seed));
        for _ in 0..rounds {
            let (model, mut counts) = (Self::new(&parameters), Counts::new(features));
            let pieces = tracks.iter().flat_map(|track| track.chunks(MAX_TRACK_FRAMES * features));
            report(pieces.map(|piece| counts.add(&model, piece)).sum::<f64>() / frames.len() as f64);
            counts.maximise(&model, &variances, &mut parameters);
        }
        let Parameters { initial, transitions, weights, means, variances } = parameters;
        let parts = [
            ("initial", STATES, initial),
            ("transitions", STATES, transitions),
            ("weights", GAUSSIANS_PER_STATE, weights),
            ("means", features, means),
            ("variances", features, variances),
        ];
        Ok(Model::from_tensors(
            kind,
            parts.map(|(name, columns, values)| tensor(name, columns, values, Precision::F32)).into(),
        ))
    }
}

/// States are clusters of frames, and a state's Gaussians are clusters within it.
fn first_guess(frames: &[&[f32]], variances: &[f32], random: &mut fastrand::Rng) -> Parameters {
    let centres = clusters::centres(frames, STATES, random);
    let mut members: Vec<Vec<&[f32]>> = centres.chunks_exact(variances.len()).map(|centre| vec![centre]).collect();
    frames.iter().for_each(|frame| members[clusters::nearest(&centres, frame)].push(frame));
    Parameters {
        initial: vec![1.0 / STATES as f32; STATES],
        transitions: vec![1.0; STATES * STATES],
        weights: vec![1.0 / GAUSSIANS_PER_STATE as f32; GAUSSIANS],
        means: members.iter().flat_map(|members| clusters::centres(members, GAUSSIANS_PER_STATE, random)).collect(),
        variances: variances.iter().map(|variance| variance / 4.0).collect::<Vec<_>>().repeat(GAUSSIANS),
    }
}

/// Expected counts.
struct Counts {
    /// Still to be multiplied by the transition probabilities.
    transitions: Vec<f32>,
    occupancy: [f64; GAUSSIANS],
    /// The sums of each feature and of its square, by Gaussian.
    moments: Vec<[f64; 2]>,
}

impl Counts {
    fn new(features: usize) -> Self {
        Self {
            transitions: vec![0.0; STATES * STATES],
            occupancy: [0.0; _],
            moments: vec![[0.0; 2]; GAUSSIANS * features],
        }
    }

    /// The forward-backward algorithm over one track. Returns its log likelihood.
    fn add(&mut self, model: &MixtureHmm, track: &[f32]) -> f64 {
        let (mut belief, mut log_likelihood, mut steps) = (model.initial, 0.0, Vec::new());
        for frame in track.chunks_exact(model.features) {
            let (densities, log_scale) = model.densities(frame);
            let prior = belief;
            belief.iter_mut().zip(by_state(&densities)).for_each(|(probability, density)| *probability *= density);
            log_likelihood += f64::from(normalise(&mut belief).ln() + log_scale);
            steps.push((frame, densities, prior, belief));
            model.advance(&mut belief);
        }

        let mut future: Belief = [1.0; STATES];
        for (index, (frame, densities, prior, _)) in steps.iter().enumerate().rev() {
            let emitted = by_state(densities);
            let onward: Belief = std::array::from_fn(|state| future[state] * emitted[state]);
            let evidence = dot(prior, &onward);
            for (gaussian, density) in densities.iter().enumerate() {
                let state = gaussian / GAUSSIANS_PER_STATE;
                self.add_frame(gaussian, frame, prior[state] * density / evidence * future[state]);
            }
            future = onward.map(|likelihood| likelihood / evidence);
            if let Some((.., earlier)) = index.checked_sub(1).map(|earlier| &steps[earlier]) {
                let rows = self.transitions.chunks_exact_mut(STATES).zip(earlier);
                rows.filter(|(_, from)| **from > 1e-12).for_each(|(row, &from)| add_scaled(row, &future, from));
            }
            model.chain.backward(&mut future);
        }
        log_likelihood
    }

    fn add_frame(&mut self, gaussian: usize, frame: &[f32], share: f32) {
        if share > 1e-5 {
            let share = f64::from(share);
            self.occupancy[gaussian] += share;
            for ([sum, squares], &value) in self.moments[gaussian * frame.len()..].iter_mut().zip(frame) {
                *sum += share * f64::from(value);
                *squares += share * f64::from(value).powi(2);
            }
        }
    }

    /// Equation 9. A Gaussian that explains less than a frame keeps its shape.
    fn maximise(&self, model: &MixtureHmm, overall_variances: &[f32], parameters: &mut Parameters) {
        for (index, [sum, squares]) in self.moments.iter().enumerate() {
            let count = self.occupancy[index / model.features];
            if count >= 1.0 {
                let floor = VARIANCE_FLOOR * overall_variances[index % model.features];
                parameters.means[index] = (sum / count) as f32;
                parameters.variances[index] = ((squares / count - (sum / count).powi(2)) as f32).max(floor);
            }
        }
        parameters.weights = self.occupancy.iter().map(|&count| count as f32 + 1e-3).collect();
        parameters.initial = parameters.weights.chunks_exact_mut(GAUSSIANS_PER_STATE).map(normalise).collect();
        normalise(&mut parameters.initial);
        parameters.transitions = self.transitions.iter().zip(model.chain.transitions()).map(|(a, b)| a * b).collect();
        for row in parameters.transitions.chunks_exact_mut(STATES) {
            normalise(row);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn em_raises_the_likelihood_and_learns_the_order_of_a_cycle() {
        let corners = [[0.0, 0.0], [10.0, 0.0], [10.0, 10.0], [0.0, 10.0]];
        let mut random = fastrand::Rng::with_seed(5);
        let track = corners.as_flattened().repeat(1000).iter().map(|value| value + random.f32() - 0.5).collect();
        let mut likelihoods = Vec::new();
        let model = MixtureHmm::train("test", &[track], 2, 6, 0, |likelihood| likelihoods.push(likelihood)).unwrap();
        assert!(likelihoods.windows(2).all(|pair| pair[1] > pair[0] - 1e-3), "{likelihoods:?}");
        assert!(likelihoods[5] > likelihoods[0] + 1.0);

        let model = MixtureHmm::from_model(&model, 2).unwrap();
        let is_near = |belief: &Belief, corner: [f32; 2]| {
            let mut frame = [0.0; 2];
            model.expect(belief, &mut frame);
            (frame[0] - corner[0]).hypot(frame[1] - corner[1]) < 0.5
        };
        let (mut from_past, mut from_future) = (model.initial(), model.initial());
        model.observe(&mut from_past, &corners[1], 0);
        model.advance(&mut from_past);
        model.observe(&mut from_future, &corners[1], 1);
        assert!(is_near(&from_past, corners[2]) && is_near(&from_future, corners[0]));
    }
}
