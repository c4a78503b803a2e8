//! The network: a trunk that sees every band, then one small head that each band runs in turn.
//! `tools/training/network.py` is the same function.

use super::analysis::{BAND_FEATURES, DAMAGE_FEATURES, FEATURES, SOURCES};
use super::bands::BANDS;
use crate::dsp::packed::{BATCH, GROUP_COLUMNS, PackedMatrix};
use crate::dsp::rough_exp;
use crate::dsp::vector::{Aligned, widened};
use crate::model::{self, Precision, from_bfloat16};
use crate::{ConfigError, Model};

const TRUNK: usize = 256;
/// What the trunk tells each band's head.
const MESSAGE: usize = 16;
const HEAD: usize = 64;
/// Gains are given for the start and the end of a block.
pub(super) const KNOTS: usize = 2;
const MAX_GAIN: f32 = 8.0;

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

static SHIPPED_FILE: &Aligned<[u8]> = &Aligned(*include_bytes!("../../../models/auto.model"));

/// Room for a layer's outputs.
const fn padded(outputs: usize) -> usize {
    outputs.next_multiple_of(GROUP_COLUMNS)
}

struct Layer {
    inputs: usize,
    weights: PackedMatrix,
    biases: Vec<f32>,
}

impl Layer {
    /// The tensor has a row for each input, then a row of biases.
    fn new<'a, T: Copy>(
        (name, inputs, outputs): (&str, usize, usize),
        (values, columns): (&'a [T], usize),
        read: impl Fn(T) -> f32,
        pack: impl FnOnce(&'a [T]) -> PackedMatrix,
    ) -> Result<Self, ConfigError> {
        // A model that was trained without the last features gives them no weight.
        let rows_allowed = [inputs, if name == "input" { FEATURES - DAMAGE_FEATURES } else { inputs }];
        let Some(inputs) =
            rows_allowed.into_iter().find(|rows| (columns, values.len()) == (outputs, (rows + 1) * outputs))
        else {
            return Err(ConfigError::Invalid(format!("layer {name:?} of the auto model has the wrong shape")));
        };
        let (weights, biases) = values.split_at(inputs * outputs);
        let mut biases: Vec<f32> = biases.iter().copied().map(read).collect();
        biases.resize(padded(outputs), 0.0);
        Ok(Self { inputs, weights: pack(weights), biases })
    }

    fn apply<const PADDED_OUTPUTS: usize>(&self, input: &[f32]) -> [f32; PADDED_OUTPUTS] {
        let mut output = [0.0; PADDED_OUTPUTS];
        output.copy_from_slice(&self.biases);
        self.weights.add_product(&input[..self.inputs], &mut output);
        output
    }

    fn apply_to_each<const INPUTS: usize, const PADDED_OUTPUTS: usize>(
        &self,
        inputs: &[[f32; INPUTS]; BATCH],
    ) -> [[f32; PADDED_OUTPUTS]; BATCH] {
        let mut outputs = [[0.0; PADDED_OUTPUTS]; BATCH];
        outputs.iter_mut().for_each(|output| output.copy_from_slice(&self.biases));
        self.weights.add_products(inputs, &mut outputs);
        outputs
    }
}

pub(super) struct Network {
    layers: Vec<Layer>,
}

impl Network {
    pub(super) fn new(model: &Model) -> Result<Self, ConfigError> {
        let layers = LAYERS.into_iter().map(|shape| {
            let tensor = model.tensor(shape.0)?;
            let pack = |weights| PackedMatrix::new(weights, shape.2, f32::from);
            Layer::new(shape, (&tensor.values, tensor.columns), f32::from, pack)
        });
        Ok(Self { layers: layers.collect::<Result<_, _>>()? })
    }

    /// The weights are used where they lie in the program, so a process touches none until it conceals a gap.
    /// The file's checksum is left to the tests.
    pub(super) fn shipped() -> Self {
        let (_, tensors) = model::parse_body(&SHIPPED_FILE.0).expect("a whole model");
        let layers = LAYERS.into_iter().map(|shape| {
            let tensor =
                tensors.iter().find(|tensor| (tensor.name, tensor.precision) == (shape.0, Precision::Bfloat16))?;
            let pack = |weights: &'static [[u8; 2]]| {
                PackedMatrix::in_place(weights.as_flattened(), shape.2)
                    .unwrap_or_else(|| PackedMatrix::new(weights, shape.2, from_bfloat16))
            };
            Layer::new(shape, (tensor.bytes.as_chunks().0, tensor.columns), from_bfloat16, pack).ok()
        });
        Self { layers: layers.collect::<Option<_>>().expect("the shipped model fits") }
    }

