//! Spectra of 20 ms frames, whose bins are 50 Hz apart at every sample rate.

use super::factor::FLOOR;
use crate::dsp::fft::{Complex, Fft, sine_window};
use crate::dsp::samples_in;

/// Magnitudes are those of speech at this level (-26 dBFS) and 8 kHz, so that λ means the same in every call.
const REFERENCE_POWER: f32 = 0.0025;
const REFERENCE_HOP: f32 = 80.0;

pub(super) struct Analyser {
    pub(super) fft: Fft,
    pub(super) window: Vec<f32>,
    pub(super) spectrum: Vec<Complex>,
    scale: f32,
}

impl Analyser {
    pub(super) fn new(rate_hz: u32) -> Self {
        let length = 2 * samples_in(10.0, rate_hz);
        let fft = Fft::new(length);
        Self { spectrum: vec![Complex::ZERO; fft.bins()], fft, window: sine_window(length), scale: 1.0 }
    }

    pub(super) fn hop(&self) -> usize {
        self.window.len() / 2
    }

    pub(super) fn set_speech_power(&mut self, power: f32) {
        self.scale = (REFERENCE_POWER / power.max(1e-8)).sqrt() * REFERENCE_HOP / self.hop() as f32;
    }

    /// Transforms a frame into `spectrum`, and writes the magnitudes of its lowest bins.
    pub(super) fn analyse(&mut self, frame: &[f32], magnitudes: &mut [f32]) {
        self.fft.forward(frame, &self.window, &mut self.spectrum);
        for (magnitude, bin) in magnitudes.iter_mut().zip(&self.spectrum) {
            *magnitude = bin.norm_sqr().sqrt() * self.scale + FLOOR;
        }
    }
}
