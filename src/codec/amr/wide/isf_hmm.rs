//! `isf-hmm`: estimates a lost frame's ISFs with a large HMM (Wang et al., "Frame erasure concealment in wideband
//! speech coding based on large hidden Markov model", 2009).

use std::array::from_fn;

use super::isf::{Isf, ORDER};
use crate::hmm::mixture::{Belief, MixtureHmm};
use crate::hmm::{find_model, shipped_model};
use crate::{ConfigError, Model};

pub(in crate::codec) const MODEL_KIND: &str = "isf-hmm";
pub(super) const HZ_PER_STEP: f32 = 6400.0 / 16384.0;
const SHIPPED: &[u8] = include_bytes!("../../../../models/isf-hmm.model");

/// Equation 12: the model's share in an estimate. The rest is the last frame's, or the line from it to the next.
const MODEL_SHARE: f32 = 0.2;
/// A frame farther ahead than this says nothing about the lost one.
const MAX_DISTANCE: usize = 8;

/// Follows the HMM's state through a stream.
pub(super) struct IsfTracker {
    model: MixtureHmm,
    belief: Belief,
}

impl IsfTracker {
    pub(super) fn new(models: &[Model]) -> Result<Self, ConfigError> {
        let model = find_model(models, MODEL_KIND).cloned().map_or_else(|| shipped_model(SHIPPED), Ok)?;
        let model = MixtureHmm::from_model(&model, ORDER)?;
        Ok(Self { belief: model.initial(), model })
    }

    pub(super) fn reset(&mut self) {
        self.belief = self.model.initial();
    }

    /// The forward recursion, for a received frame.
    pub(super) fn observe(&mut self, isf: &Isf) {
        self.model.advance(&mut self.belief);
        self.model.observe(&mut self.belief, &isf.map(|value| f32::from(value) * HZ_PER_STEP), 0);
    }

    /// The ISFs of a lost frame that follows `latest`, given those of a later frame and its distance if they are known.
    pub(super) fn estimate(&mut self, latest: &Isf, next: Option<([f32; ORDER], usize)>) -> Isf {
        self.model.advance(&mut self.belief);
        let (mut belief, mut anchor) = (self.belief, latest.map(f32::from));
        if let Some((next, distance)) = next.filter(|&(_, distance)| distance <= MAX_DISTANCE) {
            self.model.observe(&mut belief, &next.map(|value| value * HZ_PER_STEP), distance);
            anchor = from_fn(|k| anchor[k] + (next[k] - anchor[k]) / (distance + 1) as f32);
        }
        let mut expected_hz = [0.0; ORDER];
        self.model.expect(&belief, &mut expected_hz);
        from_fn(|k| (anchor[k] + MODEL_SHARE * (expected_hz[k] / HZ_PER_STEP - anchor[k])).round() as i16)
    }
}
