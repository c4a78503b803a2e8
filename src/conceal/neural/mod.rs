//! `auto`: a small network gives each band of each candidate waveform, and of noise, its gain.

mod analysis;
mod bands;
mod blend;
mod glide;
mod network;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod recording;

use std::sync::LazyLock;

use analysis::{Analysis, SOURCES};
use network::Network;

use super::{Concealer, Gap};
use crate::dsp::fft::Complex;
use crate::dsp::kernels::power;
use crate::{ConfigError, Model};

/// A stateful decoder fades what follows a gap, so its repair may be this much more powerful than its surroundings.
const REPAIR_HEADROOM: f32 = 2.0;

static SHIPPED: LazyLock<Model> = LazyLock::new(|| {
    Model::from_bytes(include_bytes!("../../../models/auto.model")).expect("the shipped model is whole")
});

pub(super) struct Neural {
    analysis: Analysis,
    network: Network,
    /// The network's block, and its overlap into the next.
    mixed: Vec<f32>,
    carried: Vec<f32>,
    in_reach: bool,
}

impl Neural {
    pub(super) fn new(rate_hz: u32, model: Option<&Model>) -> Result<Self, ConfigError> {
        let network = Network::new(model.unwrap_or(&SHIPPED))?;
        let analysis = Analysis::new(rate_hz);
        let overlap = blend::overlap_samples(analysis.block);
        let (mixed, carried) = (vec![0.0; analysis.block + overlap], vec![0.0; overlap]);
        Ok(Self { analysis, network, mixed, carried, in_reach: false })
    }

    /// Mixes the sources by each knot's gains, and fades from the first mix to the second over the block.
    fn mix(&mut self) {
        let gains = self.network.run(&self.analysis.features);
        let Analysis { block, fft, bands, spectra, scratch, .. } = &mut self.analysis;
        for (knot, gains) in gains.chunks_exact(SOURCES).enumerate() {
            scratch.fill(Complex::ZERO);
            for (spectrum, gains) in spectra.chunks_exact(scratch.len()).zip(gains) {
                bands.add_weighted(spectrum, gains, scratch);
            }
            for (n, (slot, sample)) in self.mixed.iter_mut().zip(&fft.inverse(scratch)[*block..]).enumerate() {
                let progress = (n as f32 / *block as f32).min(1.0);
                *slot += sample * if knot == 0 { 1.0 - progress } else { progress };
            }
        }
    }

    /// Holds the block to the level of the loudest 10 ms on either side of the gap.
    fn limit(&mut self, gap: &Gap<'_>) {
        let block = self.analysis.block;
        let loudest = |audio: &[f32]| {
            audio.windows(block.min(audio.len()).max(1)).step_by(block / 2).map(power).fold(0.0, f32::max)
        };
        let repairing = gap.beyond.is_some_and(|beyond| beyond.damaged && gap.elapsed_samples >= beyond.gap_samples);
        let surroundings = loudest(gap.history).max(gap.beyond.map_or(0.0, |beyond| loudest(beyond.audio)));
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
        self.carried.copy_from_slice(&self.mixed[block.len()..]);
        self.mixed.fill(0.0);
        self.in_reach = self.analysis.update(gap);
        if self.in_reach {
            self.mix();
            self.limit(gap);
        }
        blend::for_each_sample(&mut self.analysis, gap, |n, weights| {
            let carried = self.carried.get(n).map_or(0.0, |sample| weights.carried * sample);
            block[n] = weights.fixed + weights.own * self.mixed[n] + carried;
        });
    }

    fn join_samples(&self, gap: &Gap<'_>) -> usize {
        blend::join_samples(&self.analysis, gap)
    }

    fn used_model(&self) -> bool {
        self.in_reach
    }
}
