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
/// A band's power in noise at about -75 dBFS, below which detail is ignored.
const FLOOR: f32 = 1e-5;
/// The weight of the newest frame in the recent past.
const RECENCY: f32 = 0.4;
/// Two voices that cross at one pitch match closely for a moment. Capped here, only a lasting match counts.
const FULL_LIKENESS: f32 = 0.2;

/// Of length one for sound, and near zero for silence.
#[derive(Clone)]
pub(super) struct Signature {
    values: [f32; BINS],
    energy: f32,
}

impl Signature {
    pub(super) const SILENT: Self = Self { values: [0.0; BINS], energy: 0.0 };

    pub(super) fn compare(&self, other: &Self) -> Comparison {
        let likeness = (dot(&self.values, &other.values) / FULL_LIKENESS).clamp(-1.0, 1.0);
        Comparison { likeness, weight: self.energy * other.energy }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Comparison {
    /// From -1 to 1, and zero on average for unrelated frames.
    pub(super) likeness: f32,
    /// How much the frames could tell: from 0, if either is silent, to 1.
    pub(super) weight: f32,
}

impl Comparison {
    /// What the received frame counts for in fitting the filters. Every frame teaches, but those most like what we
    /// sent teach most, so that neither double talk nor a muted far end leads the filters far astray.
    pub(super) fn trust(self) -> f32 {
        0.1 * self.weight + 0.9 * self.likeness.max(0.0).powi(2)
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
        let levels: [f32; BINS] = std::array::from_fn(|bin| (magnitudes[FIRST_BIN + bin].powi(2) / FLOOR).ln_1p());
        let mut sums = [0.0; BINS + 1];
        for (bin, level) in levels.iter().enumerate() {
            sums[bin + 1] = sums[bin] + level;
        }
        // Taking away the recent past removes the room's colour; taking away the envelope, what all speech shares.
        let mut values = [0.0; BINS];
        for (bin, (value, recent)) in values.iter_mut().zip(&mut self.recent).enumerate() {
            let (low, high) = (bin.saturating_sub(ENVELOPE_REACH), (bin + ENVELOPE_REACH + 1).min(BINS));
            *value = levels[bin] - (sums[high] - sums[low]) / (high - low) as f32 - *recent + TINY;
            *recent += RECENCY * *value;
        }
        let raw_energy = energy(&values);
        if raw_energy < 0.01 {
            return Signature::SILENT;
        }
        // Sound has an energy in the hundreds, so this fades out only what is near the floor.
        let scale = (raw_energy + 5.0).sqrt().recip();
        Signature { values: values.map(|value| value * scale), energy: raw_energy * scale * scale }
    }
}