    /// The gains of the lowest `bands` bands. The rest are zero.
    pub(super) fn run(&self, features: &[f32; FEATURES], bands: usize) -> Gains {
        let mut gains = [[0.0; BANDS]; KNOTS * SOURCES];
        let [input, trunk @ .., messages, head1, head2, output] = &self.layers[..] else { return gains };
        let mut state: [f32; TRUNK] = input.apply(features);
        for layer in trunk {
            let change: [f32; TRUNK] = layer.apply(&rectified(state));
            state.iter_mut().zip(change).for_each(|(state, change)| *state += change);
        }
        let messages: [f32; BANDS * MESSAGE] = messages.apply(&rectified(state));

        for first in (0..bands).step_by(BATCH) {
            let mut seen = [[0.0; BAND_FEATURES + MESSAGE]; BATCH];
            for (seen, band) in seen.iter_mut().zip(first..bands) {
                seen[..BAND_FEATURES].copy_from_slice(&features[band * BAND_FEATURES..][..BAND_FEATURES]);
                seen[BAND_FEATURES..].copy_from_slice(&messages[band * MESSAGE..][..MESSAGE]);
            }
            let mut hidden: [[f32; HEAD]; BATCH] = head1.apply_to_each(&seen);
            rectify(hidden.as_flattened_mut());
            hidden = head2.apply_to_each(&hidden);
            rectify(hidden.as_flattened_mut());
            let logits: [[f32; padded(KNOTS * SOURCES)]; BATCH] = output.apply_to_each(&hidden);
            for (logits, band) in logits.iter().zip(first..bands) {
                gains.iter_mut().zip(logits).for_each(|(gains, &logit)| gains[band] = logit);
            }
        }
        widened(
            #[inline(always)]
            || gains.as_flattened_mut().iter_mut().for_each(|gain| *gain = MAX_GAIN / (1.0 + rough_exp(-*gain))),
        );
        gains.iter_mut().for_each(|gains| gains[bands..].fill(0.0));
        gains
    }
}

fn rectified<const WIDTH: usize>(mut values: [f32; WIDTH]) -> [f32; WIDTH] {
    rectify(&mut values);
    values
}

fn rectify(values: &mut [f32]) {
    widened(
        #[inline(always)]
        // As a comparison, this would compile to masked stores, which are slow on AMD.
        || values.iter_mut().for_each(|value| *value = value.max(0.0)),
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shipped_layers_are_aligned_for_use_in_place() {
        let (_, tensors) = model::parse_body(&SHIPPED_FILE.0).unwrap();
        for (name, _, outputs) in LAYERS.into_iter().filter(|layer| layer.2.is_multiple_of(GROUP_COLUMNS)) {
            let tensor = tensors.iter().find(|tensor| tensor.name == name).unwrap();
            assert_eq!(
                PackedMatrix::in_place(tensor.bytes, outputs).is_some(),
                cfg!(target_endian = "little"),
                "{name}"
            );
        }
    }

    #[test]
    fn a_model_without_the_damage_features_takes_them_as_zero() {
        let model = Model::from_bytes(&SHIPPED_FILE.0).unwrap();
        let mut tensors = LAYERS.map(|(name, ..)| model.tensor(name).unwrap().clone());
        tensors[0].values.drain((FEATURES - DAMAGE_FEATURES) * TRUNK..FEATURES * TRUNK);
        let shorter = Network::new(&Model::from_tensors("auto", tensors.into())).unwrap();
        let damaged: [f32; FEATURES] = std::array::from_fn(|k| 0.5 * (k as f32).sin());
        let mut intact = damaged;
        intact[FEATURES - DAMAGE_FEATURES..].fill(0.0);
        assert_eq!(shorter.run(&damaged, BANDS), Network::shipped().run(&intact, BANDS));
        assert_ne!(shorter.run(&damaged, BANDS), Network::shipped().run(&damaged, BANDS));
    }

    #[test]
    fn inference_matches_the_trainers() {
        let check = Model::from_bytes(include_bytes!("../../../models/auto.check")).unwrap();
        let loaded = Model::from_bytes(&SHIPPED_FILE.0).unwrap();
        let rows = check.tensor("features").unwrap().values.as_chunks::<FEATURES>().0;
        let [gains, loaded_gains] = [Network::shipped(), Network::new(&loaded).unwrap()]
            .map(|network| rows.iter().flat_map(|row| network.run(row, BANDS)).flatten().collect::<Vec<f32>>());
        assert_eq!(gains, loaded_gains);
        let expected = &check.tensor("gains").unwrap().values;
        assert_eq!(gains.len(), expected.len());
        assert!(gains.iter().zip(expected).all(|(gain, expected)| (gain - expected).abs() < 1e-3));
        assert!(expected.iter().any(|&gain| gain > 0.3));
    }
}
