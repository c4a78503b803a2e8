//! What of a frame survives codecs and a room: how its harmonics differ from those just before.

use super::frames::TINY;
use crate::dsp::kernels::{dot, energy};

/// Delays searched, in hops: a round trip of a second, and room for the two streams to be out of step.
pub(super) const LAGS: usize = 80;

/// 125 to 3625 Hz, which every telephone codec carries.
const FIRST_BIN: usize = 8;
const BINS: usize = 224;
/// The envelope is the mean over this many bins to each side.
const ENVELOPE_REACH: usize = 24;

/// Of length one for sound, and near zero for silence.
#[derive(Clone)]
pub(super) struct Signature {
    values: [f32; BINS],
    energy: f32,
}

impl Signature {
    pub(super) const SILENT: Self = Self { values: [0.0; BINS], energy: 0.0 };

    /// How alike the frames are, and how much that says, from 0 if either is silent to 1.
    pub(super) fn compare(&self, other: &Self) -> (f32, f32) {
        // Two voices that cross at one pitch match closely for a moment. Capped, only a lasting match counts.
        (dot(&self.values, &other.values).clamp(-0.4, 0.4), self.energy * other.energy)
    }
}

/// Makes the signatures of one stream's frames, in order.
pub(super) struct Signer {
    recent: [f32; BINS],
}

impl Signer {
    pub(super) fn new() -> Self {
        Self { recent: [0.0; BINS] }
    }

    pub(super) fn next(&mut self, magnitudes: &[f32]) -> Signature {
        // The floor is noise at about -75 dBFS.
        let floor = 1e-5_f32;
        let levels: [f32; BINS] = std::array::from_fn(|bin| (magnitudes[FIRST_BIN + bin].powi(2) / floor).ln_1p());
        let mut sums = [0.0; BINS + 1];
        for (bin, level) in levels.iter().enumerate() {
            sums[bin + 1] = sums[bin] + level;
        }
        // Taking away the recent past removes the room's colour; taking away the envelope, what all speech shares.
        let mut values = [0.0; BINS];
        let rate = 0.4;
        for (bin, (value, recent)) in values.iter_mut().zip(&mut self.recent).enumerate() {
            let (low, high) = (bin.saturating_sub(ENVELOPE_REACH), (bin + ENVELOPE_REACH + 1).min(BINS));
            *value = levels[bin] - (sums[high] - sums[low]) / (high - low) as f32 - *recent + TINY;
            *recent += rate * *value;
        }
        let raw_energy = energy(&values);
        if raw_energy < 0.01 {
            return Signature::SILENT;
        }
        let scale = (raw_energy + 5.0).sqrt().recip();
        Signature { values: values.map(|value| value * scale), energy: raw_energy * scale * scale }
    }
}
