//! The network: a trunk that sees every band, then one small head that each band runs in turn.
//! `tools/training/network.py` is the same function.

use super::analysis::{BAND_FEATURES, FEATURES, SOURCES};
use super::bands::BANDS;
use crate::dsp::kernels::add_rows;
use crate::{ConfigError, Model};

const TRUNK: usize = 256;
/// What the trunk tells each band's head.
const MESSAGE: usize = 16;
const HEAD: usize = 48;
/// Gains are given for the start and the end of a block.
pub(super) const KNOTS: usize = 2;
const MAX_GAIN: f32 = 4.0;

/// By knot and source, then by band.
pub(super) type Gains = [[f32; BANDS]; KNOTS * SOURCES];

const LAYERS: [(&str, usize, usize); 7] = [
    ("input", FEATURES, TRUNK),
    ("trunk1", TRUNK, TRUNK),
    ("trunk2", TRUNK, TRUNK),
    ("messages", TRUNK, BANDS * MESSAGE),
    ("head1", BAND_FEATURES + MESSAGE, HEAD),
    ("head2", HEAD, HEAD),
    ("gains", HEAD, KNOTS * SOURCES),
];

pub(super) struct Network {
    model: Model,
}

impl Network {
    /// Each layer is a tensor with a row for each input, then a row of biases.
    pub(super) fn new(model: &Model) -> Result<Self, ConfigError> {
        for (name, inputs, outputs) in LAYERS {
            let tensor = model.tensor(name)?;
            if (tensor.columns, tensor.values.len()) != (outputs, (inputs + 1) * outputs) {
                return Err(ConfigError::Invalid(format!("layer {name:?} of the auto model has the wrong shape")));
            }
        }
        Ok(Self { model: model.clone() })
    }

    pub(super) fn run(&self, features: &[f32; FEATURES]) -> Gains {
        let [input, trunk1, trunk2, messages, head1, head2, output] =
            LAYERS.map(|(name, ..)| self.model.tensor(name).map_or(&[][..], |tensor| &tensor.values));
        let mut state: [f32; TRUNK] = layer(input, features);
        for weights in [trunk1, trunk2] {
            let change: [f32; TRUNK] = layer(weights, &rectified(state));
            state.iter_mut().zip(change).for_each(|(state, change)| *state += change);
        }
        let messages: [f32; BANDS * MESSAGE] = layer(messages, &rectified(state));

        let mut gains = [[0.0; BANDS]; KNOTS * SOURCES];
        for band in 0..BANDS {
            let mut seen = [0.0; BAND_FEATURES + MESSAGE];
            seen[..BAND_FEATURES].copy_from_slice(&features[band * BAND_FEATURES..][..BAND_FEATURES]);
            seen[BAND_FEATURES..].copy_from_slice(&messages[band * MESSAGE..][..MESSAGE]);
            let hidden: [f32; HEAD] = layer(head1, &seen);
            let hidden: [f32; HEAD] = layer(head2, &rectified(hidden));
            let logits: [f32; KNOTS * SOURCES] = layer(output, &rectified(hidden));
            for (gains, logit) in gains.iter_mut().zip(logits) {
                gains[band] = MAX_GAIN / (1.0 + (-logit).min(30.0).exp());
            }
        }
        gains
    }
}

fn layer<const OUTPUTS: usize>(weights: &[f32], input: &[f32]) -> [f32; OUTPUTS] {
    let (matrix, biases) = weights.split_at(input.len() * OUTPUTS);
    let mut output = std::array::from_fn(|index| biases[index]);
    add_rows(&mut output, input, matrix);
    output
}

fn rectified<const WIDTH: usize>(values: [f32; WIDTH]) -> [f32; WIDTH] {
    values.map(|value| value.max(0.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inference_matches_the_trainers() {
        let check = Model::from_bytes(include_bytes!("../../../models/auto.check")).unwrap();
        let network = Network::new(&super::super::SHIPPED).unwrap();
        let rows = check.tensor("features").unwrap().values.as_chunks::<FEATURES>().0;
        let gains: Vec<f32> = rows.iter().flat_map(|row| network.run(row)).flatten().collect();
        let expected = &check.tensor("gains").unwrap().values;
        assert_eq!(gains.len(), expected.len());
        assert!(gains.iter().zip(expected).all(|(gain, expected)| (gain - expected).abs() < 1e-3));
        assert!(expected.iter().any(|&gain| gain > 0.3));
    }
}
