//! `auto`: a small network gives each band of each candidate waveform, and of noise, its gain.

mod analysis;
mod bands;
mod blend;
mod glide;
mod network;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod recording;

use std::sync::{Arc, LazyLock};

use analysis::{Analysis, SOURCES};
use bands::BANDS;
use network::{Gains, KNOTS, Network};

use super::{Concealer, Gap, pitch};
use crate::dsp::kernels::power;
use crate::dsp::vector::widened;
use crate::{ConfigError, Model};

/// A stateful decoder fades what follows a gap, so its repair may be this much more powerful than its surroundings.
const REPAIR_HEADROOM: f32 = 2.0;
/// Steady tones are carried on unchanged for this many blocks.
const TONE_BLOCKS: usize = 4;

static SHIPPED: LazyLock<Arc<Network>> = LazyLock::new(|| Arc::new(Network::shipped()));

pub(super) struct Neural {
    analysis: Analysis,
    network: Arc<Network>,
    /// The network's block, and its overlap into the next.
    mixed: Vec<f32>,
    carried: Vec<f32>,
    loudest_before: f32,
    in_reach: bool,
}

impl Neural {
    pub(super) fn new(rate_hz: u32, model: Option<&Model>) -> Result<Self, ConfigError> {
        let network = model.map_or_else(|| Ok(SHIPPED.clone()), |model| model.prepared(Network::new))?;
        let analysis = Analysis::new(rate_hz);
        let overlap = blend::overlap_samples(analysis.block);
        let (mixed, carried) = (vec![0.0; analysis.block + overlap], vec![0.0; overlap]);
        Ok(Self { analysis, network, mixed, carried, loudest_before: 0.0, in_reach: false })
    }

    /// Steady tones continue exactly, so any guess by the network at how they might change would only be an error.
    fn gains_for_tones(&self, gap: &Gap<'_>) -> Option<Gains> {
        let Analysis { block, candidates, .. } = &self.analysis;
        let is_repair = gap.beyond.is_some_and(|beyond| beyond.damaged);
        if !candidates.are_steady() || is_repair || gap.elapsed_samples >= TONE_BLOCKS * block {
            return None;
        }
        // The far edge takes over by the gap's end, or in the block after if it arrived only then.
        let far_share = |position: usize| {
            candidates.far_edge().map_or(0.0, |edge| {
                let known_from = edge.known_from.min(edge.gap_samples);
                let span = (edge.gap_samples - known_from).max(*block);
                (position.saturating_sub(known_from) as f32 / span as f32).min(1.0).powi(2)
            })
        };
        let mut gains = [[0.0; BANDS]; KNOTS * SOURCES];
        for (knot, gains) in gains.chunks_exact_mut(SOURCES).enumerate() {
            let share = far_share(gap.elapsed_samples + knot * block);
            gains.copy_from_slice(&[0.0, 1.0 - share, 0.0, share, 0.0].map(|gain| [gain; BANDS]));
        }
        Some(gains)
    }

    /// Mixes the sources by each knot's gains, and fades from the first mix to the second over the block.
    fn mix(&mut self, gap: &Gap<'_>) {
        let gains = self
            .gains_for_tones(gap)
            .unwrap_or_else(|| self.network.run(&self.analysis.features, self.analysis.bands.heard().min(BANDS)));
        let Analysis { block, fft, bands, spectra, scratch, .. } = &mut self.analysis;
        for (knot, gains) in gains.chunks_exact(SOURCES).enumerate() {
            bands.mix::<SOURCES>(Analysis::sources(spectra), std::array::from_fn(|source| &gains[source][..]), scratch);
            let (first, slope) = if knot == 0 { (1.0, -1.0 / *block as f32) } else { (0.0, 1.0 / *block as f32) };
            let (mixed, audio) = (&mut self.mixed, &fft.inverse(scratch)[*block..]);
            widened(
                #[inline(always)]
                move || {
                    for (n, (slot, sample)) in mixed.iter_mut().zip(audio).enumerate() {
                        *slot += sample * (first + slope * n as i32 as f32).clamp(0.0, 1.0);
                    }
                },
            );
        }
    }

    /// Holds the block to the level of the loudest 10 ms on either side of the gap.
    fn limit(&mut self, gap: &Gap<'_>) {
        let block = self.analysis.block;
        let loudest = |audio: &[f32]| {
            audio.windows(block.min(audio.len()).max(1)).step_by(block / 2).map(power).fold(0.0, f32::max)
        };
        let repairing = gap.beyond.is_some_and(|beyond| beyond.damaged && gap.elapsed_samples >= beyond.gap_samples);
        if gap.elapsed_samples == 0 {
            self.loudest_before = loudest(gap.history);
        }
        let surroundings = self.loudest_before.max(gap.beyond.map_or(0.0, |beyond| loudest(beyond.audio)));
        let allowed = surroundings * if repairing { REPAIR_HEADROOM } else { 1.0 };
        let made = power(&self.mixed[..block]);
        if made > allowed {
            let gain = (allowed / made).sqrt();
            self.mixed.iter_mut().for_each(|sample| *sample *= gain);
        }
    }
}

impl Concealer for Neural {
    fn conceal(&mut self, gap: &Gap<'_>, block: &mut [f32]) {
        if gap.hurried {
            self.in_reach = false;
            return pitch::conceal_from(&mut self.analysis.candidates, gap, &mut self.analysis.frame, block);
        }
        self.carried.copy_from_slice(&self.mixed[block.len()..]);
        self.mixed.fill(0.0);
        self.in_reach = self.analysis.update(gap);
        if self.in_reach {
            self.mix(gap);
            self.limit(gap);
        }
        blend::write(&mut self.analysis, gap, &self.mixed, &self.carried, block);
    }

    fn join_samples(&self, gap: &Gap<'_>) -> usize {
        if gap.hurried { self.analysis.candidates.join_samples(gap) } else { blend::join_samples(&self.analysis, gap) }
    }

    fn used_model(&self) -> bool {
        self.in_reach
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::testing::voice;
    use crate::conceal::Beyond;
    use crate::damage::Damage;

    /// The two blocks after a gap of two.
    fn repair(damage: Damage) -> Vec<f32> {
        let (audio, mut neural) = (voice(16_000, 1.0), Neural::new(16_000, None).unwrap());
        let mut gap = Gap::new(&audio[6400..8000], &[0.0; 160]);
        gap.beyond = Some(Beyond { damaged: true, damage, ..Beyond::new(320, &audio[8320..9920]) });
        let mut made = vec![0.0; 640];
        for (index, block) in made.chunks_mut(160).enumerate() {
            neural.conceal(&Gap { elapsed_samples: 160 * index, ..gap }, block);
        }
        made.split_off(320)
    }

    #[test]
    fn a_decoders_wild_figures_count_as_the_nearest_sound_ones() {
        let wild = repair(Damage::PitchCycle { pitch_gain: f32::INFINITY, trust: f32::NAN });
        assert_eq!(wild, repair(Damage::PitchCycle { pitch_gain: 1.0, trust: 0.0 }));
        assert!(power(&wild) > 0.0);
    }
}
