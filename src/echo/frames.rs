//! Cutting audio into 64 ms frames, 16 ms apart.

use std::f32::consts::FRAC_PI_2;
use std::ops::RangeInclusive;

use crate::ConfigError;
use crate::dsp::fft::{Complex, Fft, hann_window};

pub(super) const RATES_HZ: RangeInclusive<u32> = 8_000..=96_000;

pub(super) const HOPS_PER_FRAME: usize = 4;

/// A magnitude far below 16-bit noise. Added before dividing, and to keep decaying sums out of the slow subnormals.
pub(super) const TINY: f32 = 1e-9;

/// The samples between frames: the most within 16 ms that make for a fast transform.
pub(super) fn hop_length(sample_rate_hz: u32, channels: usize) -> Result<usize, ConfigError> {
    if !RATES_HZ.contains(&sample_rate_hz) {
        let text = format!("echo suppression needs a sample rate of 8000 to 96000 Hz, not {sample_rate_hz}");
        return Err(ConfigError::Invalid(text));
    }
    if !(1..=64).contains(&channels) {
        return Err(ConfigError::Invalid(format!("echo suppression needs 1 to 64 channels, not {channels}")));
    }
    let has_only_small_factors = |&(mut rest): &usize| {
        for factor in [2, 3, 5, 7] {
            while rest.is_multiple_of(factor) {
                rest /= factor;
            }
        }
        rest == 1
    };
    Ok((1..=sample_rate_hz as usize * 16 / 1000).rfind(has_only_small_factors).unwrap_or(1))
}

/// A short-time Fourier transform whose magnitudes for a given sound are the same at every sample rate.
pub(super) struct Transform {
    fft: Fft,
    analysis: Vec<f32>,
    /// Covers only the end of the frame.
    synthesis: Vec<f32>,
}

impl Transform {
    /// Resynthesises the whole frame, which resolves best.
    #[cfg(feature = "internals")]
    pub(super) fn symmetric(hop: usize) -> Self {
        Self::new(crate::dsp::fft::sine_window(HOPS_PER_FRAME * hop), HOPS_PER_FRAME * hop, hop)
    }

    /// Resynthesises the last two hops only. The long rise still resolves a voice's harmonics.
    pub(super) fn low_delay(hop: usize) -> Self {
        let rise = |length: usize| (0..length).map(move |n| (FRAC_PI_2 * (n as f32 + 0.5) / length as f32).sin());
        Self::new(rise((HOPS_PER_FRAME - 1) * hop).chain(rise(hop).rev()).collect(), 2 * hop, hop)
    }

    fn new(mut analysis: Vec<f32>, synthesis_length: usize, hop: usize) -> Self {
        analysis.iter_mut().for_each(|weight| *weight *= 128.0 / hop as f32);
        // The windows' product is a Hann window, scaled so that its copies a hop apart sum to one.
        let scale = 2.0 * hop as f32 / synthesis_length as f32;
        let end = &analysis[analysis.len() - synthesis_length..];
        let synthesis =
            hann_window(synthesis_length).iter().zip(end).map(|(both, first)| scale * both / first).collect();
        Self { fft: Fft::new(analysis.len()), analysis, synthesis }
    }

    pub(super) fn bins(&self) -> usize {
        self.fft.bins()
    }

    pub(super) fn analyse(&mut self, frame: &[f32], spectrum: &mut [Complex]) {
        self.fft.forward(frame, &self.analysis, spectrum);
    }

    /// The samples to overlap and add, which end where the frame ends. Overwrites `spectrum`.
    pub(super) fn synthesise(&mut self, spectrum: &mut [Complex]) -> impl Iterator<Item = f32> {
        let frame = self.fft.inverse(spectrum);
        frame[frame.len() - self.synthesis.len()..].iter().zip(&self.synthesis).map(|(sample, weight)| sample * weight)
    }
}

/// The sample, made safe to learn from: one NaN would stay in the running sums for good.
pub(super) fn tame(sample: f32) -> f32 {
    if sample.abs() > 1e-12 { sample.clamp(-16.0, 16.0) } else { 0.0 }
}

/// The root mean square over channels, whose spectra lie one after another.
pub(super) fn magnitudes_of(spectra: &[Complex], magnitudes: &mut [f32]) {
    let share = magnitudes.len() as f32 / spectra.len() as f32;
    magnitudes.fill(TINY * TINY);
    for spectrum in spectra.chunks_exact(magnitudes.len()) {
        magnitudes.iter_mut().zip(spectrum).for_each(|(power, value)| *power += share * value.norm_sqr());
    }
    magnitudes.iter_mut().for_each(|power| *power = power.sqrt());
}
